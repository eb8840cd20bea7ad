"""What users stored with commit 2fca330 opens whole, and gives the figures that it gave."""

import json
import lzma
import pickle
import shutil

import gymnasium as gym
import numpy as np
import pytest
from helpers import FIXTURES, SMALL_FLAGS, make, play, results
from replays import FIGURES, figures_of, play_on
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import fdcf_gym

STORED = FIXTURES / "release-2fca330"
EXPECTED = json.loads((STORED / "expected.json").read_text())
PICKLES = pickle.loads(lzma.decompress((STORED / "mid-episode.pickle.xz").read_bytes()))
CLOSE = {"atol": 5e-3}  # solvers stop a little differently on other processors


@pytest.mark.parametrize("name", FIGURES)
def test_modes_links_and_views_give_the_same_figures(name):
    np.testing.assert_allclose(figures_of(name), EXPECTED["figures"][name], **CLOSE)


@pytest.mark.parametrize("name", EXPECTED["played on"])
def test_an_environment_and_its_policy_play_on_in_mid_episode(name):
    loaded = pickle.loads(PICKLES[name])
    np.testing.assert_allclose(play_on(*loaded, 7)[0], EXPECTED["played on"][name], **CLOSE)


def test_a_pickled_environment_tells_of_its_last_block_or_starts_afresh():
    env, snapshot, knowledge = pickle.loads(PICKLES["snapshot"])
    for now, then in ((env.unwrapped.snapshot(), snapshot), (env.unwrapped.knowledge(), knowledge)):
        assert now.keys() == then.keys() | {"clusters"}
        for name, array in then.items():
            np.testing.assert_allclose(now[name], array, rtol=1e-6, err_msg=name)
    np.testing.assert_equal(play(pickle.loads(PICKLES["never reset"])), play(make("link")))


@pytest.mark.parametrize("run", ["mode-run", "mode-mlp-run"])
def test_mode_runs_act_as_they_did(run):
    rewards = [play(make("mode"), STORED / run, seed)[-1][1] for seed in range(3)]
    np.testing.assert_allclose(rewards, EXPECTED[run], **CLOSE)


def test_a_mode_mlp_resumes_on_the_full_view(fdcf, tmp_path):
    shutil.copytree(STORED / "unfinished-mode-mlp-run", "run")
    fdcf(f"train --task mode --policy mlp --steps 2048 {SMALL_FLAGS} --out run --resume")
    record = json.loads((tmp_path / "run/run.json").read_text())
    assert (record["scenario"]["view"], record["trained"]["resumed_at"]) == ("full", 1024)


def test_a_zip_with_its_statistics_scores_as_the_saved_comparison_says():
    env = gym.make("FDCellFree-v0", scenario=STORED / "comparison")
    env = VecNormalize.load(STORED / "vec-normalize.pickle", DummyVecEnv([lambda: env]))
    entries = {"mine": PPO.load(STORED / "model.zip"), "file": STORED / "model.zip", "equal": "equal"}
    now, then = fdcf_gym.compare(env, entries, episodes=3).policies, results(STORED / "comparison")
    for label, stored in (("mine", "mine"), ("file", "mine"), ("equal", "equal")):
        for key in ("reward", "reward_interval", "outage", "consumed_w"):
            assert now[label][key] == pytest.approx(then[stored][key], abs=1e-3)
