"""One stock PPO that all APs share, each acting on its own features. Usage: python ap_agents.py [STEPS]"""

import sys

import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv

import fdcf_gym


class EachApAnEnv(VecEnv):
    """Shows Stable-Baselines3 the APs of one network as so many environments."""

    def __init__(self, env):
        self.env, self.aps = env, env.possible_agents
        super().__init__(len(self.aps), env.observation_space("ap_0"), env.action_space("ap_0"))

    def reset(self):
        observations, _ = self.env.reset(seed=self._seeds[0])
        self._reset_seeds()
        return np.array([observations[ap] for ap in self.aps])

    def step_async(self, actions):
        self.actions = dict(zip(self.aps, actions, strict=True))

    def step_wait(self):
        rewards = np.array(list(self.env.step(self.actions)[1].values()))
        return (
            self.reset(),
            rewards,
            np.ones(self.num_envs, bool),
            [{} for _ in self.aps],
        )  # one step an episode

    def get_attr(self, name, indices=None):
        return [getattr(self.env, name)] * self.num_envs

    def close(self):
        self.env.close()

    env_is_wrapped = env_method = set_attr = None  # PPO needs none of these


steps = int(sys.argv[1]) if len(sys.argv) > 1 else 196_608
env = fdcf_gym.parallel_env(task="link-power", reward="own")
options = {"n_steps": 32, "batch_size": 256, "gamma": 0, "learning_rate": lambda left: 1e-3 * left}
model = PPO("MlpPolicy", EachApAnEnv(env), policy_kwargs={"log_std_init": -1}, seed=0, **options).learn(steps)
policies = {"proportional": "proportional", "PPO": (model, env), "reliance": "reliance"}
print(fdcf_gym.compare(env, policies, episodes=min(steps, 200)))
