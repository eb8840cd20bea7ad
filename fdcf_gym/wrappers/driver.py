"""Stepping a single environment, a Gymnasium vector, a `VecEnv` or a parallel environment in one way."""

import inspect
from typing import Any

import gymnasium as gym
import numpy as np

from fdcf_gym.envs.base import BaseEnv
from fdcf_gym.envs.runner import Runner
from fdcf_gym.policies.access import layers, library_name
from fdcf_gym.policies.source import Env, Predictor, asker
from fdcf_gym.support.types import Array

_MASKS = "action_masks"  # sb3-contrib's name, both for the environment's method and for `predict`'s keyword


class Driver:
    """One `reset` and `step` for every kind of environment, with access to the simulators inside."""

    def __init__(self, env: Env) -> None:
        self._env, self._is_vec_env = env, hasattr(env, "env_method")
        self.runners: list[Runner] = [layer.runner for layer in layers(env) if isinstance(layer, BaseEnv)]
        self.batch = sum(runner.batch for runner in self.runners)
        self.is_single = not (self._is_vec_env or isinstance(env, gym.vector.VectorEnv))
        self.is_bare = isinstance(env, BaseEnv) and bool(library_name(env))

    def start_logs(self) -> None:
        for runner in self.runners:
            runner.log = []

    def reset(self, seed: int | None = None) -> Any:
        """Reset environment i with seed + i, start the simulators' logs, and return the observation."""
        self.start_logs()
        if not self._is_vec_env:
            return self._env.reset(seed=seed)[0]
        if seed is not None:
            self._env.seed(seed)
        return self._env.reset()

    def step(self, action: object) -> tuple[Any, Any, bool]:
        """The observation, the reward, and whether an episode has ended."""
        observation, reward, *ends, _ = self._env.step(action)
        return observation, reward, any(end if isinstance(end, bool) else np.any(end) for end in ends)

    def has_reset_itself(self) -> bool:
        return all(runner.log and runner.log[-1].action is None for runner in self.runners)


def has_masks(env: Env) -> bool:
    return any(hasattr(type(layer), _MASKS) or _MASKS in vars(layer) for layer in layers(env))


def _masks(env: Env) -> Array:
    if hasattr(env, "env_method"):
        return np.stack(env.env_method(_MASKS))
    mask_layers = [layer for layer in layers(env) if hasattr(layer, _MASKS)]
    if isinstance(env, gym.vector.VectorEnv) and not isinstance(mask_layers[0], gym.vector.VectorEnv):
        return np.stack(env.unwrapped.call(_MASKS))  # type: ignore[attr-defined]
    return np.asarray(mask_layers[0].action_masks())


class Masked:
    """Gives a policy the actions that its environment allows now, as `MaskablePPO` needs."""

    def __init__(self, policy: Predictor, env: Env) -> None:
        self.policy, self._env = policy, env

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: Array | None = None,
    ) -> tuple[Any, Any]:
        ask, masks = asker(self.policy), _masks(self._env) if action_masks is None else action_masks
        keywords = {"state": state, "episode_start": episode_start, "deterministic": deterministic}
        try:
            return ask(observation, action_masks=masks, **keywords)
        except TypeError as error:  # it hands its keywords on to a model that takes no masks
            if _MASKS not in str(error) or _MASKS in inspect.signature(self.policy.predict).parameters:
                raise
            return ask(observation, **keywords)


class AsRows:
    """A parallel environment as a single one, whose observation and action have a row for each agent."""

    def __init__(self, env: Env) -> None:
        self.env = env

    def _rows(self, observations: dict[str, Array]) -> Array:
        return np.stack([observations[agent] for agent in self.env.possible_agents])

    def reset(self, seed: int) -> tuple[Array, None]:
        return self._rows(self.env.reset(seed=seed)[0]), None

    def step(self, rows: Array) -> tuple[Array, None, bool, None]:
        agents = self.env.possible_agents
        actions = dict(
            zip(agents, rows.reshape(len(rows), *self.env.action_space(agents[0]).shape), strict=True)
        )
        return self._rows(self.env.step(actions)[0]), None, not self.env.agents, None
