"""One agent for each UE, through PettingZoo. Each lowers its power when it would disturb many."""

import numpy as np

import fdcf_gym

env = fdcf_gym.parallel_env(reward="own", num_dl=4, num_ul=4)
observations, _ = env.reset(seed=0)
totals = dict.fromkeys(env.agents, 0.0)
while env.agents:
    caused = {agent: observations[agent][5:7].sum() for agent in env.agents}
    actions = {agent: np.array([1 - caused[agent] / 2], np.float32) for agent in env.agents}
    observations, rewards, _, _, _ = env.step(actions)
    for agent, reward in rewards.items():
        totals[agent] += reward
print({agent: round(total / 16, 2) for agent, total in totals.items()})
