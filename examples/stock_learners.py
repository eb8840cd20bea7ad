"""Stable-Baselines3's PPO and DQN on the challenges' compact views, each beside `untrained`.

It trains three seeds of each, in about 40 minutes. Usage: python stock_learners.py [STEPS [CHALLENGE]]
"""

import sys
from dataclasses import replace
from functools import partial

import torch
from stable_baselines3 import DQN, PPO

import fdcf_gym
from fdcf_gym.agents import FDCellFreeVecEnv

# A batch of environments is quicker than one. These keep the library's number of steps between two updates.
ppo, dqn = (partial(PPO, n_steps=128), 16), (partial(DQN, train_freq=1), 4)
ppo_without_discount = partial(ppo[0], gamma=0), 16

challenges = fdcf_gym.challenges()
challenges["pilot"] = replace(challenges["pilot"], task="pilot-sequential")  # which has the compact view
LEARNERS = {
    "power": (200_000, {"PPO": ppo}),
    "mode": (100_000, {"PPO": ppo, "DQN": dqn}),
    "schedule": (100_000, {"PPO": ppo, "PPO, gamma=0": ppo_without_discount}),
    "pilot": (100_000, {"PPO": ppo, "DQN": dqn}),
}


def trained(challenge, algorithm, num_envs, steps, seed):
    envs = FDCellFreeVecEnv(num_envs, task=challenge.task, view="compact", **challenge.settings)
    return algorithm("MlpPolicy", envs, seed=seed).learn(steps)


if __name__ == "__main__":
    torch.set_num_threads(1)
    for name in sys.argv[2:] or LEARNERS:
        (budget, learners), entries = LEARNERS[name], {"untrained": "untrained"}
        steps = int(sys.argv[1]) if sys.argv[1:] else budget
        challenge = replace(challenges[name], seeds=challenges[name].seeds[:steps])  # few, for a quick trial
        for label, learner in learners.items():
            print(f"Training {label} on {name}", flush=True)
            entries[label] = [trained(challenge, *learner, steps, seed) for seed in range(3)]
        result = challenge.score(entries, challenge.make(view="compact"))
        print(result)
        print({label: result.policies[label]["score_by_seed"] for label in learners}, flush=True)
