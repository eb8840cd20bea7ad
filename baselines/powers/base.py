"""What the power policies share."""

from abc import abstractmethod

import numpy as np

from fdcf_gym.baselines.pilots.rules import Heap
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.policies.base import Baseline
from fdcf_gym.policies.source import Env
from fdcf_gym.support.types import Array, Arrays


class PowerPolicy(Baseline):
    """The base of the power baselines. In a joint task, all links stay on and `heap` assigns the pilots."""

    is_compiled = False  # if so it decides once when it is made, so that no decision pays for compiling

    def __init__(self, env: Env, seed: int | None = None) -> None:
        super().__init__(env, seed)
        if self.spaces.task.looks_ahead:
            self.partners["pilots"] = Heap(env)
        if self.is_compiled:
            self._act(np.zeros((1, self.spaces.observed.size), np.float32))

    @abstractmethod
    def levels(self, problem: PowerProblem, fields: Arrays) -> Array:
        """The levels (batch, U) for a batch of problems: each stream's power over its `cap_w`."""

    def solve_first_block(self, problem: PowerProblem) -> Array:
        """The levels (batch, U) for a batch of problems, before any UE has had a rate."""
        fields = {"mean_rate": np.zeros(problem.snr.shape)}
        if problem.carriers is not None:
            fields["carriers"] = problem.carriers / self.scenario.num_aps
        return np.asarray(problem.within_limits(self.levels(problem, fields)))

    def _links(self, fields: Arrays) -> Array:
        return np.ones(fields["ap_share"].shape, bool)

    def choose(self, fields: Arrays) -> Array:
        problem = self.spaces.problem(fields)
        return np.asarray(problem.to_action(self.levels(problem, fields)))

    def _choices(self, fields: Arrays) -> Arrays:
        return super()._choices(fields) | {"links": self._links(fields)}
