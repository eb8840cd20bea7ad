"""Many agents that share one policy, as a Stable-Baselines3 `VecEnv`."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from fdcf_gym.agents.vec_env import FDCellFreeVecEnv
from fdcf_gym.envs.sharing import SHARED_KEYS, Sharing, checked_team_task
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.types import Array, Arrays


class SharedVecEnv(VecEnv):
    """Shows each agent of some networks to Stable-Baselines3 as one environment, so that all share a policy.

    The agents, with their observations, actions and rewards, are those of `fdcf_gym.parallel_env`, network by
    network. It needs no PettingZoo. To score the model, give `compare` a `parallel_env` of the same settings.

    Args:
        num_networks: how many networks are played at once. After `seed(s)`, network i has the seed s + i.
        task: "power" or "cluster" for an agent for each UE, or "link-power" for one for each AP.
        reward: "shared" or "own", as for `parallel_env`.
        **settings: the keywords of `FDCellFreeVecEnv`, but for `view`.

    Raises:
        ValueError: for a setting that is unknown or cannot work.

    Example:
        >>> from fdcf_gym.agents import SharedVecEnv
        >>> model = PPO("MlpPolicy", SharedVecEnv(4, task="cluster", reward="own"), gamma=0.8)
    """

    def __init__(
        self, num_networks: int = 1, task: str = "power", reward: str = "shared", **settings: Any
    ) -> None:
        self._networks = FDCellFreeVecEnv(num_networks, checked_team_task(task), **settings)
        self._sharing = sharing = Sharing(self._networks.batch, reward)
        self._agents = len(sharing.team.names())
        super().__init__(
            num_networks * self._agents, sharing.observation_space(), sharing.team.entries().space()
        )
        self._returns, self._length = np.zeros(self.num_envs), 0

    def _rows(self, observations: Array) -> Array:
        return self._sharing.rows(observations).reshape(self.num_envs, -1)

    def seed(self, seed: int | None = None) -> list[int | None]:
        return [each for each in self._networks.seed(seed) for _ in range(self._agents)]

    def reset(self) -> Array:
        self._returns, self._length = np.zeros(self.num_envs), 0
        return self._rows(self._networks.reset())

    def step_async(self, actions: Array) -> None:
        self._actions = np.asarray(actions)

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        batch = self._networks.batch
        outcome: list[Any] = []
        if self._actions.size != (size := self.num_envs * int(np.prod(self.action_space.shape or ()))):
            raise UserError(f"Give an action for each of the {self.num_envs} agents, {size} numbers in all.")

        def step(action: Array) -> Arrays:
            outcome.extend(batch.step(action))
            return dict(outcome[-1])

        rewards, _ = self._sharing.step(self._actions.reshape(batch.num_envs, self._agents, -1), step)
        observations, _, terminated, truncated, info = outcome
        rows, rewards, is_over = (
            self._rows(observations),
            rewards.ravel(),
            bool(terminated[0] or truncated[0]),
        )
        shared = [{name: info[name].item(env) for name in SHARED_KEYS} for env in range(batch.num_envs)]
        infos: list[dict[str, Any]] = [dict(each) for each in shared for _ in range(self._agents)]
        self._returns += rewards
        self._length += 1
        if is_over:
            for agent_info, row, earned in zip(infos, rows, self._returns.tolist(), strict=True):
                agent_info |= {"terminal_observation": row, "episode": {"r": earned, "l": self._length}}
                agent_info["TimeLimit.truncated"] = not terminated[0]
            rows = self.reset()
        return rows, rewards.astype(np.float32), np.full(self.num_envs, is_over), infos

    def close(self) -> None:
        self._networks.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        value = getattr(self if attr_name.endswith("_space") else self._networks.batch, attr_name)
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        self._networks.set_attr(attr_name, value)

    def env_method(
        self, method_name: str, *args: object, indices: VecEnvIndices = None, **kwargs: object
    ) -> list[Any]:
        """Each agent gets the answer of its network."""
        answers = self._networks.env_method(method_name, *args, indices=None, **kwargs)
        return [answers[agent // self._agents] for agent in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return self._networks.env_is_wrapped(wrapper_class, 0) * len(list(self._get_indices(indices)))
