"""The policy `lbfgs`: a quasi-Newton climb on the reward, with its corners rounded."""

import math

import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.special import expit, logsumexp, softmax

from fdcf_gym.baselines.link_powers.rules import LinkPowerPolicy, reliance_levels
from fdcf_gym.model.consumption import w_per_carried_se, w_per_radiated_w
from fdcf_gym.model.link_problem import LinkPowerProblem
from fdcf_gym.model.objective import FAIR_OFFSET, rate_of
from fdcf_gym.support.types import Array

# Each climb's stages: how widely corners are rounded, in bit/s/Hz; the share of the floors' penalty that
# counts; and the share of all steps. The second climb lets floors go at first, and so may give up weak UEs.
_WITH_FLOORS = (
    ((0.1, 1, 0.2), (0.02, 1, 0.15), (0.004, 1, 0.15)),
    ((0.1, 0.1, 0.15), (0.03, 1, 0.2), (0.004, 1, 0.15)),
)
_LEAST_RATE = (((0.2, 1, 0.2), (0.04, 1, 0.3), (0.005, 1, 0.5)),)
_SMOOTH = (((1, 1, 1),),)
_LEAST_UL_AMPLITUDE = 1e-4
_QUIET_UL_LEVEL = 0.03  # of a second start, from which a climb often finds a better optimum in full duplex


def _rounded_reward(
    problem: LinkPowerProblem, rate: Array, width: float, penalty: float
) -> tuple[float, Array]:
    """The reward before the prelog and the price of radiating, and its slope in each rate."""
    scenario = problem.scenario
    if scenario.objective == "min":
        return -width * logsumexp(-rate / width), softmax(-rate / width)
    if scenario.objective == "fair":
        se = FAIR_OFFSET + scenario.prelog * rate
        return np.log(se).sum() / scenario.prelog, 1 / se
    kept = (
        1 - scenario.watt_price * w_per_carried_se(scenario) * problem.carriers if scenario.watt_price else 1
    )
    short = (scenario.min_rate - rate) / width
    return (kept * rate - penalty * width * np.logaddexp(0, short)).sum(), kept + penalty * expit(short)


class _Climb:
    """An AP's amplitudes are z / ‖z‖, where z has one more entry for unused power. So no budget binds."""

    def __init__(self, problem: LinkPowerProblem) -> None:
        self._problem, (num_dl, num_aps) = problem, problem.links.shape
        self._shape, self._count = (num_dl + 1, num_aps), (num_dl + 1) * num_aps
        ul = np.ones(problem.scenario.num_ul)
        most = np.where(np.append(problem.links, np.ones(num_aps)) > 0, np.inf, 0)
        self.bounds = Bounds(np.append(0 * np.isfinite(most), _LEAST_UL_AMPLITUDE * ul), np.append(most, ul))

    def point(self, level: Array) -> Array:
        shares, ul_level = self._problem.split(level)
        unused = np.maximum(1 - shares.sum(0), 0.01)
        return np.asarray(np.sqrt(np.concatenate([shares.ravel(), unused, ul_level])))

    def _amplitudes(self, point: Array) -> tuple[Array, Array, Array]:
        z = point[: self._count].reshape(self._shape)
        norm = np.sqrt((z * z).sum(0)) + 1e-100
        return z[:-1] / norm, norm, point[self._count :]

    def levels(self, point: Array) -> Array:
        amplitude, _, ul = self._amplitudes(point)
        return np.asarray(self._problem.join(amplitude**2, ul**2))

    def loss(self, point: Array, width: float, penalty: float) -> tuple[float, Array]:
        problem, scenario = self._problem, self._problem.scenario
        amplitude, norm, ul = self._amplitudes(point)
        reception = problem.reception(amplitude**2, ul**2)
        value, slope = _rounded_reward(problem, rate_of(scenario, reception.sinr), width, penalty)
        slope = slope * scenario.time_share / math.log(2) * reception.sinr / (1 + reception.sinr)
        slopes, per_w = (
            problem.slopes(reception, slope),
            scenario.watt_price * w_per_radiated_w(scenario) / scenario.prelog,
        )
        dl_price, ul_price = per_w * scenario.ap_budget_w, per_w * scenario.ul_budget_w
        value -= dl_price * (amplitude**2).sum() + ul_price * ul @ ul
        of_links = slopes.link_benefit - slopes.link_leak - 2 * amplitude * (slopes.link_harm + dl_price)
        along = (of_links * amplitude).sum(0) / norm**2
        of_z = -along * point[: self._count].reshape(self._shape)
        of_z[:-1] += of_links / norm
        of_ul = 2 * (slope[scenario.num_dl :] / ul - ul * (slopes.ul_harm + ul_price))
        return -value, -np.concatenate([of_z.ravel(), of_ul])


def lbfgs_levels(problem: LinkPowerProblem, steps: int) -> Array:
    """One drop's levels, in about `steps` evaluations a start. It never ends under `reliance`."""
    scenario, climb, found = problem.scenario, _Climb(problem), [reliance_levels(problem)]
    has_floors = scenario.objective == "sum" and scenario.qos_penalty and scenario.min_rate
    climbs = _WITH_FLOORS if has_floors else _LEAST_RATE if scenario.objective == "min" else _SMOOTH
    starts = [(found[0], stages) for stages in climbs]
    if climbs is _SMOOTH and scenario.num_ul:
        shares, ul_level = problem.split(found[0])
        starts.append((problem.join(shares, _QUIET_UL_LEVEL * ul_level), _SMOOTH[0]))
    for level, stages in starts:
        for width, penalty, share in stages:
            options = {"maxfun": share * steps, "maxiter": math.ceil(share * steps), "ftol": 1e-9, "gtol": 0}
            given = width, penalty * scenario.qos_penalty * bool(has_floors)
            result = minimize(
                climb.loss, climb.point(level), given, "L-BFGS-B", True, bounds=climb.bounds, options=options
            )
            found.append(level := climb.levels(result.x))
    played = problem.playable(np.array(found))
    return np.asarray(played[np.nanargmax(problem.reward(played))])


class Lbfgs(LinkPowerPolicy):
    follows = "sum", "min", "fair"
    steps = 800

    def _levels(self, problem: LinkPowerProblem) -> Array:
        return lbfgs_levels(problem, self.steps)
