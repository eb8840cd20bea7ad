"""Stock PPO schedules packets with deadlines, beside three rules. Usage: python schedule.py [STEPS]"""

import sys

import gymnasium as gym
from stable_baselines3 import PPO

import fdcf_gym

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 200_000

env = gym.make("FDCellFreeSchedule-v0", view="compact")
model = PPO("MlpPolicy", env, n_steps=min(2048, 64 * steps), seed=0).learn(steps)

policies = {"m-lwdf": "m-lwdf", "untrained": "untrained", "PPO": model, "triage": "triage"}
print(fdcf_gym.compare(env, policies, episodes=min(30, steps)))
