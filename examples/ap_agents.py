"""One stock PPO that all APs share, each acting on its own features. Usage: python ap_agents.py [STEPS]"""

import sys

from stable_baselines3 import PPO

import fdcf_gym
from fdcf_gym.agents import SharedVecEnv

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 196_608
envs = SharedVecEnv(1, task="link-power", reward="own")
options = {"n_steps": 32, "batch_size": 256, "gamma": 0, "learning_rate": lambda left: 1e-3 * left}
model = PPO("MlpPolicy", envs, policy_kwargs={"log_std_init": -1}, seed=0, **options).learn(steps)
policies = {"proportional": "proportional", "PPO": model, "reliance": "reliance"}
print(fdcf_gym.compare(fdcf_gym.parallel_env(task="link-power"), policies, episodes=min(steps, 200)))
