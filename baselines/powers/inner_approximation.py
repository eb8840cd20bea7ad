"""The paper's Algorithm 2, steps 1 to 8: power control by inner approximation, on cvxpy."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import cvxpy
import numpy as np

from fdcf_gym.model.objective import OUTAGE_TOLERANCE, floor_sinr, penalised
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Shapes

cp: Any = cvxpy  # its atoms are not typed

_MAX_PASSES = 200
_MIN_GAIN_NATS = 1e-3
_LOWEST_OF_START = 1e-6
_SOLVERS: tuple[dict[str, str | float], ...] = (
    {"solver": "CLARABEL"},
    {"solver": "SCS", "eps": 1e-7, "max_iters": 20_000},
)


class Solution(NamedTuple):
    level: Array
    feasible: bool  # whether all floors could be met
    objective: list[float]  # in bit/s/Hz before the prelog: at the start, then after each pass


def least_levels(problem: PowerProblem) -> Array | None:
    """The least levels that meet every floor, or None if no levels within the limits do."""
    if not (problem.snr > 0).all():
        return None
    target = floor_sinr(problem.scenario) / problem.snr
    try:
        level: Array = np.linalg.solve(np.eye(target.size) - target[:, None] * problem.inr, target)
    except np.linalg.LinAlgError:
        return None
    return level if (level > 0).all() and (problem.limit_rows() @ level <= 1).all() else None


class _Pass:
    """One pass's convex problem, compiled once. Its variable is each power over its current value.

    The paper's bound h_fr(√x, ψ) then reads `SINR ≥ γ (2 √change - ψ / ψ₀)`, with γ the current SINR.
    """

    def __init__(self, scenario: Scenario, hard_floors: bool) -> None:
        self._scenario = scenario
        ues, num_dl = scenario.num_ues, scenario.num_dl
        self._change = change = cp.Variable(ues)
        shapes: Shapes = dict.fromkeys(("offset", "level", "lowest", "nats", "floor_offset"), (ues,))
        shapes |= dict.fromkeys(("slope", "floor_slope"), (ues, ues))
        shapes["ap_use"] = scenario.num_aps, max(num_dl, 1)
        self._parameters = parameters = {name: cp.Parameter(shape) for name, shape in shapes.items()}
        parameters["root"] = cp.Parameter(ues, nonneg=True)

        signal = cp.multiply(parameters["root"], cp.sqrt(change))
        gained_nats = cp.log(parameters["offset"] + signal - parameters["slope"] @ change)
        constraints = [cp.multiply(parameters["level"], change) <= 1, change >= parameters["lowest"]]
        if num_dl:
            constraints.append(parameters["ap_use"] @ change[:num_dl] <= 1)
        if hard_floors:
            constraints.append(parameters["floor_slope"] @ change >= parameters["floor_offset"])
            objective = cp.sum(gained_nats)
        else:
            gained = cp.Variable(ues)
            constraints.append(gained <= gained_nats)
            shortfall = cp.pos(np.log1p(floor_sinr(scenario)) - parameters["nats"] - gained)
            objective = cp.sum(gained - scenario.qos_penalty * shortfall)
        self._problem = cp.Problem(cp.Maximize(objective), constraints)
        for parameter in parameters.values():
            parameter.value = np.ones(parameter.shape)
        with warnings.catch_warnings(action="ignore"):  # advice on compile time, for large networks
            self._problem.get_problem_data(_SOLVERS[0]["solver"])

    def candidates(self, problem: PowerProblem, level: Array, lowest: Array) -> Iterator[Array]:
        """Yield the next levels as Clarabel finds them and then, if the caller wants more, as SCS does."""
        disturbance = problem.disturbance(level)
        sinr = problem.snr * level / disturbance
        shares = problem.inr * level / disturbance[:, None]
        weight, floor = sinr / (1 + sinr), floor_sinr(self._scenario)
        # Each row is divided by its current size, which keeps every coefficient within [-2, 2].
        over_floor = floor / np.maximum(sinr, max(floor, 1e-300))
        values = {
            "offset": 1 / (1 + sinr) - weight / disturbance,
            "root": 2 * weight,
            "slope": weight[:, None] * shares,
            "level": level,
            "lowest": lowest / np.maximum(level, lowest),  # a UE with no AP has the level 0
            "nats": np.log1p(sinr),
            "floor_slope": np.eye(level.size) - over_floor[:, None] * shares,
            "floor_offset": over_floor / disturbance,
        }
        if self._scenario.num_dl:
            values["ap_use"] = problem.ap_share.T * level[: self._scenario.num_dl]
        for name, value in values.items():
            self._parameters[name].value = value
        for options in _SOLVERS:
            try:
                with warnings.catch_warnings(action="ignore"):  # a rough answer is judged by its true rates
                    self._problem.solve(warm_start=False, **options)  # so no block depends on an earlier one
            except cp.SolverError:
                continue
            change = self._change.value
            if change is not None and np.isfinite(change).all():
                yield problem.within_limits(np.maximum(level * change, lowest))


class InnerApproximation:
    """The paper's power solver, built once for a scenario and then used for each of its blocks."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._passes = {hard: _Pass(scenario, hard) for hard in (True, False)}

    def __reduce__(self) -> tuple[type, tuple[Scenario]]:
        return type(self), (self._scenario,)  # a solver that has run does not pickle, and remembers nothing

    def solve(self, problem: PowerProblem) -> Solution:
        scenario = self._scenario
        least = least_levels(problem) if scenario.min_rate > 0 else None
        hard_floors = least is not None
        if least is not None:
            level = least / (problem.limit_rows() @ least).max()
        else:
            level = np.maximum(problem.in_proportion(1.0), 1e-30)  # a dead stream still needs a scale
        lowest = _LOWEST_OF_START * level

        def score(candidate: Array) -> float:
            rate = problem.rates(candidate)
            if not hard_floors:
                return float(penalised(scenario, rate).sum())
            return float(rate.sum()) if rate.min() >= scenario.min_rate - OUTAGE_TOLERANCE / 2 else -np.inf

        min_gain = _MIN_GAIN_NATS / np.log(2)
        objective = [score(level)]
        for _ in range(_MAX_PASSES):
            best = objective[-1]
            for candidate in self._passes[hard_floors].candidates(problem, level, lowest):
                value = score(candidate)
                if value >= best:
                    level, best = candidate, value
                if value > best - min_gain:  # otherwise the solver went astray, and the next one tries
                    break
            objective.append(best)
            if best - objective[-2] < min_gain:
                break
        return Solution(level, hard_floors or scenario.min_rate == 0, objective)
