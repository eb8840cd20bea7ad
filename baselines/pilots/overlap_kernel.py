"""The tuned copy of `overlap`'s loop over the UEs."""

import math

import numpy as np

from fdcf_gym.model.pilots import LEAST_GAIN
from fdcf_gym.support.jit import compiled
from fdcf_gym.support.types import Array


@compiled
def _cost(beta: Array, others: Array, noise: tuple[float, float, float]) -> float:
    """`model.pilots.ue_costs`."""
    noise_w, ul_budget_w, pilot_noise = noise
    error = known = 0.0
    for m in range(beta.size):
        share = beta[m] / (beta[m] + others[m] + pilot_noise)
        error, known = error + share * (others[m] + pilot_noise), known + share * beta[m]
    return math.log((noise_w + ul_budget_w * error / beta.size) / max(known, LEAST_GAIN))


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
    _, num_ues, num_aps = beta.shape
    others, joined = np.empty((num_ues, num_aps)), np.empty(num_aps)  # a UE's rivals' gains; with one more
    cost, tried, growth = np.empty(num_ues), np.empty(num_ues), np.empty((2, num_pilots))
    for env in range(start, stop):
        totals, given = np.zeros((2, num_pilots, num_aps)), pilots[env]
        for turn in range(num_ues):
            ue, best = order[env, turn], 0
            own, on_pilot = beta[env, ue], totals[phase[ue]]
            for pilot in range(num_pilots):
                growth[0, pilot] = growth[1, pilot] = _cost(own, on_pilot[pilot], noise)
            for rival in order[env, :turn]:
                if phase[rival] == phase[ue]:
                    for m in range(num_aps):
                        joined[m] = others[rival, m] + own[m]
                    tried[rival] = _cost(beta[env, rival], joined, noise)
                    growth[1, given[rival]] += tried[rival] - cost[rival]
            for pilot in range(num_pilots):
                best = pilot if growth[1, pilot] < growth[1, best] else best
            for rival in order[env, :turn]:
                if phase[rival] == phase[ue] and given[rival] == best:
                    cost[rival] = tried[rival]
                    for m in range(num_aps):
                        others[rival, m] += own[m]
            given[ue], cost[ue] = best, growth[0, best]
            for m in range(num_aps):
                others[ue, m] = on_pilot[best, m]
                on_pilot[best, m] += own[m]
