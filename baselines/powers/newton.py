"""The policy `newton`: a compiled solver of whichever objective is set."""

import math
from typing import Any

import numpy as np

from fdcf_gym.baselines.powers.interior_point import solve_batch
from fdcf_gym.baselines.powers.max_min import max_min_levels
from fdcf_gym.model.objective import fair_weights
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.policies.base import PowerPolicy
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.spaces import RATE_PER_UNIT


class Newton(PowerPolicy):
    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        if self.scenario.objective != "min":
            self._act(
                np.zeros((1, self.spaces.observed.size), np.float32)
            )  # so no decision pays for compiling

    def _levels(self, problem: PowerProblem, parts: Arrays) -> Array:
        scenario = self.scenario
        if scenario.objective == "min":  # this one has an exact solution
            return np.array([max_min_levels(problem.at(env)) for env in range(len(problem.snr))])
        if scenario.objective == "fair":
            weights, penalty = fair_weights(scenario, RATE_PER_UNIT * parts["mean_rate"].astype(float)), 0.0
            weights /= weights.mean(-1, keepdims=True)
        else:
            weights, penalty = np.ones_like(problem.snr), scenario.qos_penalty
        floor_nats = scenario.min_rate / scenario.time_share * math.log(2)
        return solve_batch(problem.snr, problem.inr, problem.ap_share, weights, floor_nats, penalty)
