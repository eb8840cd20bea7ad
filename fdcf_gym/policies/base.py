"""Stable-Baselines3's `predict`, for every built-in policy."""

from abc import ABC, abstractmethod
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from fdcf_gym.policies.source import Env, PolicySource
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.spaces import TaskSpaces


def spaces_of(env: Env) -> TaskSpaces:
    space = getattr(env, "single_observation_space", None) or getattr(env, "observation_space", None)
    return TaskSpaces.of(space)


class Policy(ABC):
    def __init__(self, env: Env, seed: int | None = None) -> None:
        self._env = env
        self.spaces = spaces_of(env)
        self.scenario = self.spaces.scenario

    @abstractmethod
    def _act(self, observations: Array) -> Array:
        """A batch of actions for a batch of observations."""

    def predict(
        self,
        observation: ArrayLike,
        state: object = None,
        episode_start: object = None,
        deterministic: bool = False,
    ) -> tuple[Array, object]:
        observed = self.spaces.checked_observation(observation)
        if not np.isfinite(observed).all():
            raise UserError("The observation holds NaN or infinity; it did not come from the environment.")
        actions = self._act(observed.reshape(-1, observed.shape[-1]))
        return actions.reshape(observed.shape[:-1] + self.spaces.entries.shape), state

    def _power_rule(self) -> PolicySource:
        """The powers that follow this policy's choices in its environment."""
        env = self._env
        if hasattr(env, "get_attr"):
            rules = env.get_attr("planning_rule")
        elif hasattr(env.unwrapped, "planning_rule"):
            rules = [env.unwrapped.planning_rule]
        else:
            rules = env.unwrapped.get_attr("planning_rule")
        return cast(PolicySource, rules[0])

    def _knowledge(self, parts: Arrays) -> list[Arrays]:
        """One `knowledge()` for each observation, from any kind of environment."""
        env, batch = self._env, len(next(iter(parts.values())))
        if hasattr(env, "env_method"):
            known = env.env_method("knowledge")
        elif hasattr(env.unwrapped, "knowledge"):
            known = env.unwrapped.knowledge()
        else:
            known = env.unwrapped.call("knowledge")
        each = [known] if isinstance(known, dict) else list(known)
        if len(each) != batch:
            raise UserError(
                f"This policy reads its environment's knowledge(), so it takes that environment's "
                f"{len(each)} observation(s), not {batch}. Make it with the environment that it will act in."
            )
        return each


class Baseline(Policy):
    """Takes one decision. Where its task asks for more, its `partners` take those."""

    def __init__(self, env: Env, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self.partners: dict[str, Baseline] = {}

    @abstractmethod
    def choose(self, parts: Arrays) -> Array:
        """A batch of choices, as actions of the decision's own task, from the parts of the observations."""

    def _choices(self, parts: Arrays) -> Arrays:
        own = {self.spaces.task.lead.name: self.choose(parts)}
        return own | {name: partner.choose(parts) for name, partner in self.partners.items()}

    def _act(self, observations: Array) -> Array:
        parts = self.spaces.observed.split(observations)
        return self.spaces.action_for(self._choices(parts), parts)
