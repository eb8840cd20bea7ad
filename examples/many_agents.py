"""One agent for each UE, through PettingZoo, and then beside the baselines on the same drops."""

import numpy as np

import fdcf_gym


class Polite:
    """A UE lowers its power when it would disturb many. It is given a row for each UE, and returns one."""

    def predict(self, observations):
        caused = observations[:, 5:7].sum(1, keepdims=True)
        return np.clip(1 - caused / 2, -1, 1), None


env, policy = fdcf_gym.parallel_env(reward="own", num_dl=4, num_ul=4), Polite()
observations, _ = env.reset(seed=0)
totals = dict.fromkeys(env.agents, 0.0)
while env.agents:
    actions, _ = policy.predict(np.stack([observations[agent] for agent in env.agents]))
    observations, rewards, _, _, _ = env.step(dict(zip(env.agents, actions, strict=True)))
    for agent, reward in rewards.items():
        totals[agent] += reward
print({agent: round(total / 16, 2) for agent, total in totals.items()})

print(fdcf_gym.compare(env, {"equal": "equal", "polite": (policy, env), "newton": "newton"}, episodes=20))
