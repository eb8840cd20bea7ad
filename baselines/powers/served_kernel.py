"""The interior-point solver on the served UEs alone, which under traffic are about half of them."""

import numpy as np

from fdcf_gym.baselines.powers.interior_point import solve_batch
from fdcf_gym.support.jit import compiled
from fdcf_gym.support.types import Array


@compiled
def solve_served(
    start: int,
    stop: int,
    problem: tuple[Array, ...],
    costs: Array,
    floors: Array,
    penalties: Array,
    stages: int,
    levels: Array,
) -> None:
    """As `solve_batch` with no weights. A UE with no penalty is silent, and keeps its level."""
    snr, inr, ap_share = problem
    served = np.empty(snr.shape[1], np.int64)
    for env in range(start, stop):
        size = num_dl = 0
        for ue in range(served.size):
            if penalties[env, ue] > 0:
                served[size], size, num_dl = ue, size + 1, num_dl + (ue < ap_share.shape[1])
        served_snr, served_inr = np.empty((1, size)), np.empty((1, size, size))
        served_share = np.empty((1, num_dl, ap_share.shape[2]))
        floor, penalty, level = np.empty((1, size)), np.empty((1, size)), np.empty((1, size))
        cost, zeros = np.empty((1, size)), np.zeros((1, size))
        for i in range(size):
            ue = served[i]
            served_snr[0, i], floor[0, i], penalty[0, i] = snr[env, ue], floors[env, ue], penalties[env, ue]
            cost[0, i] = costs[env, ue]
            for j in range(size):
                served_inr[0, i, j] = inr[env, ue, served[j]]
            for m in range(ap_share.shape[2] if i < num_dl else 0):
                served_share[0, i, m] = ap_share[env, ue, m]
        served_problem = served_snr, served_inr, served_share
        # `size - size` is a 0 that numba does not take for a literal, which would compile the solver again.
        solve_batch(size - size, min(size, 1), served_problem, zeros, cost, floor, penalty, stages, level)
        for i in range(size):
            levels[env, served[i]] = level[0, i]
