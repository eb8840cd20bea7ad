"""The hardening bound and local beams, against the textbook's code and a symbol-level simulation."""

import copy
import pickle

import numpy as np
import pytest
from helpers import make, make_batch, play
from hypothesis import given
from hypothesis import strategies as st
from replays import TRAFFIC
from simulation import beams_of_blocks, measured_rates, simulated_blocks
from textbook import BETA, BOOK, make_book

import fdcf_gym
from fdcf_gym.model.approximate import between_aps

BEAMFORMERS = ["mr", "zf", "mmse", "local-mr", "local-mmse"]


def hardened(task="power", **settings):
    return make(task, bound="hardening", **settings)


def se_at(env, power_w):
    """Sampled values scatter by up to 0.06 bit/s/Hz, the textbook's as much as ours."""
    problem = env.unwrapped.decode(env.reset(seed=0)[0])
    return env.step(problem.to_action(power_w / problem.cap_w))[4]["se"]


@pytest.mark.parametrize("beamforming", [row for row in BOOK["uplink_hardening"] if "dcc" not in row])
def test_the_uplink_has_the_textbooks_se(beamforming):
    se = se_at(make_book("ul", bound="hardening", beamforming=beamforming, bound_blocks=6000), 0.1)
    np.testing.assert_allclose(
        se, BOOK["uplink_hardening"][beamforming], atol=0.2 if "mmse" in beamforming else 1e-3
    )


@pytest.mark.parametrize("row", BOOK["downlink_hardening_fractional"])
def test_the_downlink_has_the_textbooks_se(row):
    links, rule = (np.array(BOOK["dcc_links"]), "dcc") if "dcc" in row else (1, "all")
    env = make_book("dl", bound="hardening", beamforming=row.split()[0], link_rule=rule, bound_blocks=6000)
    claims = np.sqrt(BETA) * links
    se = se_at(env, (0.2 * claims / claims.sum(0)).sum(1))
    np.testing.assert_allclose(
        se, BOOK["downlink_hardening_fractional"][row], atol=0.2 if "mmse" in row else 1e-3
    )


@pytest.mark.parametrize("beamforming", BEAMFORMERS)
@pytest.mark.parametrize(
    "network",
    [
        {"angular_spread_deg": 20, "antennas_per_ap": 3, "link_rule": "largest"},
        {"antennas_per_ap": [2, 3, 2, 3], "duplex": "half"},
    ],
    ids=["full", "half"],
)
def test_rates_match_the_moments_of_a_symbol_level_simulation(beamforming, network):
    gains = {"num_aps": 4, "radius_m": 500, "shadowing_db": 2, "ap_cancellation_db": 5, "bound_blocks": 3000}
    env, rng = hardened(beamforming=beamforming, **gains, **network), np.random.default_rng(0)
    env.reset(seed=3)
    info, scenario, known = env.step(np.full(6, 0.4))[4], env.unwrapped.scenario, env.unwrapped.knowledge()
    blocks, claims = (
        simulated_blocks(scenario, known, 30_000, rng),
        np.sqrt(known["beta_dl"]) * known["association"],
    )
    fractional_w = scenario.ap_budget_w * claims / np.maximum(claims.sum(0), 1e-300)
    beams = beams_of_blocks(scenario, known, blocks, fractional_w, np.full(3, scenario.ul_budget_w))
    rate, ap_power_w = measured_rates(scenario, known, blocks[0], beams, info["power_w"], rng)
    np.testing.assert_allclose(info["rate"], rate, atol=0.08)
    np.testing.assert_allclose(info["ap_power_w"], ap_power_w, rtol=0.1)


def conjugates(scenario, known):
    assert not known["g_ap_est"].any() and "err_ap" in known and "g_ap" not in known
    return 3 * known["h_dl_est"].conj().T, known["h_ul_est"].conj()


@pytest.mark.parametrize("csi", ["estimated", "perfect"])
def test_a_users_sampled_beams_approach_the_closed_form_and_keep_their_scale(csi):
    def rates(beamforming):
        env = hardened(
            beamforming=beamforming, csi=csi, bound_blocks=2000, mode_rule="strongest", link_rule="dcc"
        )
        return play(env, "equal", 1)[0][4]["rate"]

    np.testing.assert_allclose(rates(conjugates), rates("mr"), atol=0.1)


@pytest.mark.filterwarnings("ignore:There is no DL UE")
@given(
    st.sampled_from(["power", "pilot", "pilot-sequential", "mode"]),
    st.integers(0, 10**6),
    st.fixed_dictionaries(
        {
            "beamforming": st.sampled_from(BEAMFORMERS),
            "num_dl": st.integers(0, 4),
            "csi": st.sampled_from(["estimated", "perfect"]),
            "angular_spread_deg": st.sampled_from([None, 10]),
            "link_rule": st.sampled_from(["all", "dcc", "random"]),
        }
    ),
)
def test_engines_batches_and_copies_agree(task, seed, scenario):
    scenario |= {"bound_blocks": 5, "power_rule": "equal"} | (
        {} if task == "mode" else {"mode_rule": "random"}
    )
    env, batch = (
        hardened(task, engine="reference", **scenario),
        make_batch(2, task, bound="hardening", **scenario),
    )
    env.reset(seed=seed + 1), batch.reset(seed=seed), env.action_space.seed(0)
    batch, ended = pickle.loads(pickle.dumps(batch)), False
    while not ended:
        action = env.action_space.sample()
        readable, tuned = env.step(action), batch.step(np.array([action] * 2))
        assert tuned[1][1] == pytest.approx(readable[1], abs=1e-4)
        ended = readable[2] or readable[3]


def test_the_kernel_of_local_mmse_does_not_fall_back(monkeypatch):
    monkeypatch.setattr("fdcf_gym.model.local_beams.beam_sums", lambda *_: pytest.fail("fell back"))
    assert play(hardened(beamforming="local-mmse", angular_spread_deg=15))[0][4]["sum_se"] > 0


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("beamforming", BEAMFORMERS)
def test_links_and_ues_without_any_gain_give_zeros(beamforming):
    beta = np.array([[1e-10, 0, 1e-11], [0, 0, 0], [0, 0, 1e-9]])
    gains = {"beta_dl": beta, "beta_ul": beta, "beta_cci": 0 * beta, "beta_ap": 0 * beta}
    rate = play(hardened(gains=gains, num_aps=3, beamforming=beamforming), "newton")[0][4]["rate"]
    np.testing.assert_array_equal(rate > 0, [1, 0, 1] * 2)


@pytest.mark.parametrize(
    ("task", "view", "names"),
    [
        ("power", "full", ["zf-ia", "newton", "wmmse", "max-min", "fractional", "search", "pretrained"]),
        ("power", "compact", ["equal", "pretrained-large-scale"]),
        ("pilot", "full", ["heap", "dcc", "search", "pretrained"]),
        ("mode", "full", ["both", "greedy", "search", "pretrained"]),
    ],
)
def test_policies_play_it_unchanged_and_know_gains_only(task, view, names):
    env = hardened(task, view=view, beamforming="local-mr", episode_blocks=1)
    rows = fdcf_gym.compare(env, names, episodes=2).policies.values()
    assert all(np.isfinite(row["reward"]) and row["knows"] == "gains only" for row in rows)


def test_a_drop_has_one_rate_and_no_channels():
    env = hardened(render_mode="rgb_array", link_rule="dcc")
    first, *later = (step[1] for step in play(env, "equal"))
    assert later == [first] * 2
    for known in (env.unwrapped.knowledge(), copy.deepcopy(env).unwrapped.snapshot()):
        assert not [name for name in known if name.startswith(("h_", "g_", "precoders"))]
    assert env.render().std() > 0


@pytest.mark.parametrize(
    "settings",
    [
        *({"task": task} for task in ("link", "association", "joint")),
        {"task": "schedule", **TRAFFIC},
        *({"link_rule": rule} for rule in ("ratio", "greedy", "pretrained")),
        {"task": "pilot", "power_rule": "sampled"},
    ],
)
def test_what_needs_single_blocks_is_refused(settings):
    with pytest.raises(ValueError, match="needs single blocks"):
        hardened(**settings)


def test_local_beams_need_the_bound_and_are_no_function():
    with pytest.raises(ValueError, match="needs bound='hardening'"):
        make(beamforming="local-mr")
    (env := make()).reset(seed=0)
    with pytest.raises(ValueError, match="centralised"):
        fdcf_gym.beams(env.unwrapped.scenario, env.unwrapped.knowledge(), "local-mr")


def test_the_approximate_model_does_not_expect_mmse_to_suppress_a_channel_that_it_cannot_know():
    mmse, zf = (
        between_aps(hardened(beamforming=name, num_aps=6).unwrapped.scenario, 1 - np.eye(6), 0.02)
        for name in ("mmse", "zf")
    )
    np.testing.assert_array_equal(mmse, zf)
