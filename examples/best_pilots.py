"""How far each pilot policy is from the best of all assignments. Usage: python best_pilots.py [DROPS]"""

import itertools
import sys

import gymnasium as gym
import numpy as np
from scipy.stats import bootstrap
from tqdm import tqdm

import fdcf_gym

drops = int(sys.argv[1]) if len(sys.argv) > 1 else 300
POLICIES = ("random", "heap", "overlap", "pretrained")

for num_dl, num_ul, num_pilots in ((4, 4, 2), (6, 0, 3)):
    envs = gym.make_vec("FDCellFreePilot-v0", drops, num_dl=num_dl, num_ul=num_ul, num_pilots=num_pilots)
    # Pilots are interchangeable but for their noise, which is left in: this is the best in hindsight.
    best = np.full(drops, -np.inf)
    for pilots in tqdm(list(itertools.product(range(num_pilots), repeat=num_dl + num_ul)), leave=False):
        envs.reset(seed=10**12)  # the same drops and channels for every assignment
        best = np.maximum(best, envs.step(np.tile(pilots, (drops, 1)))[1])

    print(f"K = {num_dl}, L = {num_ul}, {num_pilots} pilots: the best reward is {best.mean():.1f}")
    for name in POLICIES:
        observations, _ = envs.reset(seed=10**12)
        gap = best - envs.step(fdcf_gym.make_policy(name, envs, seed=0).predict(observations)[0])[1]
        low, high = bootstrap((gap,), np.mean, method="percentile", rng=0).confidence_interval
        print(
            f"  {name}: {gap.mean():.1f} [{low:.1f}, {high:.1f}] under it, or {gap.mean() / best.mean():.1%}"
        )
