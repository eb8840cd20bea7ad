"""What the power policies share."""

from abc import abstractmethod

import numpy as np

from fdcf_gym.baselines.pilots.heap import Heap
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.policies.base import Baseline
from fdcf_gym.policies.source import Env
from fdcf_gym.support.types import Array, Arrays


class PowerPolicy(Baseline):
    """Where the task asks for more than powers, all links stay on and the pilots are the heap's."""

    def __init__(self, env: Env, seed: int | None = None) -> None:
        super().__init__(env, seed)
        if self.spaces.task.looks_ahead:
            self.partners["pilots"] = Heap(env)

    @abstractmethod
    def _levels(self, problem: PowerProblem, parts: Arrays) -> Array:
        """(batch, U), for the problem that is observed."""

    def _links(self, parts: Arrays) -> Array:
        return np.ones(parts["ap_share"].shape, bool)

    def choose(self, parts: Arrays) -> Array:
        problem = self.spaces.problem(parts)
        return problem.to_action(self._levels(problem, parts))

    def _choices(self, parts: Arrays) -> Arrays:
        return super()._choices(parts) | {"links": self._links(parts)}
