"""The policy `newton`: a compiled solver of whichever objective is set."""

import math

import numpy as np

from fdcf_gym.baselines.powers.base import PowerPolicy
from fdcf_gym.baselines.powers.interior_point import solve_batch
from fdcf_gym.baselines.powers.max_min import max_min_levels
from fdcf_gym.model.consumption import w_per_radiated_w
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.policies.source import Env
from fdcf_gym.support.jit import run_split
from fdcf_gym.support.types import Array, Arrays


class Newton(PowerPolicy):
    def __init__(self, env: Env, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._act(np.zeros((1, self.spaces.observed.size), np.float32))  # so no decision pays for compiling

    def _levels(self, problem: PowerProblem, fields: Arrays) -> Array:
        scenario, objective = self.scenario, self.spaces.objective
        if scenario.objective == "min":  # the least rate has an exact solution
            return np.array([max_min_levels(problem.at(env)) for env in range(len(problem.snr))])
        floor_nats = scenario.min_rate / scenario.time_share * math.log(2)
        weights, penalty = objective.rate_weights(fields), objective.floor_penalty
        nats_per_reward = math.log(2) / (scenario.prelog * scenario.time_share)
        costs = nats_per_reward * scenario.watt_price * w_per_radiated_w(scenario) * problem.cap_w
        levels, given = np.empty(costs.shape), (problem.snr, problem.inr, problem.ap_share)
        arguments = given, weights, costs, floor_nats, penalty, levels
        run_split(
            solve_batch, len(levels), min(self.threads, len(levels)), *arguments, work=scenario.num_ues**3
        )
        return levels
