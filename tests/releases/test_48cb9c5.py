"""What users stored with commit 48cb9c5 opens whole, and gives the figures that it gave."""

import json
import lzma
import pickle
import shutil

import gymnasium as gym
import numpy as np
import pytest
from helpers import FIXTURES, SMALL_FLAGS, make, play, results
from replays import FOURTH_FIGURES, figures_of, play_on

import fdcf_gym

STORED = FIXTURES / "release-48cb9c5"
EXPECTED = json.loads((STORED / "expected.json").read_text())
PICKLES = pickle.loads(lzma.decompress((STORED / "mid-episode.pickle.xz").read_bytes()))
CLOSE = {"atol": 5e-3}  # solvers stop a little differently on other processors


@pytest.mark.parametrize("name", FOURTH_FIGURES)
def test_bounds_beams_and_agents_give_the_same_figures(name):
    np.testing.assert_allclose(figures_of(name), EXPECTED["figures"][name], **CLOSE)


@pytest.mark.parametrize("name", PICKLES)
def test_a_pickled_environment_and_its_policy_play_on(name):
    now = play_on(*pickle.loads(PICKLES[name]), 7)[0]
    np.testing.assert_allclose(now, EXPECTED["played on"][name], **CLOSE)


def test_pickled_problems_give_their_rewards():
    for problem, action, reward in pickle.loads((STORED / "problems.pickle").read_bytes()).values():
        assert problem.reward(problem.from_action(action)) == pytest.approx(reward)
        assert problem.reward(fdcf_gym.solve(problem, "equal")) != pytest.approx(reward)


def test_a_link_power_run_acts_as_it_did():
    rewards = [step[1] for step in play(make("link-power"), STORED / "link-power-run")]
    np.testing.assert_allclose(rewards, EXPECTED["link-power-run"], **CLOSE)


def test_a_saved_comparison_gives_its_scenario_and_each_ues_se(tmp_path):
    env, then = gym.make("FDCellFreeLinkPower-v0", scenario=STORED / "comparison"), STORED / "comparison"
    fdcf_gym.compare(env, list(results(then)), episodes=3).save(tmp_path)
    with np.load(tmp_path / "ue_se.npz") as now, np.load(then / "ue_se.npz") as stored:
        for name, array in stored.items():
            same = np.allclose(now[name], array, **CLOSE) if array.dtype.kind == "f" else now[name] == array
            assert np.all(same), name


def test_a_half_done_benchmark_resumes(fdcf):
    shutil.copytree(STORED / "unfinished-benchmark", "out")
    flags = "--task link-power --policies fractional,reliance --episodes 4"
    fdcf(f"benchmark {SMALL_FLAGS} {flags} --out out --resume")
    for label, now in results("out").items():
        assert now["reward"] == pytest.approx(EXPECTED["unfinished-benchmark"][label]["reward"], abs=5e-3)
