"""The policy `newton`: a compiled solver of whichever objective is set."""

import math

import numpy as np

from fdcf_gym.baselines.powers.base import PowerPolicy
from fdcf_gym.baselines.powers.interior_point import ALL_STAGES, solve_batch, solve_served
from fdcf_gym.baselines.powers.max_min import max_min_levels
from fdcf_gym.model.consumption import w_per_radiated_w
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.support.jit import run_split
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.encoding import expand

_TRAFFIC_STAGES = 2  # the solver's later stages change too little to save a packet
_OVER_BACKLOG_NATS = 0.03  # a margin for the smoothing, since a packet one bit short is not delivered


class Newton(PowerPolicy):
    needs_only_problem, is_compiled = True, True
    follows = "sum", "min", "fair", "deadline"
    on_learning_curve = True

    def levels(self, problem: PowerProblem, fields: Arrays) -> Array:
        scenario, objective = self.scenario, self.spaces.objective
        if not objective.is_sum_over_ues:  # the least rate has an exact solution
            return np.array([max_min_levels(problem.at(env)) for env in range(len(problem.snr))])
        nats_per_se, shape = math.log(2) / (scenario.prelog * scenario.time_share), problem.snr.shape
        levels, weights = np.zeros(shape), self.spaces.world.rate_weights(fields)
        price = nats_per_se * scenario.watt_price * w_per_radiated_w(scenario)
        costs = price * problem.cap_w if price else np.zeros(shape)
        if scenario.has_traffic:  # min(SE, backlog) is minus a floor's shortfall, up to a constant
            floors = nats_per_se * expand(fields["backlog"]) + _OVER_BACKLOG_NATS
            solver, stages, terms = solve_served, _TRAFFIC_STAGES, (np.zeros(shape), costs, floors, weights)
        else:
            floors = np.full(shape, scenario.min_rate / scenario.time_share * math.log(2))
            solver, stages = solve_batch, ALL_STAGES
            terms = weights, costs, floors, np.full(shape, objective.floor_penalty)
        coupling, threads = (problem.snr, problem.inr, problem.ap_share), min(self.threads, len(levels))
        run_split(solver, len(levels), threads, coupling, terms, stages, levels, work=scenario.num_ues**3)
        return levels
