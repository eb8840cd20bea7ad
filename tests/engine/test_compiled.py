"""The compiled step against the readable model, and what a seed yields."""

import json
import shutil

import gymnasium as gym
import numpy as np
import pytest
from helpers import FIXTURES, ROOT, TASKS, make, play, python
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from fdcf_gym import Scenario
from fdcf_gym.engine.compiled import CompiledNetwork
from fdcf_gym.engine.kernels.elementary import signed_log1p
from fdcf_gym.engine.kernels.fading import fill_normals
from fdcf_gym.engine.network import Network
from fdcf_gym.model.fading import complex_normals
from fdcf_gym.model.mobility import shadow_rng

GOLDEN = json.loads((FIXTURES / "golden.json").read_text())

scenarios = st.fixed_dictionaries(
    {
        "num_aps": st.integers(5, 9),
        "antennas_per_ap": st.integers(1, 3),
        "num_dl": st.integers(0, 5),
        "num_ul": st.integers(1, 5),
        "num_pilots": st.integers(1, 6),
        "radius_m": st.sampled_from([0, 30, 250, 3000]),
        "placement": st.sampled_from(["area", "radius"]),
        "shadowing": st.sampled_from(["lognormal", "uniform"]),
        "duplex": st.sampled_from(["full", "half"]),
        "csi": st.sampled_from(["estimated", "perfect"]),
        "beamforming": st.sampled_from(["zf", "mr", "mmse"]),
        "objective": st.sampled_from(["sum", "min", "fair"]),
        "speed_mps": st.sampled_from([0, 3]),
        "pilot_rule": st.sampled_from(["heap", "random", "overlap"]),
    }
)


def assert_engines_agree(task, seed, **scenario):
    tuned, readable = (
        play(make(task, engine=name, **scenario), seed=seed) for name in ("compiled", "reference")
    )
    for ours, theirs in zip(tuned, readable, strict=True):
        np.testing.assert_allclose(ours[0], theirs[0], atol=1e-3)
        for name, value in theirs[4].items():
            assert np.isfinite(value).all()
            np.testing.assert_allclose(ours[4][name], value, atol=1e-4, err_msg=name)


@settings(max_examples=150)
@given(st.sampled_from(TASKS), st.integers(0, 10**6), scenarios)
def test_engines_agree_on_any_setting(task, seed, scenario):
    assume(task != "link" or scenario["num_dl"])
    # A solver's stopping point would magnify the engines' rounding.
    assert_engines_agree(task, seed, power_rule="equal", **scenario)


@settings(max_examples=60)
@given(
    st.sampled_from(["power", "pilot", "mode", "link"]),
    st.integers(0, 10**6),
    scenarios,
    st.sampled_from(["full", "half"]),
)
def test_engines_agree_under_random_modes_and_links(task, seed, scenario, ap_duplex):
    assume(task != "link" or scenario["num_dl"])
    rules = {f"{each}_rule": "random" for each in ("mode", "link", "power") if each != task}
    price = 0.5 * (scenario["objective"] == "sum")
    assert_engines_agree(task, seed, ap_duplex=ap_duplex, watt_price=price, **rules, **scenario)


@pytest.mark.parametrize("beamforming", ["zf", "mr", "mmse"])
@pytest.mark.parametrize(
    "scenario",
    [
        {"num_aps": 64, "num_dl": 20, "num_ul": 20, "num_pilots": 8, "radius_m": 1000},
        {"antennas_per_ap": [1, 4, 2, 1, 3, 1], "num_ul": 0},
        {"num_aps": 1, "antennas_per_ap": 4, "num_pilots": 1},
    ],
)
def test_engines_agree_on_chosen_networks(scenario, beamforming):
    assert_engines_agree("joint", 0, beamforming=beamforming, **scenario)


def golden_rewards(case):
    """With actions that no library's random stream can change."""
    env = gym.make("FDCellFree-v0", **case)
    env.reset(seed=2024)
    rewards, count = [], int(np.prod(env.action_space.shape))
    for step in range(40):
        wave = np.sin(step + np.arange(count)).reshape(env.action_space.shape)
        action = wave if isinstance(env.action_space, gym.spaces.Box) else (4 + 3.9 * wave).astype(int)
        observation, reward, terminated, truncated, _ = env.step(action)
        if terminated or truncated:
            rewards += [reward, float(observation.sum(dtype=float))]
            env.reset()
    return rewards[:4]


@pytest.mark.parametrize("golden", GOLDEN, ids=lambda golden: "-".join(map(str, golden["settings"].values())))
def test_a_seed_yields_what_it_did_at_release(golden):
    """A change that breaks this needs a new environment version."""
    np.testing.assert_allclose(golden_rewards(golden["settings"]), golden["values"], rtol=1e-5, atol=1e-4)


@pytest.mark.slow
def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    package = tmp_path / "fdcf_gym"
    shutil.copytree(ROOT / "fdcf_gym", package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in a folder's place blocks even root.
    (package / "engine" / "kernels" / "__pycache__").touch()
    (blocked := tmp_path / "file").touch()
    code = """
import numpy as np
from fdcf_gym.engine.kernels.fading import fill_normals
fill_normals(np.uint64(1), 1, out := np.zeros(9, complex))
print(fill_normals.stats.cache_path, out.all())
"""
    variables = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    assert python("-c", code, cwd=tmp_path, env=variables).split() == ["None", "True"]


def test_polynomials_match_numpy():
    values = np.concatenate([[0], np.geomspace(1e-30, 1e30, 5999)]).reshape(2, -1)
    signed_log1p(0, 2, -values, 1.0, 1.0, out := np.empty(values.shape))
    np.testing.assert_allclose(-out, np.log1p(values), rtol=1e-10)
    fill_normals(np.uint64(9), 3, draws := np.empty(5000, complex))
    np.testing.assert_allclose(draws, complex_normals(9, 3, 5000), atol=1e-12)


@pytest.mark.parametrize("scenario", [{}, {"antennas_per_ap": [1, 4, 2], "num_aps": 3, "shadowing_db": 30}])
def test_a_batchs_drops_and_moves_are_the_readable_ones(scenario):
    scenario, networks = Scenario(speed_mps=900, radius_m=120, num_dl=13, beamforming="mr", **scenario), []
    for engine in (CompiledNetwork, Network):
        network = engine(scenario, 5, 2)
        network.reset(network.draw_drops([np.random.default_rng(seed) for seed in range(5)]))
        network.set_pilots(network.heap_pilots())
        for _ in range(3):
            network.advance()
            network.set_drops(network.moved_drops())
        networks.append(network)
    tuned, readable = networks
    for name, array in readable.drops.arrays.items():
        np.testing.assert_allclose(tuned.drops.arrays[name], array, rtol=1e-10, err_msg=name)
    np.testing.assert_array_equal(tuned.pilots, readable.pilots)
    for ours, theirs in zip(
        tuned.at_aps[:4] + tuned.at_ues[:4], readable.at_aps[:4] + readable.at_ues[:4], strict=True
    ):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9)
    np.testing.assert_allclose(tuned.g_ap, readable.g_ap, rtol=3e-6)


def test_the_tuned_overlap_gives_the_pilots_of_the_readable_turns():
    for seed in range(6):
        scenario = {
            "num_aps": 20,
            "num_dl": 9,
            "num_ul": 14,
            "num_pilots": 4,
            "duplex": ("full", "half")[seed % 2],
        }
        tuned, readable = (
            play(make(task, **scenario), "overlap", seed) for task in ("pilot", "pilot-sequential")
        )
        np.testing.assert_array_equal(tuned[-1][4]["pilots"], readable[-1][4]["pilots"])


@pytest.mark.parametrize("key", [0, 7, 2**32 - 1, 2**32, 2**63 - 1])
def test_the_shadowing_stream_is_that_of_numpys_list_seed(key):
    assert shadow_rng(key, 5).random() == np.random.default_rng([key, 3, 5]).random()
