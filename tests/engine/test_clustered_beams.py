"""The kernels' beams under clusters, against the readable model."""

import numpy as np
import pytest
from helpers import make, play
from hypothesis import given, settings
from hypothesis import strategies as st
from replays import TRAFFIC
from simulation import normals

import fdcf_gym
from fdcf_gym.engine.network import Network


def squared(scenario, known):
    """Beams that depend on the clusters at other APs, so that zeroing them afterwards is not the same."""
    weight = 1 + known["clusters"].sum(0)[known["antenna_ap"]] ** 2
    return (weight * known["h_dl_est"].conj()).T, weight * known["h_ul_est"].conj()


def networks(rng):
    beta = 10 ** rng.uniform(-12, -9, (6, 6)) * (rng.random((6, 6)) < 0.6)
    h = np.sqrt(beta).repeat(2, 1) * normals(rng, 4, 6, 12)
    return {
        "plain": {},
        "few antennas": {"antennas_per_ap": 1, "num_dl": 5, "num_ul": 5, "num_pilots": 5},
        "unequal": {"antennas_per_ap": [1, 4, 2, 1, 3, 1], "duplex": "half", "speed_mps": 30},
        "correlated": {"angular_spread_deg": 15},
        "unknown G": {"ap_csi_error_db": -10, "csi": "perfect"},
        "gains of 0": {"gains": {"beta_dl": beta[:3], "beta_ul": beta[3:]}, "duplex": "half"},
        "given": {"channels": {"h_dl": h[:, :3], "h_ul": h[:, 3:]}, "duplex": "half", "antennas_per_ap": 2},
        "traffic": TRAFFIC,
    }


@pytest.mark.parametrize("network", networks(np.random.default_rng(0)))
@settings(max_examples=20)
@given(
    seed=st.integers(0, 10**6),
    beamforming=st.sampled_from(["zf", "mr", "mmse", squared]),
    task=st.sampled_from(["power", "link"]),
    mode_rule=st.sampled_from(["both", "random"]),
    cap=st.sampled_from([None, 2]),
)
def test_engines_agree_under_random_clusters(network, seed, beamforming, task, mode_rule, cap):
    chosen = networks(np.random.default_rng(seed))[network] | {"beamforming": beamforming}
    chosen |= {"cluster_rule": "random", "mode_rule": mode_rule, "max_aps_per_ue": cap}
    chosen |= {"link_rule" if task == "power" else "power_rule": "random"}
    task = "schedule" if network == "traffic" else task
    tuned, readable = (
        play(make(task, engine=name, **chosen), seed=seed) for name in ("compiled", "reference")
    )
    for ours, theirs in zip(tuned, readable, strict=True):
        np.testing.assert_allclose(ours[0], theirs[0], atol=1e-3)
        for name, value in theirs[4].items():
            assert np.isfinite(value).all()
            atol = 10 if name.endswith("_bits") else 1e-4  # bits are a rate times 1e5 or more
            np.testing.assert_allclose(ours[4][name], value, atol=atol, err_msg=name)


@pytest.mark.parametrize("engine", ["compiled", "reference"])
def test_rounding_on_the_last_link_that_is_on_is_not_played_as_a_beam(engine):
    # UE 0 must null UE 1 at AP 0, where it has no gain, and does so by sending nothing there.
    gains = {"beta_dl": 1e-10 * np.array([[0, 1.0], [1, 0], [0, 1]])}
    network = {"num_aps": 2, "antennas_per_ap": 2, "num_ul": 0, "num_pilots": 3, "duplex": "simplex"}
    env = make("link", gains=gains, engine=engine, power_rule="equal", **network).unwrapped
    for seed in range(10):
        env.reset(seed=seed)
        assert env.step(np.array([1, 0, 1, 1, 1, 1]))[4]["power_w"][0] == 0


@pytest.mark.parametrize("beamforming", ["zf", "mr", "mmse"])
@pytest.mark.parametrize("aps", [1, 4])
def test_the_kernels_make_the_beams_on_fewer_and_on_more_antennas_than_ues(beamforming, aps, monkeypatch):
    monkeypatch.setattr(Network, "_fill_readably", lambda *_: pytest.fail("fell back"))
    env = make(beamforming=beamforming, max_aps_per_ue=aps, num_pilots=3, antennas_per_ap=2).unwrapped
    env.reset(seed=0)
    readable = fdcf_gym.power_problem(env.scenario, env.knowledge())
    np.testing.assert_allclose(env.problem().snr, readable.snr, rtol=1e-4)
