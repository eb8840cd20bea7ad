"""One stock PPO that all UEs share learns when to change APs. Usage: python handovers.py [STEPS]"""

import sys

from stable_baselines3 import PPO

import fdcf_gym
from fdcf_gym.agents import SharedVecEnv

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 300_000
options = {"n_steps": 60, "batch_size": 400, "gae_lambda": 0.8, "learning_rate": 1e-3}
policies = {name: name for name in ("hysteresis", "threshold", "untrained", "priced")}
for discount in (0, 0.8):  # with 0, a UE cares for this step alone
    models = policies[f"PPO, discount {discount}"] = []
    for seed in (0, 100, 200):  # a run's networks take the seeds from this one on
        print(f"Training with discount {discount} and seed {seed}", flush=True)
        envs = SharedVecEnv(4, task="cluster", reward="own")
        models.append(PPO("MlpPolicy", envs, gamma=discount, seed=seed, **options).learn(steps))
print(fdcf_gym.compare(fdcf_gym.parallel_env(task="cluster"), policies, episodes=min(steps, 100)))
