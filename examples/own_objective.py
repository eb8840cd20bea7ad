"""Stock PPO on a reward of your own, beside a solver for it. Usage: python own_objective.py [STEPS]"""

import sys

import gymnasium as gym
from stable_baselines3 import PPO

import fdcf_gym


def per_watt(info):
    """Sum SE over the amplifiers' power, at 40 % efficiency, plus 5 W for all else."""
    return info["sum_se"] / (info["power_w"].sum() / 0.4 + 5)


steps = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
env = gym.make("FDCellFree-v0", objective=per_watt, view="compact", episode_blocks=2)
model = PPO("MlpPolicy", env, n_steps=min(2048, 64 * steps), seed=0).learn(steps)
print(
    fdcf_gym.compare(
        env, {"search": "search", "PPO": model, "newton": "newton", "equal": "equal"}, episodes=10
    )
)
