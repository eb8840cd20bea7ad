"""Stock Stable-Baselines3 under VecNormalize, beside the baselines. Usage: python stock_ppo.py [STEPS]"""

import sys

import gymnasium as gym
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import fdcf_gym
from fdcf_gym.agents import CompareCallback

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 200_000

env = VecNormalize(make_vec_env(lambda: gym.make("FDCellFree-v0", view="compact"), n_envs=8, seed=0))
model = PPO("MlpPolicy", env, n_steps=min(256, steps + 5), seed=0, verbose=1)
model.learn(steps, CompareCallback(["equal", "untrained", "newton"], every=20_000), log_interval=10)

# The model plays through the wrapper's frozen statistics, and the baselines on the bare environment.
policies = {"equal": "equal", "untrained": "untrained", "PPO": model, "newton": "newton"}
print(fdcf_gym.compare(env, policies, episodes=30))
