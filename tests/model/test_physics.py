"""The model against simulations and closed forms that share none of its code."""

import numpy as np
import pytest
from helpers import make, make_batch, play
from scipy import special, stats

from fdcf_gym import Scenario
from fdcf_gym.model.drop import Drops, draw_drop
from fdcf_gym.model.fading import complex_normals
from fdcf_gym.model.geometry import Disc
from fdcf_gym.model.mobility import move


def normals(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def simulated_sinr(block, full_duplex, symbols=60_000):
    """Sends symbols through channels drawn about the estimates, and measures what each receiver gets."""
    rng, ap, num_dl = np.random.default_rng(0), block["antenna_ap"], len(block["h_dl"])

    def channel(name, variance):
        return block[name] + np.sqrt(variance) * normals(rng, symbols, *variance.shape)

    h_dl, h_ul = channel("h_dl_est", block["err_dl"][:, ap]), channel("h_ul_est", block["err_ul"][:, ap])
    sent = np.sqrt(block["power_w"]) * np.exp(2j * np.pi * rng.random((symbols, len(block["power_w"]))))
    radiated, uplink = sent[:, :num_dl] @ block["precoders"].T, sent[:, num_dl:]
    noise = np.sqrt(block["noise_w"])
    at_ues = np.einsum("skn,sn->sk", h_dl, radiated) + noise * normals(rng, symbols, num_dl)
    at_aps = np.einsum("sln,sl->sn", h_ul, uplink) + noise * normals(rng, symbols, len(ap))
    if full_duplex:
        at_ues += np.einsum("skl,sl->sk", channel("g_cci_est", block["err_cci"]), uplink)
        at_aps += radiated @ block["g_ap"].T
    received = np.concatenate([at_ues, at_aps @ block["combiners"].T], axis=1)
    known_gain = np.concatenate(
        [np.diag(block["h_dl_est"] @ block["precoders"]), np.diag(block["combiners"] @ block["h_ul_est"].T)]
    )
    wanted = known_gain * sent
    ap_power_w = np.bincount(ap, np.mean(np.abs(radiated) ** 2, axis=0))
    return np.mean(np.abs(wanted) ** 2, axis=0) / np.mean(np.abs(received - wanted) ** 2, axis=0), ap_power_w


@pytest.mark.parametrize("duplex", ["full", "half"])
@pytest.mark.parametrize("beamforming", ["zf", "mr", "mmse"])
@pytest.mark.parametrize(
    ("task", "csi"), [("power", "estimated"), ("association", "estimated"), ("power", "perfect")]
)
def test_sinrs_match_a_symbol_level_simulation(task, csi, beamforming, duplex):
    env = make(task, csi=csi, beamforming=beamforming, duplex=duplex, antennas_per_ap=[1, 2, 3, 1, 2, 2])
    env.reset(seed=4)
    _, _, _, _, info = env.step(np.random.default_rng(1).uniform(-0.5, 1, env.action_space.shape))
    sinr, ap_power_w = simulated_sinr(env.unwrapped.snapshot(), duplex == "full")
    np.testing.assert_allclose(2 ** (info["rate"] * (1 if duplex == "full" else 2)) - 1, sinr, rtol=0.03)
    np.testing.assert_allclose(info["ap_power_w"], ap_power_w, rtol=0.03)


@pytest.mark.parametrize("duplex", ["full", "half"])
@pytest.mark.parametrize("beamforming", ["zf", "mr", "mmse"])
def test_sinrs_match_the_simulation_under_random_modes_and_links(beamforming, duplex):
    settings = {"beamforming": beamforming, "duplex": duplex, "mode_rule": "random", "power_rule": "equal"}
    env = make("link", num_aps=8, antennas_per_ap=[1, 2, 3, 1, 2, 2, 1, 2], **settings)
    info, block = play(env, seed=4)[-1][4], env.unwrapped.snapshot()
    modes, ap = info["modes"], block["antenna_ap"]
    assert len(set(modes)) == 4 and info["rate"][:3].any() and info["rate"][3:].any()
    serving = block["association"] & np.isin(modes, (1, 3))
    np.testing.assert_array_equal(block["precoders"].T != 0, serving[:, ap])
    np.testing.assert_array_equal(block["combiners"].any(0), np.isin(modes, (2, 3))[ap])
    sinr, ap_power_w = simulated_sinr(block, duplex == "full", 30_000)
    np.testing.assert_allclose(2 ** (info["rate"] * (1 if duplex == "full" else 2)) - 1, sinr, rtol=0.03)
    np.testing.assert_allclose(info["ap_power_w"], ap_power_w, rtol=0.03)


@pytest.mark.parametrize("duplex", ["full", "half"])
def test_error_variances_match_empirical_ones(duplex):
    env = make(duplex=duplex, episode_blocks=1500, antennas_per_ap=[1, 2, 3, 1, 2, 2])
    env.reset(seed=2)
    blocks = []
    for _ in range(1500):
        env.step(np.zeros(6))
        blocks.append(env.unwrapped.snapshot())
    first = blocks[0]
    for name, link in (("h_dl", "dl"), ("h_ul", "ul"), ("g_cci", "cci")):
        true, estimate = (np.array([block[key] for block in blocks]) for key in (name, f"{name}_est"))
        columns = slice(None) if link == "cci" else first["antenna_ap"]
        beta, error = first[f"beta_{link}"][:, columns], first[f"err_{link}"][:, columns]
        np.testing.assert_allclose(np.mean(np.abs(true) ** 2, axis=0), beta, rtol=0.12)
        np.testing.assert_allclose(np.mean(np.abs(true - estimate) ** 2, axis=0), error, rtol=0.12)
        # An MMSE estimate is uncorrelated with its error.
        assert (
            np.abs(np.mean(estimate * (true - estimate).conj(), axis=0)) < 0.1 * np.sqrt(beta * error)
        ).all()


def test_ues_on_one_pilot_have_parallel_estimates():
    env = make(num_pilots=1)
    play(env)
    block = env.unwrapped.snapshot()
    per_gain = block["h_ul_est"] / block["beta_ul"][:, block["antenna_ap"]]
    np.testing.assert_allclose(per_gain[1], per_gain[0], rtol=1e-9)


def test_zero_forcing_nulls_the_other_estimates():
    env = make()
    play(env)
    block = env.unwrapped.snapshot()
    for gain in (
        np.abs(block["h_dl_est"] @ block["precoders"]),
        np.abs(block["combiners"] @ block["h_ul_est"].T),
    ):
        np.testing.assert_allclose(
            gain / gain.diagonal().min(), np.diag(gain.diagonal()) / gain.diagonal().min(), atol=1e-8
        )


def test_mmse_beams_match_the_full_inverse():
    env = make(beamforming="mmse")
    play(env)
    block = env.unwrapped.snapshot()
    ap_w, ul_w, ap = 10**1.3 / 6, 10**-0.7, block["antenna_ap"]
    dl, ul, leak = block["h_dl_est"], block["h_ul_est"], block["g_ap"] @ block["precoders"]
    at_ues = ap_w * dl.conj().T @ dl + np.diag(ap_w * block["err_dl"].sum(0)[ap] + block["noise_w"])
    at_aps = ul_w * ul.T @ ul.conj() + np.diag(ul_w * block["err_ul"].sum(0)[ap] + block["noise_w"])
    precoders = np.linalg.solve(at_ues, dl.conj().T)
    combiners = ul.conj() @ np.linalg.inv(at_aps + ap_w * leak @ leak.conj().T)
    np.testing.assert_allclose(block["precoders"], precoders / np.linalg.norm(precoders, axis=0), atol=1e-7)
    np.testing.assert_allclose(
        block["combiners"], combiners / np.linalg.norm(combiners, axis=1)[:, None], atol=1e-7
    )


def test_fading_is_complex_normal_and_independent():
    draws, other = complex_normals(7, 1, 100_000), complex_normals(7, 2, 100_000)
    for part in (draws.real, draws.imag):
        assert stats.kstest(np.sqrt(2) * part, "norm").pvalue > 0.001
    for product in (draws * draws, draws * other.conj(), draws[1:] * draws[:-1].conj()):
        assert abs(product.mean()) < 0.015


@pytest.mark.parametrize(("placement", "power"), [("area", 2), ("radius", 1)])
def test_placement(placement, power):
    drop = draw_drop(Scenario(num_aps=1500, placement=placement), np.random.default_rng(0))
    assert stats.kstest((np.abs(drop.ap_position) / 1000) ** power, "uniform").pvalue > 0.001


@pytest.mark.parametrize(
    ("shadowing", "law"), [("lognormal", stats.norm(0, 8)), ("uniform", stats.uniform(-8, 8))]
)
def test_gains_follow_three_slopes_with_shadowing_beyond_50_m(shadowing, law):
    drop = draw_drop(Scenario(num_aps=400, radius_m=150, shadowing=shadowing), np.random.default_rng(0))
    km = np.abs(drop.ue_position[:, None] - drop.ap_position) / 1000
    near_db = 140.7 + 15 * np.log10(0.05) + 20 * np.log10(np.maximum(km, 0.01))
    shadow_db = 10 * np.log10(drop.beta) + np.where(km > 0.05, 140.7 + 35 * np.log10(km), near_db)
    assert (km < 0.01).any()
    np.testing.assert_allclose(shadow_db[km <= 0.05], 0, atol=1e-9)
    assert stats.kstest(shadow_db[km > 0.05], law.cdf).pvalue > 0.001
    np.testing.assert_array_equal(drop.beta_ap, drop.beta_ap.T)


def test_ap_channel_is_rician_within_an_ap_and_rayleigh_between():
    env = make(num_aps=3, antennas_per_ap=60)
    env.reset(seed=0)
    known = env.unwrapped.knowledge()
    own, k_factor = known["g_ap"][:60, :60] / 10**-5.5, 10**0.5
    assert own.mean() == pytest.approx(np.sqrt(k_factor / (k_factor + 1)), abs=0.03)
    assert np.mean(np.abs(own) ** 2) == pytest.approx(1, abs=0.05)
    assert np.mean(np.abs(known["g_ap"][:60, 60:120]) ** 2) / known["beta_ap"][0, 1] == pytest.approx(
        1, abs=0.06
    )


@pytest.mark.parametrize("speed_mps", [1, 4, 10])
def test_fading_correlation_follows_the_doppler_shift(speed_mps):
    envs = make_batch(
        40, num_aps=20, num_dl=12, num_ul=12, speed_mps=speed_mps, step_s=0.01, carrier_hz=1.9e9
    )
    envs.reset(seed=0)
    links, cci = [], []
    for _ in range(3):
        envs.step(envs.action_space.sample())
        blocks = envs.snapshot()
        links.append(np.array([b["h_ul"] / np.sqrt(b["beta_ul"][:, b["antenna_ap"]]) for b in blocks]))
        cci.append(np.array([b["g_cci"] / np.sqrt(b["beta_cci"]) for b in blocks]))
    expected = special.j0(2 * np.pi * speed_mps * 1.9e9 / 3e8 * 0.01)
    assert np.mean(links[2] * links[1].conj()) == pytest.approx(expected, abs=0.025)
    assert np.mean(cci[2] * cci[1].conj()) == pytest.approx(expected**2, abs=0.045)
    assert np.mean(np.abs(links[2]) ** 2) == pytest.approx(1, abs=0.025)


def test_shadowing_correlation_follows_the_distance_moved():
    scenario = Scenario(num_aps=600, speed_mps=10, step_s=1, shadowing_distance_m=50)
    drops = [draw_drop(scenario, np.random.default_rng(0))]
    for block in range(1, 6):
        drops.append(move(scenario, Drops.of(drops[-1:]), block)[0])
    km = np.array([np.abs(drop.ue_position[:, None] - drop.ap_position) for drop in drops]) / 1000
    shadow_db = (10 * np.log10([drop.beta for drop in drops]) + 140.7 + 35 * np.log10(km))[
        :, km.min(0) > 0.05
    ]
    np.testing.assert_allclose(np.corrcoef(shadow_db)[0], np.exp(-10 * np.arange(6) / 50), atol=0.025)
    np.testing.assert_allclose(shadow_db.std(1), 8, rtol=0.03)


def test_travel_matches_small_steps_with_mirror_reflections():
    rng = np.random.default_rng(0)
    start = 90 * np.sqrt(rng.random(20)) * np.exp(2j * np.pi * rng.random(20))
    first_heading = np.exp(2j * np.pi * rng.random(20))
    position, heading = start, first_heading
    for _ in range(20_000):
        position = position + 0.02 * heading
        normal = position / np.abs(position)
        outward = (heading * normal.conj()).real
        heading = np.where((np.abs(position) > 100) & (outward > 0), heading - 2 * outward * normal, heading)
    end, last_heading = Disc(100).travel(start, first_heading, 400)
    np.testing.assert_allclose(end, position, atol=0.5)
    np.testing.assert_allclose(last_heading, heading, atol=0.01)
    assert np.abs(Disc(100).travel(start, first_heading, 1e6)[0]).max() <= 100 + 1e-6


def test_moving_ues_change_the_gains_and_keep_their_speed():
    env = make(speed_mps=5, step_s=0.1)
    env.reset(seed=0)
    blocks = [(env.step(np.zeros(6)), env.unwrapped.snapshot())[1] for _ in range(2)]
    np.testing.assert_allclose(np.linalg.norm(blocks[1]["dl_xy"] - blocks[0]["dl_xy"], axis=1), 0.5)
    np.testing.assert_array_equal(blocks[1]["ap_xy"], blocks[0]["ap_xy"])
    assert (blocks[1]["err_dl"] != blocks[0]["err_dl"]).all()


@pytest.mark.parametrize(
    ("settings", "prelog"), [({}, 1 - 4 / 200), ({"duplex": "half"}, 1 - 2 / 200), ({"csi": "perfect"}, 1)]
)
def test_sum_reward(settings, prelog):
    for _, reward, _, _, info in play(make(min_rate=2, **settings)):
        rate = info["rate"]
        assert (rate < 2).any()
        assert reward == pytest.approx(prelog * (rate.sum() - 10 * np.maximum(2 - rate, 0).sum()))
        assert info["sum_se"] == pytest.approx(prelog * rate.sum())
        assert info["outage"] == np.mean(rate < 1.999)


def test_min_reward_is_the_least_se():
    for _, reward, _, _, info in play(make(objective="min")):
        assert reward == pytest.approx(info["se"].min())


def test_fair_rewards_average_to_the_utility_of_the_mean_rates():
    env = make(objective="fair", episode_blocks=7)
    steps = play(env)
    mean_se = np.mean([step[4]["se"] for step in steps], axis=0)
    assert np.mean([step[1] for step in steps]) == pytest.approx(np.log(0.01 + mean_se).sum())
    np.testing.assert_allclose(4 * env.unwrapped.split(steps[-1][0])["mean_rate"], mean_se / 0.98, rtol=1e-5)
