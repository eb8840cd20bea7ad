"""Modes, links and consumed power against smaller networks, hand formulas and real switching."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import make, play

from fdcf_gym import Scenario, power_problem
from fdcf_gym.model.link_effects import link_effects

ANTENNAS = np.array([1, 2, 3, 1, 2, 2])
MIXED = {"antennas_per_ap": ANTENNAS.tolist()}


def played(task, action, seed=0, **settings):
    env = make(task, **settings)
    env.reset(seed=seed)
    return env.step(action)[4], env.unwrapped.snapshot()


@pytest.mark.parametrize("beamforming", ["zf", "mr", "mmse"])
def test_sleeping_aps_leave_the_smaller_network(beamforming):
    awake = np.array([0, 1, 1, 0, 1, 1], bool)
    info, block = played("mode", 3 * awake, beamforming=beamforming, power_rule="equal", **MIXED)
    kept = awake[block["antenna_ap"]]
    known = {name: block[name] for name in ("g_cci_est", "err_cci")}
    known |= {name: block[name][:, kept] for name in ("h_dl_est", "h_ul_est")}
    known |= {name: block[name][:, awake] for name in ("err_dl", "err_ul")}
    known["g_ap"] = block["g_ap"][kept][:, kept]
    smaller = Scenario(
        num_aps=4,
        num_dl=3,
        num_ul=3,
        antennas_per_ap=ANTENNAS[awake].tolist(),
        total_ap_power_dbm=43 + 10 * np.log10(4 / 6),  # each AP keeps its budget
        beamforming=beamforming,
    )
    problem = power_problem(smaller, known)
    np.testing.assert_allclose(info["rate"], problem.rates(problem.in_proportion(1.0)), atol=1e-4)
    assert info["rate"].min() > 0 and not info["ap_power_w"][~awake].any()


def test_each_direction_is_zero_forced_on_its_own_aps():
    modes = np.array([1, 2, 3, 0, 2, 1])
    _, block = played("mode", modes, **MIXED)
    for beams, name, own in ((block["precoders"], "dl", (1, 3)), (block["combiners"].T, "ul", (2, 3))):
        used = np.isin(modes, own)[block["antenna_ap"]]
        inverse = np.linalg.pinv(block[f"h_{name}_est"][:, used])
        np.testing.assert_allclose(beams[used], inverse / np.linalg.norm(inverse, axis=0), atol=1e-7)
        assert not beams[~used].any()


@pytest.mark.parametrize(("duplex", "share"), [("full", 1), ("half", 0.5)])
def test_consumed_power_and_its_price_by_hand(duplex, share):
    prices = {"amplifier_efficiency": 0.3, "antenna_w": 0.7, "ap_fixed_w": 1.1, "fronthaul_w_per_gbps": 9}
    settings = {"duplex": duplex, "link_rule": "random", "watt_price": 0.2, "min_rate": 0, **prices, **MIXED}
    info, block = played("mode", [1, 2, 3, 0, 2, 1], **settings)
    gbps, on = info["se"] * 10e6 / 1e9, block["association"]
    carried = sum(gbps[:3] @ on[:, ap] for ap in (0, 2, 5)) + 3 * gbps[3:].sum()
    chains = 1 + 2 + 2 * 3 + 2 + 2
    expected_w = share * (info["power_w"].sum() / 0.3 + 0.7 * chains) + 1.1 * 5 + 9 * carried
    assert 0 < on[:, [0, 2, 5]].mean() < 1 and gbps[:3].any() and gbps[3:].any()
    assert info["consumed_w"] == pytest.approx(expected_w)
    assert info["reward"] == pytest.approx(info["sum_se"] - 0.2 * expected_w)


@pytest.mark.parametrize("duplex", ["full", "half"])
@pytest.mark.parametrize(("bits", "lost"), [(None, 0), (2, 0.1175)])
def test_link_effects_match_switching_each_link_off(duplex, bits, lost):
    env = make("link", duplex=duplex, beamforming="mr", mode_rule="random", adc_bits=bits, **MIXED)
    between = env.unwrapped.scenario.own_ap_gain * np.eye(6)
    env.reset(seed=1)
    env.step(np.ones(18, int))
    block, weights = env.unwrapped.snapshot(), np.random.default_rng(0).uniform(0.5, 2, 6)
    ap, precoders, combiners = block["antenna_ap"], block["precoders"].T, block["combiners"]

    def heard(k, beam):
        dl, ul = np.abs(block["h_dl_est"] @ beam) ** 2, np.abs(combiners @ block["g_ap"] @ beam) ** 2
        at_converters = (block["beta_ap"] + between)[ap][:, ap] @ np.abs(beam) ** 2
        ul = (1 - lost) * ul + lost * np.abs(combiners) ** 2 @ at_converters
        errors = weights[:3] @ block["err_dl"][:, ap] @ np.abs(beam) ** 2
        others = weights[:3] @ dl - weights[k] * dl[k]
        return np.array([dl[k], others, errors, (duplex == "full") * weights[3:] @ ul])

    effects = link_effects(env.unwrapped.scenario, block, precoders, combiners, weights)
    assert effects[:3].any((1, 2)).all() and effects[3:].any() == (duplex == "full")
    for k, m in np.ndindex(3, 6):
        before = heard(k, precoders[k])
        change = heard(k, precoders[k] * (ap != m)) - before
        expected = [change[0] / before[0], *change[1:], heard(k, precoders[k] * (ap == m))[3]]
        np.testing.assert_allclose(effects[:, k, m], expected, rtol=1e-5, atol=1e-24)


@pytest.mark.parametrize(
    ("task", "rules"),
    [
        ("mode", {"link_rule": "random"}),
        ("link", {"mode_rule": "random"}),
        ("power", {"mode_rule": "random", "link_rule": "random"}),
    ],
)
def test_power_problem_honours_modes_and_links(task, rules):
    env = make(task, **rules)
    rate, block = play(env)[-1][4]["rate"], env.unwrapped.snapshot()
    problem = power_problem(env.unwrapped.scenario, block)
    level = block["power_w"] / np.maximum(problem.cap_w, 1e-300)
    assert (block["modes"] != 3).any() and not block["association"].all() and rate.any()
    np.testing.assert_allclose(problem.rates(level), rate, atol=1e-4)


@pytest.mark.parametrize(
    ("task", "rules"), [("power", {"link_rule": "random"}), ("association", {}), ("joint", {})]
)
def test_power_problem_is_by_default_the_one_that_was_observed(task, rules):
    """So all links are on where one action sets them with the powers."""
    env = make(task, mode_rule="random", **rules)
    observed, known = env.unwrapped.decode(env.reset(seed=0)[0]), env.unwrapped.knowledge()
    env.step(np.random.default_rng(0).uniform(-1, 1, env.action_space.shape))
    block = env.unwrapped.snapshot()
    assert not block["association"].all() and ("links_with_powers" in block) == (task != "power")
    for each in (known, block):
        np.testing.assert_allclose(power_problem(env.unwrapped.scenario, each).snr, observed.snr, rtol=1e-4)


@pytest.mark.parametrize("task", ["mode", "link"])
def test_a_gains_file_is_played_as_its_network(task, tmp_path):
    beta_dl, beta_ul = [[1e-9, 1e-13, 0]], [[1e-13, 1e-9, 0]]
    np.savez(
        tmp_path / "drop.npz", beta_dl=beta_dl, beta_ul=beta_ul, beta_cci=[[1e-15]], beta_ap=np.zeros((3, 3))
    )
    rules = {"mode_rule": "strongest"} if task == "link" else {}
    env = gym.make(
        "FDCellFree-v0", task=task, gains=tmp_path / "drop.npz", watt_price=0.1, episode_blocks=2, **rules
    )
    info = play(env, "search")[-1][4]
    assert info["modes"].tolist() == [1, 2, 0] and info["rate"].min() > 1


@pytest.mark.parametrize("absent", ["num_dl", "num_ul"])
def test_antennas_are_paid_for_only_in_a_direction_with_ues(absent):
    paid, free = (
        play(make(duplex="simplex", antenna_w=watts, **{absent: 0}))[0][4]["consumed_w"] for watts in (0.2, 0)
    )
    assert paid - free == pytest.approx(12 * 0.2)


def test_the_modes_worth_charges_nothing_for_a_direction_without_ues():
    env = make("mode", view="compact", duplex="simplex", num_dl=0, watt_price=0.5)
    worth = env.unwrapped.split(env.reset(seed=0)[0])["worth"]
    assert worth[2] == worth[3] and worth[1] < worth[0]  # the modes sleep, send, listen and do both
