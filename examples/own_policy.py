"""A policy of your own. In this folder: fdcf benchmark --policies equal,own_policy:BackOff"""

import gymnasium as gym
import numpy as np

import fdcf_gym


class BackOff:
    """Each stream backs off by the square root of the interference that it would cause."""

    def __init__(self, env):
        self.env = env.unwrapped

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        problem = self.env.decode(observation)
        level = 1 / np.sqrt(1 + problem.inr.sum(axis=-2) / 20)
        return problem.to_action(level), state


if __name__ == "__main__":
    env = gym.make("FDCellFree-v0")
    for name, policy in {"back-off": BackOff(env), "equal": fdcf_gym.make_policy("equal", env)}.items():
        rewards = []
        for seed in range(100):
            observation, _ = env.reset(seed=seed)
            rewards.append(env.step(policy.predict(observation)[0])[1])
        print(f"{name}: {np.mean(rewards):.1f} per block")
