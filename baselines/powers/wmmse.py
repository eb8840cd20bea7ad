"""The policy `wmmse` (Shi, Razaviyayn, Luo and He, 2011), with a multiplier for each AP's budget."""

import math

import numpy as np

from fdcf_gym.baselines.powers.base import PowerPolicy
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.support.jit import compiled
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.spaces import TaskSpaces

_MAX_ROUNDS = 2000  # at high SINR each round moves little
_ENOUGH_NATS = 1e-6  # a round that gains less is the last
_MAX_SWEEPS = 200
_BUDGET_TOLERANCE = 1e-7
_TINY = 1e-150


@compiled
def _fit_budgets(top: Array, bottom: Array, ap_share: Array, multipliers: Array, level: Array) -> None:
    """Set the DL levels to (top / (bottom + ap_share @ multipliers))², within the AP budgets.

    Each AP's Lagrange multiplier is found by Newton steps, in place.
    """
    num_dl, num_aps = ap_share.shape
    for k in range(num_dl):
        for m in range(num_aps):
            bottom[k] += ap_share[k, m] * multipliers[m]
        level[k] = (top[k] / bottom[k]) ** 2
    peak = 1.0
    for sweep in range(_MAX_SWEEPS + 1):
        moved, peak = False, 1.0
        for m in range(num_aps):
            use = fall = 0.0
            for k in range(num_dl):
                use += ap_share[k, m] * level[k]
            peak = max(peak, use)
            if sweep == _MAX_SWEEPS or abs(use - 1) < _BUDGET_TOLERANCE or (use < 1 and multipliers[m] == 0):
                continue
            for k in range(num_dl):
                fall += ap_share[k, m] ** 2 * level[k] / bottom[k]
            # 1 / sqrt(use) is nearly linear in the multiplier.
            step = max(use * (math.sqrt(use) - 1) / fall, -multipliers[m]) if fall > 0 else -multipliers[m]
            multipliers[m], moved = multipliers[m] + step, True
            for k in range(num_dl):
                bottom[k] = max(bottom[k] + ap_share[k, m] * step, _TINY)
                level[k] = (top[k] / bottom[k]) ** 2
        if not moved:
            break
    for k in range(num_dl):
        level[k] /= peak


@compiled
def improve(snr: Array, inr: Array, ap_share: Array, weights: Array, level: Array, rounds: int) -> None:
    """Run up to `rounds` WMMSE iterations on one block's levels, in place."""
    size, multipliers = snr.size, np.zeros(ap_share.shape[1])
    top, bottom, before = np.empty(size), np.empty(size), -np.inf
    for _ in range(rounds):
        value = 0.0
        bottom[:] = _TINY
        for i in range(size):
            disturbance, signal = 1.0, snr[i] * level[i]
            for j in range(size):
                disturbance += inr[i, j] * level[j]
            value += weights[i] * math.log1p(signal / disturbance)
            receiver = math.sqrt(signal) / (signal + disturbance)
            weight = weights[i] * (1 + signal / disturbance)
            top[i] = weight * receiver * math.sqrt(snr[i])
            bottom[i] += weight * receiver * receiver * snr[i]
            for j in range(size):
                bottom[j] += weight * receiver * receiver * inr[i, j]
        if value - before < _ENOUGH_NATS:
            break
        before = value
        _fit_budgets(top, bottom, ap_share, multipliers, level)
        for j in range(ap_share.shape[0], size):
            level[j] = min((top[j] / bottom[j]) ** 2, 1.0)


def wmmse_levels(spaces: TaskSpaces, problem: PowerProblem, fields: Arrays) -> Array:
    """The levels (batch, U) that the algorithm reaches from equal power."""
    levels = problem.in_proportion(1.0)
    weights = np.ones(levels.shape) if spaces.scenario.watt_price else spaces.world.rate_weights(fields)
    for block in zip(problem.snr, problem.inr, problem.ap_share, weights, levels, strict=True):
        improve(*block, _MAX_ROUNDS)
    return levels


class Wmmse(PowerPolicy):
    needs_only_problem, is_compiled = True, True
    follows = "sum", "fair"

    def levels(self, problem: PowerProblem, fields: Arrays) -> Array:
        return wmmse_levels(self.spaces, problem, fields)
