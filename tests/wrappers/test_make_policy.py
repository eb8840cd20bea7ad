"""Under wrappers, a policy's score is the bare one's, or it is refused."""

import copy
import os

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from helpers import SMALL, make, make_batch, play
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize

from fdcf_gym import make_policy
from fdcf_gym.agents import FDCellFreeVecEnv


class Counting(gym.Wrapper):
    steps = 0

    def step(self, action):
        self.steps += 1
        return super().step(action)


class Halving(gym.ActionWrapper):
    def action(self, action):
        return action / 2


def earned(env, name):
    """The true rewards of one episode, in the first environment."""
    policy = make_policy(name, env)
    if not hasattr(env, "env_method"):
        return [np.ravel(step[4]["reward"])[0] for step in play(env, policy, 3)]
    env.seed(3)
    observations, rewards = env.reset(), []
    for _ in range(SMALL["episode_blocks"]):
        observations, _, _, infos = env.step(policy.predict(observations)[0])
        rewards.append(infos[0]["reward"])
    return rewards


RIGHT = {
    "VecNormalize": lambda: VecNormalize(DummyVecEnv([make] * 2)),
    "VecNormalize, native": lambda: VecNormalize(FDCellFreeVecEnv(2, **SMALL)),
    "RescaleAction": lambda: wrappers.RescaleAction(make(), np.float32(0), np.float32(5)),
    "vector RescaleAction": lambda: wrappers.vector.RescaleAction(
        make_batch(2), np.float32(0), np.float32(5)
    ),
    "both": lambda: VecNormalize(DummyVecEnv([RIGHT["RescaleAction"]])),
    "a user's own": lambda: Counting(Monitor(make())),
    "ClipAction": lambda: wrappers.ClipAction(make()),
    "NormalizeReward": lambda: wrappers.NormalizeReward(make()),
}
REFUSED = {
    "NormalizeObservation": lambda: wrappers.NormalizeObservation(make()),
    "scaled a little": lambda: wrappers.TransformObservation(make(), lambda seen: 1.01 * seen, None),
    "delayed": lambda: wrappers.DelayObservation(make(), 1),
    "stacked": lambda: wrappers.FrameStackObservation(make(), 2),
    "halved actions": lambda: Halving(make()),
    "vector NormalizeObservation": lambda: wrappers.vector.NormalizeObservation(make_batch(2)),
    "VecFrameStack": lambda: VecFrameStack(DummyVecEnv([make]), 2),
    "inside a VecEnv": lambda: DummyVecEnv([lambda: Halving(make())]),
    "large-scale": lambda: make(view="large-scale"),
}


@pytest.mark.parametrize("name", ["newton", "fractional", "pretrained"])
@pytest.mark.parametrize("wrapping", RIGHT)
def test_the_score_is_the_bare_one(wrapping, name):
    np.testing.assert_allclose(earned(RIGHT[wrapping](), name), earned(make(), name), rtol=1e-3)


@pytest.mark.parametrize("wrapping", REFUSED)
def test_other_changes_are_refused(wrapping):
    with pytest.raises(ValueError, match="compare"):
        earned(REFUSED[wrapping](), "newton")


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_wrappers_in_other_processes_are_seen():
    env = VecNormalize(SubprocVecEnv([RIGHT["RescaleAction"]], "fork"))
    np.testing.assert_allclose(earned(env, "fractional"), earned(make(), "fractional"), rtol=1e-3)
    env.close()
    env = SubprocVecEnv([REFUSED["halved actions"]], "fork")
    with pytest.raises(ValueError, match="compare"):
        earned(env, "newton")
    env.close()


def test_raw_observations_are_still_taken_under_vec_normalize():
    env = RIGHT["VecNormalize"]()
    normalised, policy = env.reset(), make_policy("newton", env)
    np.testing.assert_array_equal(policy.predict(env.get_original_obs())[0], policy.predict(normalised)[0])


def test_trying_a_users_wrapper_leaves_it_as_it_was():
    make_policy("equal", env := Counting(make()))
    assert env.steps == 0


def test_a_policy_for_the_bare_environment_notices_normalised_observations():
    with pytest.raises(ValueError, match="normalised"):
        play(wrappers.NormalizeObservation(bare := make()), make_policy("newton", bare))


def test_a_policy_that_reads_knowledge_notices_another_environment():
    (env := make()).reset(seed=1)
    with pytest.raises(ValueError, match="another's"):
        play(copy.deepcopy(env), make_policy("fractional", env))
