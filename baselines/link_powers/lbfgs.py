"""The policy `lbfgs`: quasi-Newton (L-BFGS-B) ascent on a smoothed reward."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from fdcf_gym.baselines.link_powers.rules import LinkPowerPolicy, reliance_levels
from fdcf_gym.model.consumption import w_per_carried_se, w_per_radiated_w
from fdcf_gym.model.link_problem import LinkPowerProblem
from fdcf_gym.model.objective import FAIR_OFFSET, objective_of, rate_of, running_mean
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.encoding import RATE_PER_UNIT
from fdcf_gym.tasks.link_powers.per_ap import step_reward

# A climb is a series of stages, each (smoothing width in bit/s/Hz, share of the rate floors' penalty that
# counts, share of all steps). The second climb starts with a weak penalty, and so may give up weak UEs.
_WITH_FLOORS = (
    ((0.1, 1, 0.2), (0.02, 1, 0.15), (0.004, 1, 0.15)),
    ((0.1, 0.1, 0.15), (0.03, 1, 0.2), (0.004, 1, 0.15)),
)
_LEAST_RATE = (((0.2, 1, 0.2), (0.04, 1, 0.3), (0.005, 1, 0.5)),)
_SMOOTH = (((1, 1, 1),),)
_LEAST_UL_AMPLITUDE = 1e-4
_QUIET_UL_LEVEL = 0.03  # of a second start, from which a climb often finds a better optimum in full duplex


class Past(NamedTuple):
    """What the UEs have had in an episode's earlier steps, on which the objective "fair" depends."""

    mean_rate: Array = np.zeros(())
    steps: int = 0


_FIRST_STEP = Past()


def _rounded_reward(
    problem: LinkPowerProblem, past: Past, rate: Array, width: float, penalty: float
) -> tuple[float, Array]:
    """The smoothed reward, before the prelog and the price of radiated power; and its gradient in `rate`."""
    scenario, objective = problem.scenario, objective_of(problem.scenario)
    if objective.spans_episode:
        se = FAIR_OFFSET + scenario.prelog * running_mean(past.mean_rate, rate, past.steps)
        return (past.steps + 1) * np.log(se).sum() / scenario.prelog, 1 / se
    fee = scenario.watt_price * w_per_carried_se(scenario) * problem.carriers if scenario.watt_price else 0
    return objective.rounded(rate, 1 - fee, width, penalty)


class _Climb:
    """One drop's problem, in variables that need only simple bounds.

    A point is z (K + 1, M), flattened, and then the UL amplitudes. An AP's amplitudes are its column of z
    over that column's norm. The extra row stands for unused power, so every point meets the AP budgets.
    """

    def __init__(self, problem: LinkPowerProblem, past: Past = _FIRST_STEP) -> None:
        self._past = past
        self._problem, (num_dl, num_aps) = problem, problem.links.shape
        self._shape, self._count = (num_dl + 1, num_aps), (num_dl + 1) * num_aps
        ul = np.ones(problem.scenario.num_ul)
        upper = np.where(np.append(problem.links, np.ones(num_aps)) > 0, np.inf, 0)
        lower = np.append(np.zeros(upper.size), _LEAST_UL_AMPLITUDE * ul)
        self.bounds = Bounds(lower, np.append(upper, ul))

    def point(self, level: Array) -> Array:
        shares, ul_level = self._problem.split(level)
        unused = np.maximum(1 - shares.sum(0), 0.01)
        return np.asarray(np.sqrt(np.concatenate([shares.ravel(), unused, ul_level])))

    def _amplitudes(self, point: Array) -> tuple[Array, Array, Array]:
        """The links' amplitudes (K, M), the norm of each AP's column (M,), and the UL amplitudes (L,)."""
        z = point[: self._count].reshape(self._shape)
        norm = np.sqrt((z * z).sum(0)) + 1e-100
        return z[:-1] / norm, norm, point[self._count :]

    def levels(self, point: Array) -> Array:
        amplitude, _, ul = self._amplitudes(point)
        return np.asarray(self._problem.join(amplitude**2, ul**2))

    def loss(self, point: Array, width: float, penalty: float) -> tuple[float, Array]:
        """Minus the smoothed reward at `point`, and its gradient."""
        problem, scenario = self._problem, self._problem.scenario
        amplitude, norm, ul = self._amplitudes(point)
        reception = problem.reception(amplitude**2, ul**2)
        value, slope = _rounded_reward(problem, self._past, rate_of(scenario, reception.sinr), width, penalty)
        slope = slope * scenario.time_share / math.log(2) * reception.sinr / (1 + reception.sinr)
        slopes = problem.slopes(reception, slope)
        price_per_w = scenario.watt_price * w_per_radiated_w(scenario) / scenario.prelog
        dl_price, ul_price = price_per_w * scenario.ap_budget_w, price_per_w * scenario.ul_budget_w
        value -= dl_price * (amplitude**2).sum() + ul_price * ul @ ul
        link_gradient = slopes.link_benefit - slopes.link_leak - 2 * amplitude * (slopes.link_harm + dl_price)
        radial = (link_gradient * amplitude).sum(0) / norm**2
        z_gradient = -radial * point[: self._count].reshape(self._shape)
        z_gradient[:-1] += link_gradient / norm
        ul_gradient = 2 * (slope[scenario.num_dl :] / ul - ul * (slopes.ul_harm + ul_price))
        return -value, -np.concatenate([z_gradient.ravel(), ul_gradient])


def lbfgs_levels(problem: LinkPowerProblem, steps: int, past: Past = _FIRST_STEP) -> Array:
    """One drop's levels, in about `steps` evaluations for each start. Never worse than `reliance`."""
    scenario, climb, candidates = problem.scenario, _Climb(problem, past), [reliance_levels(problem)]
    objective = objective_of(scenario)
    floor_penalty = objective.floor_penalty if scenario.min_rate else 0.0
    climbs = _WITH_FLOORS if floor_penalty else _SMOOTH if objective.is_sum_over_ues else _LEAST_RATE
    starts = [(candidates[0], stages) for stages in climbs]
    if climbs is _SMOOTH and scenario.num_ul:
        shares, ul_level = problem.split(candidates[0])
        starts.append((problem.join(shares, _QUIET_UL_LEVEL * ul_level), _SMOOTH[0]))
    if past.steps:  # the reward is then nearer a sum of rates, which has more local optima
        candidates.append(lbfgs_levels(problem, steps))
        starts.append((candidates[-1], _SMOOTH[0]))
    for level, stages in starts:
        for width, penalty, share in stages:
            options = {"maxfun": share * steps, "maxiter": math.ceil(share * steps), "ftol": 1e-9, "gtol": 0}
            start, smoothing = climb.point(level), (width, penalty * floor_penalty)
            result = minimize(
                climb.loss, start, smoothing, "L-BFGS-B", jac=True, bounds=climb.bounds, options=options
            )
            candidates.append(level := climb.levels(result.x))
    played = problem.playable(np.array(candidates))
    return np.asarray(played[np.nanargmax(step_reward(problem, played, *past))])


class Lbfgs(LinkPowerPolicy):
    follows = "sum", "min", "fair"
    steps = 800

    def _levels(self, problem: LinkPowerProblem) -> Array:
        return lbfgs_levels(problem, self.steps)

    def choose(self, fields: Arrays) -> Array:
        if not (self.scenario.ues_move and "mean_rate" in fields):
            return super().choose(fields)
        problems = [batch[env] for batch in self._problems_now() for env in range(len(batch.links))]
        actions = []
        for problem, mean_rate, progress in zip(
            problems, fields["mean_rate"], fields["progress"], strict=True
        ):
            past = Past(
                RATE_PER_UNIT * mean_rate.astype(float), round(progress.item() * self.spaces.episode_blocks)
            )
            actions.append(problem.to_action(lbfgs_levels(problem, self.steps, past)))
        return np.array(actions)
