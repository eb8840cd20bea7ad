"""What `deepcopy` can copy can be compared, and scores as in a loop by hand."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from helpers import make, play
from own_wrappers import COPIED_WRAPPERS, Locked, OwnDeepcopy, with_locked_function
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import fdcf_gym
from fdcf_gym.jobs.shards import evaluation_seeds


class Sensitive:
    def predict(self, observation, deterministic=True):
        return 0.8 * np.sin(np.sum(observation, -1, float, keepdims=True) + np.arange(6)), None


def compared(env, episodes=2, **options):
    return fdcf_gym.compare(env, {"it": Sensitive()}, episodes=episodes, **options).policies["it"]["reward"]


def by_hand(env, episodes=2):
    seeds = evaluation_seeds(0, episodes)
    return np.mean([step[4]["reward"] for seed in seeds for step in play(env, Sensitive(), seed)])


@pytest.mark.parametrize("in_vector", [False, True])
@pytest.mark.parametrize("name", COPIED_WRAPPERS)
def test_what_deepcopy_copies_scores_as_by_hand(name, in_vector):
    env = COPIED_WRAPPERS[name](gym.wrappers.RecordEpisodeStatistics(make()))
    given = VecNormalize(DummyVecEnv([lambda: env]), norm_obs=False) if in_vector else env
    assert compared(given, 1) == pytest.approx(by_hand(env, 1))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["own state", "own reduce", "reads spec"])
def test_a_wrapper_that_pickles_reaches_the_workers(name):
    env = COPIED_WRAPPERS[name](make())
    assert compared(env, 1, workers=2) == pytest.approx(by_hand(env, 1))


def test_a_deepcopy_that_ignores_its_memo_plays_the_new_simulator():
    class Forgetful(OwnDeepcopy):
        def __deepcopy__(self, memo):
            return Forgetful(copy.deepcopy(self.env), self.shift)

    assert compared(env := Forgetful(make())) == pytest.approx(by_hand(env))


def test_a_wrapper_that_nothing_copies_is_refused():
    with pytest.raises(ValueError, match=r"cannot be copied.*__getstate__"):
        compared(Locked(make()))


def test_a_deepcopy_that_still_reads_the_original_is_refused():
    env = with_locked_function(inner := OwnDeepcopy(make()))
    locked = env.func
    env.func = lambda seen: locked(seen) + inner.shift
    with pytest.raises(ValueError, match="refers to the original"):
        compared(env)
