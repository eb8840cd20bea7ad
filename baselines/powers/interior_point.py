"""Damped Newton steps on the log levels, to a local maximum of

    Σ weight · rate - penalty · Σ max(0, floor - rate) - Σ cost · level,    with rates in nats.

The limits enter as a log barrier and the penalty's corner is rounded; both shrink from stage to stage.
All work arrays are allocated once for a batch.
"""

import math

import numpy as np

from fdcf_gym.support.jit import compiled
from fdcf_gym.support.types import Array

# (barrier weight, width of the penalty's corner in nats, predicted gain that ends the stage)
_STAGES = ((5e-2, 1e-1, 5e-2), (5e-3, 2e-2, 1e-2), (5e-4, 3e-3, 2e-3), (2e-5, 3e-4, 1e-4))
_MAX_STEPS_PER_STAGE = 40
_MAX_LOG_STEP = 2.5
_LOWEST_LEVEL = 1e-30


@compiled
def _evaluate(
    snr: Array,
    inr: Array,
    limits: Array,
    weights: Array,
    costs: Array,
    shape: tuple[float, float, float, float],
    level: Array,
    slack: Array,
    per_ue: Array,
) -> float:
    """The smoothed objective, or -inf past a limit.

    Fills `slack` for the APs and then the UL UEs, and the rows of `per_ue`: 1 / disturbance, and the first
    and second derivatives of each UE's term in its log SINR.
    """
    floor, penalty, barrier, width = shape
    num_dl, num_aps = limits.shape
    for m in range(num_aps):
        slack[m] = 1.0
    for k in range(num_dl):
        for m in range(num_aps):
            slack[m] -= limits[k, m] * level[k]
    for j in range(num_dl, level.size):
        slack[num_aps + j - num_dl] = 1 - level[j]
    value, product = 0.0, 1.0
    for m in range(slack.size):
        if not slack[m] > 0:
            return -np.inf
        product *= slack[m]
        if product < 1e-200:  # one log serves many slacks
            value, product = value + barrier * math.log(product), 1.0
    value += barrier * math.log(product)
    for i in range(level.size):
        disturbance = 1.0
        for j in range(level.size):
            disturbance += inr[i, j] * level[j]
        sinr = snr[i] * level[i] / disturbance
        rate, steepness = math.log(1 + sinr), sinr / (1 + sinr)
        short = floor - rate
        radius = math.sqrt(short * short + width * width)
        value += weights[i] * rate - penalty * (short + radius) / 2 - costs[i] * level[i]
        slope = weights[i] + penalty * (1 + short / radius) / 2
        bend = -penalty * width * width / (2 * radius**3)
        per_ue[0, i] = 1 / disturbance
        per_ue[1, i] = slope * steepness
        per_ue[2, i] = slope * steepness * (1 - steepness) + bend * steepness * steepness
    return value


@compiled
def _derivatives(
    inr: Array,
    limits: Array,
    costs: Array,
    barrier: float,
    level: Array,
    slack: Array,
    price: Array,
    per_ue: Array,
    convexity: float,
    work: Array,
    gradient: Array,
    curvature: Array,
) -> None:
    """The gradient, and the lower triangle of minus the Hessian with its convex part times `convexity`."""
    num_dl, num_aps = limits.shape
    size = level.size
    shares, scaled = work[0], work[1]  # [j, i]: stream j's share of UE i's disturbance
    for i in range(size):
        slope, bend = per_ue[1, i], per_ue[2, i]
        per_ue[3, i] = bend = bend * convexity if bend > 0 else bend
        for j in range(size):
            shares[j, i] = inr[i, j] * level[j] * per_ue[0, i]
            scaled[j, i] = shares[j, i] * (slope + bend)
    for j in range(size):
        harm = costs[j] * level[j]
        for i in range(size):
            harm += shares[j, i] * per_ue[1, i]
        gradient[j] = per_ue[1, j] - harm
        for k in range(j + 1):
            total = 0.0
            for i in range(size):
                total += scaled[j, i] * shares[k, i]
            curvature[j, k] = per_ue[3, j] * shares[k, j] + per_ue[3, k] * shares[j, k] - total
        curvature[j, j] += harm - per_ue[3, j]

    # The limits bend by their own price estimates (primal-dual), which stay right when the barrier shrinks.
    pull, stiffness, row = work[2, 0], work[2, 1], work[2, 2]
    for m in range(slack.size):
        pull[m], stiffness[m] = barrier / slack[m], price[m] / slack[m]
    for j in range(num_dl):
        pulled, priced = 0.0, 0.0
        for m in range(num_aps):
            pulled += limits[j, m] * pull[m]
            priced += limits[j, m] * price[m]
            row[m] = limits[j, m] * stiffness[m]
        gradient[j] -= pulled * level[j]
        curvature[j, j] += priced * level[j]
        for k in range(j + 1):
            total = 0.0
            for m in range(num_aps):
                total += row[m] * limits[k, m]
            curvature[j, k] += total * level[j] * level[k]
    for j in range(num_dl, size):
        m = num_aps + j - num_dl
        gradient[j] -= pull[m] * level[j]
        curvature[j, j] += (price[m] + stiffness[m] * level[j]) * level[j]


@compiled
def _solve_damped(curvature: Array, gradient: Array, step: Array) -> bool:
    """Solve by Cholesky, in place. False if the matrix is not positive definite."""
    size = gradient.size
    for i in range(size):
        for j in range(i + 1):
            total = curvature[i, j]
            for k in range(j):
                total -= curvature[i, k] * curvature[j, k]
            if j < i:
                curvature[i, j] = total * curvature[j, j]
            else:
                # Damping by the gradient bounds the step where the objective is flat, and fades at the top.
                total += abs(gradient[i]) / _MAX_LOG_STEP + 1e-9
                if not total > 0:
                    return False
                curvature[i, i] = 1 / math.sqrt(total)
        total = gradient[i]
        for k in range(i):
            total -= curvature[i, k] * step[k]
        step[i] = total * curvature[i, i]
    for i in range(size - 1, -1, -1):
        step[i] *= curvature[i, i]
        for k in range(i):
            step[k] -= curvature[i, k] * step[i]
    return True


@compiled
def solve_batch(
    snr: Array, inr: Array, ap_share: Array, weights: Array, costs: Array, floor: float, penalty: float
) -> Array:
    """The levels (batch, U) for a batch of `PowerProblem` arrays."""
    batch, size = snr.shape
    num_dl, num_aps = ap_share.shape[1:]
    num_limits = num_aps + size - num_dl
    levels = np.empty((batch, size))
    trial, step, gradient = np.empty(size), np.empty(size), np.empty(size)
    slack, last_slack, price = np.empty(num_limits), np.empty(num_limits), np.empty(num_limits)
    per_ue, curvature = np.empty((4, size)), np.empty((size, size))
    work = np.empty((3, max(size, 3), max(size, num_limits)))
    for env in range(batch):
        signal, coupling, limits, weight, level = snr[env], inr[env], ap_share[env], weights[env], levels[env]
        peak = 1.0
        for m in range(num_aps):
            use = 0.0
            for k in range(num_dl):
                use += limits[k, m]
            peak = max(peak, use)
        for j in range(size):
            level[j] = 0.5 / peak if j < num_dl else 0.3
        for stage in range(len(_STAGES)):
            barrier, width, enough = _STAGES[stage]
            shape = (floor, penalty, barrier, width)
            value = _evaluate(signal, coupling, limits, weight, costs[env], shape, level, slack, per_ue)
            if stage == 0:
                for m in range(num_limits):
                    price[m] = barrier / slack[m]
            for _ in range(_MAX_STEPS_PER_STAGE):
                # Without its convex part the objective's model is concave, so the last try succeeds.
                for convexity in (1.0, 0.5, 0.0):
                    _derivatives(
                        coupling,
                        limits,
                        costs[env],
                        barrier,
                        level,
                        slack,
                        price,
                        per_ue,
                        convexity,
                        work,
                        gradient,
                        curvature,
                    )
                    solved = _solve_damped(curvature, gradient, step)
                    if solved:
                        break
                gain, longest = 0.0, 0.0
                for j in range(size):
                    gain += gradient[j] * step[j]
                    longest = max(longest, abs(step[j]))
                if not (solved and gain > enough):
                    break
                for m in range(num_limits):
                    last_slack[m] = slack[m]
                length, reached = min(1.0, _MAX_LOG_STEP / longest), -np.inf
                while length > 1e-8:
                    for j in range(size):
                        trial[j] = max(level[j] * math.exp(length * step[j]), _LOWEST_LEVEL)
                    reached = _evaluate(
                        signal, coupling, limits, weight, costs[env], shape, trial, slack, per_ue
                    )
                    if reached > value + 0.05 * length * gain:
                        break
                    length /= 2
                if length <= 1e-8:
                    break
                value = reached
                for j in range(size):
                    level[j] = trial[j]
                for m in range(num_limits):
                    moved = (barrier + price[m] * (last_slack[m] - slack[m])) / last_slack[m]
                    price[m] = max(moved, 0.1 * barrier / slack[m])
    return levels
