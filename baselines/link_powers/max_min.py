"""The policy `max-min` for links: the largest SINR that the UEs of one direction can all have at once."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from fdcf_gym.baselines.link_powers.lbfgs import Lbfgs, lbfgs_levels
from fdcf_gym.baselines.link_powers.rules import LinkPowerPolicy
from fdcf_gym.model.link_problem import LinkPowerProblem
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.errors import warn
from fdcf_gym.support.types import Array

_TOLERANCE = 1e-3  # of the SINR, relative
_MAX_SOLVES, _MAX_UPLINK_ROUNDS = 40, 10_000


class _ConeProgram:
    """The least peak power of an AP at which every UE with a link reaches a given SINR."""

    def __init__(self, problem: LinkPowerProblem, start: Array) -> None:
        import cvxpy

        cp: Any = cvxpy  # its atoms are not typed
        self._amplitude = amplitude = cp.Variable(problem.links.shape, nonneg=True)
        self._root_sinr = cp.Parameter(nonneg=True)
        peak, ap_amplitude = cp.Variable(), cp.Variable(amplitude.shape[1])
        only_links = cp.multiply(1 - problem.links, amplitude) == 0
        limits = [cp.SOC(ap_amplitude, amplitude), ap_amplitude <= peak, only_links]
        # Rows of about 1 keep the solver accurate, where powers over the noise span many decades.
        scales = problem.reception(*problem.split(start)).disturbance ** -0.5
        for ue in np.flatnonzero(problem.links.any(1)):
            spread = np.sqrt(problem.dl_variance[ue])
            scattered = cp.multiply(spread, ap_amplitude[None] if len(spread) == 1 else amplitude)
            disturbance = [np.ones(1), cp.vec(scattered, "C")]
            for stream, place in zip(*np.nonzero(problem.dl_mates[:, 1:, ue]), strict=True):
                mean = problem.dl_mean[stream, place + 1]
                disturbance.append(np.stack([mean.real, mean.imag]) @ amplitude[stream])
            signal = problem.dl_mean[ue, 0].real @ amplitude[ue]
            limits.append(cp.SOC(scales[ue] * signal, self._root_sinr * scales[ue] * cp.hstack(disturbance)))
        self._problem, self._cp = cp.Problem(cp.Minimize(peak), limits), cp

    def solve(self, sinr: float) -> Array | None:
        """The power shares (K, M) that reach `sinr`, or None if the AP budgets do not allow it.

        Raises ArithmeticError if the solver cannot tell.
        """
        self._root_sinr.value = sinr**0.5
        try:
            with warnings.catch_warnings(action="ignore"):  # an inaccurate answer is judged by its true rates
                self._problem.solve("CLARABEL")
        except self._cp.SolverError as error:
            raise ArithmeticError(error) from None
        if "infeasible" in self._problem.status:
            return None
        if "optimal" not in self._problem.status:
            raise ArithmeticError(self._problem.status)
        return np.asarray(self._amplitude.value**2) if self._problem.value <= 1 else None


def uplink_levels(problem: LinkPowerProblem) -> Array:
    """One drop's UL levels, with the best decoding weights for them. UEs that no AP hears are left out.

    Each round divides a UE's power by its SINR, and scales all until one is at its budget. That leads to
    equal SINRs, and the best common SINR always lies between the least and the greatest.
    """
    level = np.ones(problem.scenario.num_ul)
    is_heard = problem.reception(*problem.split(level)).sinr > 0
    level *= is_heard
    for _ in range(_MAX_UPLINK_ROUNDS):
        sinr = problem.reception(*problem.split(level)).sinr[is_heard]
        if sinr.max(initial=0) <= sinr.min(initial=np.inf) * (1 + _TOLERANCE):
            return level
        level[is_heard] /= sinr
        level /= level.max()
    gap = sinr.max() / sinr.min() - 1
    warn(f"max-min's powers on this drop are only known to be within {gap:.1%} of the best SINR.")
    return level


def downlink_levels(problem: LinkPowerProblem) -> Array:
    """One drop's DL levels, by bisection on the SINR up from `lbfgs`'s. UEs with no link are left out."""
    is_served = problem.links.any(1)

    def least_sinr(level: Array) -> float:
        return float(problem.reception(*problem.split(level)).sinr[is_served].min(initial=np.inf))

    best = lbfgs_levels(problem, Lbfgs.steps)
    if not is_served.any():
        return best
    program, low, high = _ConeProgram(problem, best), max(least_sinr(best), 1e-12), np.inf
    for solves in range(_MAX_SOLVES):
        sinr = (low * high) ** 0.5 if high < np.inf else low * (1 + 0.02 * 4**solves)
        try:
            shares = program.solve(sinr)
        except ArithmeticError as error:
            gap = high / low - 1
            reach = f"within {gap:.1%} of the best SINR" if gap < np.inf else "not known to be the best"
            warn(f"max-min's solver failed ({error}). Its powers on this drop are {reach}.")
            break
        if shares is None:
            high = sinr
        else:
            low, level = sinr, problem.playable(shares.ravel() / shares.sum(0).max())
            best = max(best, level, key=least_sinr)
        if high < low * (1 + _TOLERANCE):
            break
    if least_sinr(best) < low * (1 - 10 * _TOLERANCE):
        warn(
            f"max-min's powers on this drop are {1 - least_sinr(best) / low:.1%} under the best SINR, which "
            "needs smaller shares than an action can ask for, or a more accurate solver."
        )
    return best


class MaxMin(LinkPowerPolicy):
    follows, is_slow = ("min",), True

    @classmethod
    def why_unsupported(cls, scenario: Scenario) -> str:
        if scenario.num_dl and scenario.num_ul:
            return "is exact only for a network with one direction. Use 'lbfgs' with objective='min'."
        return ""

    def _levels(self, problem: LinkPowerProblem) -> Array:
        if not problem.scenario.num_dl:
            return uplink_levels(problem)
        scenario = replace(problem.scenario, objective="min", watt_price=0)
        return downlink_levels(replace(problem, scenario=scenario))
