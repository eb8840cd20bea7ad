"""Damped Newton steps on the log levels, to a local maximum of

    Σ weight · rate - Σ penalty · max(0, floor - rate) - Σ cost · level,    with rates in nats.

The limits enter as a log barrier and the penalty's corner is rounded; both shrink from stage to stage.
All work arrays are allocated once for a batch.
"""

import math

import numpy as np

from fdcf_gym.engine.kernels.elementary import exp, log
from fdcf_gym.support.blas import add_gram, cholesky
from fdcf_gym.support.jit import compiled
from fdcf_gym.support.types import Array

# (barrier weight, width of the penalty's corner in nats, predicted gain that ends the stage)
_STAGES = ((5e-2, 1e-1, 5e-2), (5e-3, 2e-2, 1e-2), (5e-4, 3e-3, 2e-3), (2e-5, 3e-4, 1e-4))
ALL_STAGES = len(_STAGES)
_MAX_STEPS_PER_STAGE = 40
_MAX_LOG_STEP = 2.5
_LOWEST_LEVEL = 1e-30
_BLAS_FROM_UES = 32  # for fewer UEs, BLAS calls take longer than plain loops do
_NARROW_FROM_UES = 128  # from here on, most of the curvature is summed in single precision
_STIFF = 30.0  # a term with a larger weight needs double precision
_NEGLIGIBLE = 1e-18  # its square is the least that single precision handles at full speed

Coupling = tuple[Array, Array, Array]  # a `PowerProblem`'s snr, inr and ap_share
Terms = tuple[Array, Array, Array, Array]  # each UE's weight, cost, floor and penalty
Point = tuple[Array, Array, Array, Array]  # the levels, the limits' slacks and prices, and `per_ue`
# Scratch arrays: interference shares, two buffers for `_weighted_gram`, the limits' curvature, five vectors.
Work = tuple[Array, Array, Array, Array, Array]


@compiled
def _evaluate(
    snr: Array,
    inr: Array,
    limits: Array,
    weights: Array,
    costs: Array,
    smoothing: tuple[Array, Array, float, float],
    level: Array,
    slack: Array,
    per_ue: Array,
) -> float:
    """The smoothed objective, or -inf past a limit.

    Fills `slack` for the APs and then the UL UEs, and the rows of `per_ue`: 1 / disturbance, and the first
    and second derivatives of each UE's term in its log SINR.
    """
    floors, penalties, barrier, width = smoothing
    num_dl, num_aps = limits.shape
    for m in range(num_aps):
        slack[m] = 1.0
    for k in range(num_dl):
        stream_level, shares = level[k], limits[k]
        for m in range(num_aps):
            slack[m] -= shares[m] * stream_level
    for j in range(num_dl, level.size):
        slack[num_aps + j - num_dl] = 1 - level[j]
    broken = 0
    for m in range(slack.size):
        broken += not slack[m] > 0
    if broken:
        return -np.inf
    value, inverse, slopes, bends = 0.0, per_ue[0], per_ue[1], per_ue[2]
    for m in range(slack.size):
        value += barrier * log(slack[m])
    for i in range(level.size):
        disturbance = 1.0
        for j in range(level.size):
            disturbance += inr[i, j] * level[j]
        inverse[i] = 1 / disturbance
    for i in range(level.size):
        sinr = snr[i] * level[i] * inverse[i]
        rate, steepness = log(1 + sinr), sinr / (1 + sinr)
        shortfall, penalty = floors[i] - rate, penalties[i]
        radius = math.sqrt(shortfall * shortfall + width * width)
        value += weights[i] * rate - penalty * (shortfall + radius) / 2 - costs[i] * level[i]
        slope = weights[i] + penalty * (1 + shortfall / radius) / 2
        bend = -penalty * width * width / (2 * radius * radius * radius)
        slopes[i] = slope * steepness
        bends[i] = slope * steepness * (1 - steepness) + bend * steepness * steepness
    return value


@compiled
def _soft_gram(rows: Array, weights: Array, out: Array) -> None:
    """The part of `_weighted_gram` with weights from 0 to `_STIFF`, in single precision: twice as fast."""
    count, length = rows.shape
    roots, narrow = np.empty(length), np.empty((count, length), np.float32)
    product = np.empty((count, count), np.float32)
    for i in range(length):
        roots[i] = math.sqrt(weights[i]) if 0 <= weights[i] <= _STIFF else 0.0
    for j in range(count):
        for i in range(length):
            entry = rows[j, i] * roots[i]
            narrow[j, i] = entry if entry > _NEGLIGIBLE else 0.0
    add_gram(1.0, narrow, length, 0.0, product)
    for j in range(count):
        for k in range(j + 1):
            out[j, k] = product[j, k]


@compiled
def _weighted_gram(rows: Array, weights: Array, scaled: Array, out: Array) -> None:
    """The lower triangle of rows @ diag(weights) @ rows.T. No row is negative, and few weights are."""
    count, length = rows.shape
    if len(out) < _BLAS_FROM_UES:
        for j in range(count):
            for i in range(length):
                scaled[j, i] = rows[j, i] * weights[i]
        for j in range(0, count, 2):  # four sums at once, which share their loads
            next_j = min(j + 1, count - 1)
            for k in range(0, j + 1, 2):
                next_k, a, b, c, d = min(k + 1, count - 1), 0.0, 0.0, 0.0, 0.0
                for i in range(length):
                    a, b = a + scaled[j, i] * rows[k, i], b + scaled[j, i] * rows[next_k, i]
                    c, d = c + scaled[next_j, i] * rows[k, i], d + scaled[next_j, i] * rows[next_k, i]
                out[j, k], out[j, next_k], out[next_j, k], out[next_j, next_k] = a, b, c, d
    elif count:
        is_large = len(out) >= _NARROW_FROM_UES
        if is_large:
            _soft_gram(rows, weights, out)
        for sign, least in ((1.0, _STIFF * is_large), (-1.0, 0.0)):
            num_columns = 0
            for i in range(length):
                if sign * weights[i] > least:
                    root = math.sqrt(sign * weights[i])
                    for j in range(count):
                        scaled[j, num_columns] = rows[j, i] * root
                    num_columns += 1
            add_gram(sign, scaled, num_columns, 1.0 if is_large or sign < 0 else 0.0, out)


@compiled
def _slopes(
    caused: Array, limits: Array, costs: Array, barrier: float, point: Point, work: Work, gradient: Array
) -> None:
    """Fill `gradient`, and in `work` the parts of the curvature that do not depend on `convexity`.

    `caused` is `inr` transposed, and `limits` (K, M) is `ap_share`.
    """
    (level, slack, price, per_ue), (shares, _, scaled_limits, limit_curvature, vectors) = point, work
    (num_dl, num_aps), size = limits.shape, level.size
    pull, stiffness, diagonal, inverse, slopes = vectors[0], vectors[1], vectors[2], per_ue[0], per_ue[1]
    # The limits' curvature uses estimates of their prices (primal-dual), which hold as the barrier shrinks.
    for m in range(slack.size):
        pull[m], stiffness[m] = barrier / slack[m], price[m] / slack[m]
    _weighted_gram(limits, stiffness, scaled_limits, limit_curvature)
    for j in range(size):
        stream_level, harm = level[j], costs[j] * level[j]
        for i in range(size):
            shares[j, i] = share = caused[j, i] * stream_level * inverse[i]  # j's part of i's disturbance
            harm += share * slopes[i]
        pulled = priced = 0.0
        if j < num_dl:
            for m in range(num_aps):
                pulled += limits[j, m] * pull[m]
                priced += limits[j, m] * price[m]
        else:
            m = num_aps + j - num_dl
            pulled, priced = pull[m], price[m] + stiffness[m] * stream_level
        gradient[j] = slopes[j] - harm - pulled * stream_level
        # Damping by the gradient bounds the step where the objective is flat, and fades at the optimum.
        diagonal[j] = harm + priced * stream_level + abs(gradient[j]) / _MAX_LOG_STEP + 1e-9


@compiled
def _fill_curvature(point: Point, work: Work, convexity: float, curvature: Array) -> None:
    """The lower triangle of minus the damped Hessian, with its convex part times `convexity`."""
    (level, _, _, per_ue), (shares, scaled, scaled_limits, limit_curvature, vectors) = point, work
    diagonal, bends, weights = vectors[2], vectors[3], vectors[4]
    for i in range(level.size):
        bends[i] = per_ue[2, i] * convexity if per_ue[2, i] > 0 else per_ue[2, i]
        weights[i] = per_ue[1, i] + bends[i]
    _weighted_gram(shares, weights, scaled, curvature)
    for j in range(level.size):
        for k in range(j + 1):
            curvature[j, k] = bends[j] * shares[k, j] + bends[k] * shares[j, k] - curvature[j, k]
        if j < len(scaled_limits):  # a DL stream
            for k in range(j + 1):
                curvature[j, k] += limit_curvature[j, k] * level[j] * level[k]
        curvature[j, j] += diagonal[j] - bends[j]


@compiled
def _solve(curvature: Array, gradient: Array, step: Array) -> bool:
    """Solve curvature @ step = gradient by Cholesky, in place. False if it is not positive definite."""
    size = gradient.size
    if size >= _BLAS_FROM_UES and not cholesky(curvature):
        return False
    for j in range(size):  # the diagonal gets the factor's inverses
        if size < _BLAS_FROM_UES:
            total = curvature[j, j]
            for k in range(j):
                total -= curvature[j, k] * curvature[j, k]
            if not total > 0:
                return False
            curvature[j, j] = inverse = 1 / math.sqrt(total)
            for i in range(j + 1, size):  # by columns, whose entries do not wait for each other
                total = curvature[i, j]
                for k in range(j):
                    total -= curvature[i, k] * curvature[j, k]
                curvature[i, j] = total * inverse
        else:
            curvature[j, j] = 1 / curvature[j, j]
        total = gradient[j]
        for k in range(j):
            total -= curvature[j, k] * step[k]
        step[j] = total * curvature[j, j]
    for i in range(size - 1, -1, -1):
        step[i] = entry = step[i] * curvature[i, i]
        for k in range(i):
            step[k] -= curvature[i, k] * entry
    return True


@compiled
def solve_batch(start: int, stop: int, problem: Coupling, terms: Terms, stages: int, levels: Array) -> None:
    """Fill `levels` (batch, U) for a slice of a batch of `PowerProblem` arrays."""
    (snr, inr, ap_share), (weights, costs, floors, penalties) = problem, terms
    size, (num_dl, num_aps) = snr.shape[1], ap_share.shape[1:]
    num_limits = num_aps + size - num_dl
    trial, step, gradient = np.empty(size), np.empty(size), np.empty(size)
    slack, last_slack, price = np.empty(num_limits), np.empty(num_limits), np.empty(num_limits)
    per_ue, squares = np.empty((3, size)), np.empty((5, size, size))
    # Rows are taken by index, since unpacking them made the solver slower.
    curvature, caused = squares[0], squares[1]
    scaled_limits, vectors = np.empty((num_dl, num_aps)), np.empty((5, max(size, num_limits)))
    work = squares[2], squares[3], scaled_limits, squares[4], vectors
    for env in range(start, stop):
        signal, coupling, limits, weight, level = snr[env], inr[env], ap_share[env], weights[env], levels[env]
        point, cost = (level, slack, price, per_ue), costs[env]
        for i in range(size):
            for j in range(size):
                caused[j, i] = coupling[i, j]
        peak = 1.0
        for m in range(num_aps):
            use = 0.0
            for k in range(num_dl):
                use += limits[k, m]
            peak = max(peak, use)
        for j in range(size):
            level[j] = 0.5 / peak if j < num_dl else 0.3
        for stage in range(stages):
            barrier, width, enough = _STAGES[stage]
            smoothing = (floors[env], penalties[env], barrier, width)
            value = _evaluate(signal, coupling, limits, weight, cost, smoothing, level, slack, per_ue)
            if stage == 0:
                for m in range(num_limits):
                    price[m] = barrier / slack[m]
            for _ in range(_MAX_STEPS_PER_STAGE):
                _slopes(caused, limits, cost, barrier, point, work, gradient)
                # Without its convex part the objective's model is concave, so the last try succeeds.
                for convexity in (1.0, 0.5, 0.0):
                    _fill_curvature(point, work, convexity, curvature)
                    solved = _solve(curvature, gradient, step)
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
                        trial[j] = max(level[j] * exp(length * step[j]), _LOWEST_LEVEL)
                    reached = _evaluate(
                        signal, coupling, limits, weight, cost, smoothing, trial, slack, per_ue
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


@compiled
def solve_served(start: int, stop: int, problem: Coupling, terms: Terms, stages: int, levels: Array) -> None:
    """As `solve_batch`, on the UEs with a penalty: under traffic, about half. Others keep their level."""
    (snr, inr, ap_share), (_, _, _, penalties) = problem, terms
    for env in range(start, stop):
        served = np.flatnonzero(penalties[env] > 0)
        size, num_dl = served.size, np.count_nonzero(penalties[env, : ap_share.shape[1]] > 0)
        served_inr, served_share = np.empty((1, size, size)), np.empty((1, num_dl, ap_share.shape[2]))
        served_snr, level = np.empty((1, size)), np.empty((1, size))
        served_terms = np.empty((1, size)), np.empty((1, size)), np.empty((1, size)), np.empty((1, size))
        for i, ue in enumerate(served):
            served_snr[0, i] = snr[env, ue]
            for term in range(len(terms)):
                served_terms[term][0, i] = terms[term][env, ue]
            for j in range(size):
                served_inr[0, i, j] = inr[env, ue, served[j]]
        for i in range(num_dl):
            for m in range(ap_share.shape[2]):
                served_share[0, i, m] = ap_share[env, served[i], m]
        coupling, first = (served_snr, served_inr, served_share), int(np.intp(0))  # a literal would recompile
        solve_batch(first, min(size, 1), coupling, served_terms, stages, level)
        for i, ue in enumerate(served):
            levels[env, ue] = level[0, i]
