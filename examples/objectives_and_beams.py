"""The shipped agent beside `newton`, under each objective and with MMSE beams."""

import gymnasium as gym
import numpy as np

import fdcf_gym

for settings in ({"objective": "sum"}, {"objective": "min"}, {"objective": "fair"}, {"beamforming": "mmse"}):
    envs = gym.make_vec("FDCellFree-v0", num_envs=8, **settings)
    for name in ("newton", "pretrained"):
        policy = fdcf_gym.make_policy(name, envs)
        observations, _ = envs.reset(seed=10**12)
        rewards, se = [], []
        for _ in range(16):
            observations, reward, _, _, info = envs.step(policy.predict(observations)[0])
            rewards.append(reward)
            se.append(info["se"])
        worst = np.mean(se, axis=0).min(axis=1).mean()
        print(f"{settings} {name}: reward {np.mean(rewards):.2f}, worst UE's mean SE {worst:.2f}")
