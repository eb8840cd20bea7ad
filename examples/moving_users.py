"""UEs that move: the faster they go, the less one step's channel says of the next."""

import gymnasium as gym
import numpy as np

for speed_mps in (0.5, 2, 5):
    env = gym.make("fdcf_gym:FDCellFree-v0", speed_mps=speed_mps, step_s=0.01)
    env.reset(seed=0)
    fading = []
    for _ in range(2):
        env.step(env.action_space.sample())
        block = env.unwrapped.snapshot()
        fading.append(block["h_dl"] / np.sqrt(block["beta_dl"][:, block["antenna_ap"]]))
    correlation = np.corrcoef(fading[0].ravel(), fading[1].ravel())[0, 1].real
    print(f"{speed_mps} m/s: correlation {correlation:.2f}")
