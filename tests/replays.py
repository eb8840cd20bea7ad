"""How the figures in fixtures/release-2fca330 were played. The tests play them again in the same way."""

import numpy as np
from helpers import make, play
from stable_baselines3.common.vec_env import VecEnv

FIGURES = {
    "mode": ("mode", "random", {}),
    "mode, strongest": ("mode", "strongest", {"ap_duplex": "half", "watt_price": 0.5}),
    "mode, agent": ("mode", "pretrained", {}),
    "mode, search": ("mode", "search", {}),
    "link": ("link", "random", {"objective": "fair", "speed_mps": 3}),
    "link, ratio": ("link", "ratio", {"beamforming": "mmse", "mode_rule": "strongest"}),
    "link, agent": ("link", "pretrained", {"watt_price": 0.5}),
    "link, search": ("link", "search", {"objective": "fair"}),
    "compact powers": ("power", "random", {"view": "compact"}),
    "compact pilots": ("pilot-sequential", "random", {"view": "compact"}),
    "large-scale": ("power", "sampled", {"view": "large-scale", "objective": "fair"}),
    "large-scale, agent": ("power", "pretrained", {"view": "large-scale"}),
}


def digest(observation):
    """A few sums that notice any entry, and its place."""
    flat = np.ravel(observation).astype(float)
    return [float(flat @ np.cos(turn * np.arange(flat.size))) for turn in (0, 1, 2.5)]


def figures_of(name):
    task, policy, settings = FIGURES[name]
    steps = [step for seed in range(2) for step in play(make(task, **settings), policy, seed)]
    return [[step[1], step[4]["reward"], *digest(step[0])] for step in steps]


def play_on(env, policy, observation, steps):
    """Each step's rewards and observation, across the ends of episodes; and the last observation."""
    seen = []
    for _ in range(steps):
        if hasattr(env, "possible_agents"):
            observation, rewards, *_ = env.step(
                {agent: np.tanh(row[1:2]) for agent, row in observation.items()}
            )
            seen.append([*rewards.values(), *digest(list(observation.values()))])
            observation = observation if env.agents else env.reset()[0]
            continue
        observation, reward, *ends, _ = env.step(policy.predict(observation, deterministic=True)[0])
        seen.append([*np.ravel(reward).tolist(), *digest(observation)])
        if np.any(ends) and not isinstance(env, VecEnv) and not hasattr(env, "num_envs"):
            observation = env.reset()[0]
    return seen, observation
