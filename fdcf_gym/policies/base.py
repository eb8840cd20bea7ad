"""Stable-Baselines3's `predict`, and the parts of an action that a policy does not choose."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from fdcf_gym.model.pilots import heap_assignment
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.spaces import TaskSpaces


def spaces_of(env: Any) -> TaskSpaces:
    space = getattr(env, "single_observation_space", None) or getattr(env, "observation_space", None)
    return TaskSpaces.of(space)


class Policy(ABC):
    def __init__(self, env: Any, seed: int | None = None) -> None:
        self._env = env
        self.spaces = spaces_of(env)
        self.scenario = self.spaces.scenario

    @abstractmethod
    def _act(self, observations: Array) -> Array:
        """A batch of actions for a batch of observations."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Array, Any]:
        observed = self.spaces.checked_observation(observation)
        if not np.isfinite(observed).all():
            raise UserError("The observation holds NaN or infinity; it did not come from the environment.")
        actions = self._act(observed.reshape(-1, observed.shape[-1]))
        return actions.reshape(observed.shape[:-1] + self.spaces.action_shape), state

    def _knowledge(self, batch: int) -> list[Arrays]:
        """One `knowledge()` for each observation, from any kind of environment."""
        env = self._env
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


class PowerPolicy(Policy):
    """Chooses powers. Where the task asks for more, all links stay on and pilots follow `assign_pilots`."""

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self.assign_pilots: Callable[[Scenario, Array], Array] = heap_assignment

    @abstractmethod
    def _levels(self, problem: PowerProblem, parts: Arrays) -> Array:
        """(batch, U). `problem` has all links on."""

    def _links(self, parts: Arrays) -> Array:
        return np.ones(parts["ap_share"].shape, bool)

    def _act(self, observations: Array) -> Array:
        parts = self.spaces.observed.split(observations)
        problem = self.spaces.problem(parts)
        action = {"power": problem.to_action(self._levels(problem, parts))}
        if self.spaces.task == "power":
            return action["power"]
        action["links"] = np.where(self._links(parts), 1, -1)
        if self.spaces.task == "joint":
            pilots = np.array([self.assign_pilots(self.scenario, beta) for beta in self.spaces.beta(parts)])
            action["pilot_scores"] = np.where(pilots[..., None] == np.arange(self.scenario.num_pilots), 1, -1)
        return self.spaces.acted.join(action, len(observations))
