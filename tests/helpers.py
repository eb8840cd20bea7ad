import csv
import json
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np

import fdcf_gym

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
TASKS = ("power", "association", "pilot", "pilot-sequential", "joint", "mode", "link")
SMALL = {"num_aps": 6, "num_dl": 3, "num_ul": 3, "num_pilots": 2, "radius_m": 250, "episode_blocks": 3}
SMALL_FLAGS = " ".join(f"--set {name}={value}" for name, value in SMALL.items())


def make(task="power", **settings):
    return gym.make("FDCellFree-v0", task=task, **SMALL | settings)


def make_batch(count, task="power", **settings):
    return gym.make_vec("FDCellFree-v0", count, task=task, **SMALL | settings)


def play(env, policy="random", seed=0):
    """One episode, as the list of what each step returned."""
    policy = fdcf_gym.make_policy(policy, env, seed=seed) if isinstance(policy, str | Path) else policy
    observation, _ = env.reset(seed=seed)
    steps = []
    while not steps or not np.any(steps[-1][2] | steps[-1][3]):
        steps.append(env.step(policy.predict(observation, deterministic=True)[0]))
        observation = steps[-1][0]
    return steps


def mean_reward(envs, policy, seed=10**11):
    return np.mean([step[1] for step in play(envs, policy, seed) if "se" in step[4]])


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def results(folder):
    """A benchmark's figures, without the times."""
    policies = json.loads((Path(folder) / "results.json").read_text())["policies"]
    return {name: figures | {"decision_ms": None} for name, figures in policies.items()}


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def street_map(rows=20, columns=25):
    """A made-up radio map with cells of 4 m: a grid of streets, and 5 APs that each reach 45 m."""
    y, x = 4.0 * np.mgrid[:rows, :columns]
    aps = np.array([[4, 60], [68, 4], [36, 8], [4, 36], [68, 32]], float)
    distance_m = np.hypot(x - aps[:, :1, None], y - aps[:, 1:, None])
    gains = (1e-6 * (distance_m < 45) / (5 + distance_m) ** 3).astype(np.float32)
    outdoor = (x % 32 < 12) | (y % 32 < 12)
    return {
        "path_gain": gains,
        "cell_centers": np.stack([x, y, 0 * x + 1.5], -1),
        "ap_xy": aps,
        "outdoor": outdoor,
    }
