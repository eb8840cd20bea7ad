"""The compiled version of `overlap`'s loop over the UEs."""

import math

import numpy as np

from fdcf_gym.model.pilots import LEAST_GAIN
from fdcf_gym.support.jit import compiled
from fdcf_gym.support.types import Array


@compiled
def _cost(beta: Array, others: Array, noise: tuple[float, float, float]) -> float:
    """One UE's `model.pilots.ue_costs`. `others` (M,) sums the gains of the other UEs on its pilot."""
    noise_w, ul_budget_w, pilot_noise = noise
    error = estimate = 0.0
    for m in range(beta.size):
        share = beta[m] / (beta[m] + others[m] + pilot_noise)
        error, estimate = error + share * (others[m] + pilot_noise), estimate + share * beta[m]
    return math.log((noise_w + ul_budget_w * error / beta.size) / max(estimate, LEAST_GAIN))


@compiled
def assign(
    start: int,
    stop: int,
    beta: Array,
    order: Array,
    phase: Array,
    num_pilots: int,
    noise: tuple[float, float, float],
    pilots: Array,
) -> None:
    """Fill `pilots` (B, U) for the networks from `start` to `stop`, taking the UEs in `order` (B, U)."""
    _, num_ues, num_aps = beta.shape
    # `others` sums the gains of the UEs that share each UE's pilot; `joined` is a row of it plus the new UE.
    others, joined = np.empty((num_ues, num_aps)), np.empty(num_aps)
    cost, cost_if_joined = np.empty(num_ues), np.empty(num_ues)
    # For each pilot: the new UE's cost on it, and the growth of all UEs' total cost.
    ue_cost, growth = np.empty(num_pilots), np.empty(num_pilots)
    for env in range(start, stop):
        totals, assigned = np.zeros((2, num_pilots, num_aps)), pilots[env]
        for turn in range(num_ues):
            ue, best = order[env, turn], 0
            ue_beta, on_pilot = beta[env, ue], totals[phase[ue]]
            for pilot in range(num_pilots):
                ue_cost[pilot] = growth[pilot] = _cost(ue_beta, on_pilot[pilot], noise)
            for rival in order[env, :turn]:
                if phase[rival] == phase[ue]:
                    for m in range(num_aps):
                        joined[m] = others[rival, m] + ue_beta[m]
                    cost_if_joined[rival] = _cost(beta[env, rival], joined, noise)
                    growth[assigned[rival]] += cost_if_joined[rival] - cost[rival]
            for pilot in range(num_pilots):
                best = pilot if growth[pilot] < growth[best] else best
            for rival in order[env, :turn]:
                if phase[rival] == phase[ue] and assigned[rival] == best:
                    cost[rival] = cost_if_joined[rival]
                    for m in range(num_aps):
                        others[rival, m] += ue_beta[m]
            assigned[ue], cost[ue] = best, ue_cost[best]
            for m in range(num_aps):
                others[ue, m] = on_pilot[best, m]
                on_pilot[best, m] += ue_beta[m]
