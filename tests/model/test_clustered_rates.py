"""Rates under clusters, against a symbol-level simulation, smaller networks and the textbook's code."""

import numpy as np
import pytest
from helpers import make, play
from simulation import beams_of_blocks, blocks_around, measured_rates, mmse_rows, simulated_blocks
from textbook import BOOK, make_book

import fdcf_gym

NETWORK = {"num_aps": 4, "radius_m": 500, "shadowing_db": 2, "ap_cancellation_db": 5, "antennas_per_ap": 3}
FADINGS = [{}, {"angular_spread_deg": 20}]
# Three DL and three UL UEs. In the second, one of each has no AP.
CLUSTERS = np.array(
    [
        [[1, 1, 1, 0], [0, 1, 1, 1], [1, 0, 1, 1], [1, 1, 0, 1], [1, 1, 1, 0], [0, 1, 1, 1]],
        [[1, 1, 1, 0], [0, 0, 0, 0], [1, 0, 1, 1], [0, 0, 0, 0], [1, 1, 1, 0], [0, 1, 1, 1]],
    ]
)


def rule_of(clusters):
    class Fixed:
        def __init__(self, env):
            pass

        def predict(self, observation):
            return 2.0 * clusters.ravel() - 1, None

    return Fixed


@pytest.mark.parametrize("beamforming", ["zf", "mr", "mmse"])
@pytest.mark.parametrize("fading", FADINGS)
@pytest.mark.parametrize("clusters", [*CLUSTERS, np.eye(4)[[0, 1, 2, 3, 0, 1]]], ids=["three", "none", "one"])
def test_a_blocks_rates_match_a_symbol_level_simulation(beamforming, fading, clusters):
    network = NETWORK | fading | {"antennas_per_ap": 2, "num_pilots": 3}
    env, rng = (
        make(beamforming=beamforming, cluster_rule=rule_of(clusters), **network),
        np.random.default_rng(0),
    )
    env.reset(seed=3)
    info, scenario, known = env.step(np.full(6, 0.4))[4], env.unwrapped.scenario, env.unwrapped.snapshot()
    blocks = blocks_around(known, 20_000, rng)
    beams = beams_of_blocks(scenario, known, blocks, None, None)
    if beamforming == "zf":  # its least squares are those of estimates of unit norm
        for ue, own in enumerate(clusters[:, known["antenna_ap"]]):
            near = known[("h_dl_est", "h_ul_est")[ue // 3]] * own
            if own.any():
                beam = np.linalg.pinv(near / np.linalg.norm(near, axis=1, keepdims=True))[:, ue % 3]
                beams[ue // 3][0, ue % 3] = beam / np.linalg.norm(beam)
    rate, ap_power_w = measured_rates(scenario, known, blocks[0], beams, info["power_w"], rng)
    np.testing.assert_allclose(info["rate"], rate, atol=0.05)
    np.testing.assert_allclose(info["ap_power_w"], ap_power_w, rtol=0.03, atol=1e-12)
    np.testing.assert_array_equal(info["power_w"] > 0, clusters.any(1))


@pytest.mark.parametrize(
    ("task", "beamforming"),
    [("power", name) for name in ("mr", "zf", "mmse", "local-mr", "local-mmse")]
    + [("link-power", name) for name in ("local-mr", "local-mmse")],
)
@pytest.mark.parametrize(
    ("clusters", "fading"), [*zip(CLUSTERS, FADINGS, strict=True)], ids=["three", "none"]
)
def test_the_hardening_bound_matches_a_symbol_level_simulation(task, beamforming, clusters, fading):
    bound = {"bound": "hardening", "bound_blocks": 2000, "beamforming": beamforming}
    env = make(task, cluster_rule=rule_of(clusters), **bound, **NETWORK, **fading).unwrapped
    env.reset(seed=3)
    scenario, known, rng = env.scenario, env.knowledge(), np.random.default_rng(0)
    info = env.step(rng.uniform(0.3, 1, env.action_space.shape))[4]
    if task == "power":
        claims = np.sqrt(known["beta_dl"]) * clusters[:3]
        powers_w = scenario.ap_budget_w * claims / claims.sum(0), scenario.ul_budget_w * clusters[3:].any(1)
    else:
        powers_w = info["link_power_w"], info["power_w"][3:]
    blocks = simulated_blocks(scenario, known, 15_000, rng)
    beams = beams_of_blocks(scenario, known, blocks, *powers_w)
    rate, ap_power_w = measured_rates(scenario, known, blocks[0], beams, info["power_w"], rng)
    np.testing.assert_allclose(info["rate"], rate, atol=0.08)
    np.testing.assert_allclose(info["ap_power_w"], ap_power_w, rtol=0.1)
    np.testing.assert_array_equal(info["power_w"] > 0, clusters.any(1))


@pytest.mark.parametrize("beamforming", ["zf", "mr", "mmse"])
@pytest.mark.parametrize("fading", FADINGS)
def test_a_beam_is_that_of_the_network_of_its_clusters_aps(beamforming, fading):
    network = {"duplex": "half", "antennas_per_ap": 2, "num_dl": 5, "num_ul": 3, "ap_power_dbm": 20} | fading
    (env := make(max_aps_per_ue=2, **network).unwrapped).reset(seed=0)
    known, small = env.knowledge(), make(num_aps=2, beamforming="mr", **network).unwrapped.scenario
    precoders, combiners = fdcf_gym.beams(env.scenario, known, beamforming)
    for ue, (aps, beam) in enumerate(zip(known["clusters"], [*precoders.T, *combiners], strict=True)):
        own = aps[known["antenna_ap"]]
        part = {name: known[name][:, own] for name in ("h_dl_est", "h_ul_est")}
        part |= {name: value[:, aps] for name, value in known.items() if name[:3] + name[-1] == "errl"}
        dl, ul = fdcf_gym.beams(small, part, beamforming)
        np.testing.assert_allclose(beam[own], [*dl.T, *ul][ue], rtol=1e-6)
        assert not beam[~own].any()


def partial_mmse(scenario, known):
    """The textbook's P-MMSE, whose sums leave out the UEs that share no AP with this one."""
    clusters, combiners = known["clusters"], []
    errors = np.einsum("umab,mk->umakb", known["err_cov_ul"], np.eye(9)).reshape(6, 27, 27)
    for cluster in clusters:
        near, own = (clusters & cluster).any(1), cluster[known["antenna_ap"]]
        noise_w = np.full(27, scenario.noise_w)
        rows = mmse_rows(known["h_ul_est"][near], errors[near], 0.1, noise_w, np.outer(own, own))
        combiners.append(rows[near[: len(combiners)].sum()])
    return known["h_dl_est"].T, np.array(combiners)


def test_partial_mmse_has_the_textbooks_se_and_mmse_is_no_worse_in_any_block():
    def block_se(beamforming):
        (env := make_book("ul", beamforming=beamforming, cluster_rule="dcc", episode_blocks=1000)).reset(
            seed=0
        )
        np.testing.assert_array_equal(env.unwrapped.knowledge()["clusters"], BOOK["dcc_links"])
        return np.array([env.step(np.ones(6))[4]["se"] for _ in range(1000)])

    partial = block_se(partial_mmse)
    off = partial.mean(0) - BOOK["uplink_instantaneous"]["partial mmse on dcc_links"]
    assert (
        np.abs(off) < 3.5 * partial.std(0) * np.sqrt(1 / 1000 + 1 / 3000)
    ).all()  # the book has 3000 blocks
    assert (block_se("mmse") > partial - 1e-6).all()


@pytest.mark.parametrize("task", ["power", "link-power"])
@pytest.mark.parametrize("beamforming", ["local-mr", "local-mmse"])
@pytest.mark.parametrize("fading", FADINGS)
def test_each_step_of_moving_ues_is_a_still_network_with_that_steps_gains(task, beamforming, fading):
    bound = {"bound": "hardening", "beamforming": beamforming, "bound_blocks": 3000, "antennas_per_ap": 2}
    moving = make(task, speed_mps=60, step_s=1, max_aps_per_ue=2, **bound, **fading).unwrapped
    moving.reset(seed=0)
    action, last = np.full(moving.action_space.shape, 0.5), None
    for _ in range(3):
        known, info, block = moving.knowledge(), moving.step(action)[4], moving.snapshot()
        for name in known.keys() & block.keys():
            np.testing.assert_allclose(block[name], known[name], rtol=1e-6, atol=1e-24, err_msg=name)
        names = ("cov_dl", "cov_ul") if fading else ("beta_dl", "beta_ul")
        assert last is None or not np.allclose(block[names[0]], last[names[0]], atol=0)

        class Pilots:
            def __init__(self, env):
                pass

            def predict(self, observation, pilots=block["pilots"]):
                return pilots, None

        gains = {name: block[name] for name in (*names, "beta_cci", "beta_ap")}
        still = make(task, gains=gains, pilot_rule=Pilots, cluster_rule=rule_of(block["clusters"]), **bound)
        still.reset(seed=0)
        noise = 0.1 if beamforming == "local-mmse" else 1e-6  # the two sample other blocks
        np.testing.assert_allclose(info["rate"], still.step(action)[4]["rate"], atol=noise)
        last = block


def test_covariances_follow_the_angles_of_moving_ues():
    env = make(bound="hardening", beamforming="local-mr", speed_mps=60, step_s=1, angular_spread_deg=2)
    play(env, "equal")
    block = env.unwrapped.snapshot()
    offset = block["dl_xy"][:, None] - block["ap_xy"]
    phase = np.abs(np.angle(block["cov_dl"][..., 0, 1]))
    far = np.linalg.norm(offset, axis=-1) > 100  # where the elevation hardly counts
    sine = np.abs(offset[..., 1]) / np.linalg.norm(offset, axis=-1)
    np.testing.assert_allclose(phase[far], np.pi * sine[far], atol=0.03)
