"""`model.rates`, `model.consumption` and the outage, for a batch."""

import math

import numpy as np

from fdcf_gym.support.jit import compiled
from fdcf_gym.support.types import Array


@compiled
def transmit(
    action: Array,
    problem: tuple[Array, ...],
    fixed_consumption: tuple[Array, ...],
    constants: tuple[float, ...],
    shares_of_ues: Array,
    per_ue: Array,
    ap_power_w: Array,
    totals: Array,
) -> None:
    """Play a batch of power actions, as `model.block.transmitted` does.

    `per_ue` (3, batch, U) gets the rates, SEs and powers, and `totals` (3, batch) the sum SE, outage and
    consumed watts. `ap_power_w` (batch, M) must start as zeros. `shares_of_ues[n]` is n / U.
    """
    (snr, inr, ap_share), (circuit_w, carriers) = problem, fixed_consumption
    time_share, prelog, ap_budget_w, ul_budget_w, least_rate, w_per_radiated_w, w_per_carried_se = constants
    (batch, num_dl, num_aps), num_ues = ap_share.shape, snr.shape[1]
    level = np.empty(num_ues)
    for env in range(batch):
        use, power_w = ap_power_w[env], per_ue[2, env]
        for j in range(num_ues):
            level[j] = ((min(max(action[env, j], -1.0), 1.0) + 1) / 2) ** 3
            power_w[j] = ul_budget_w
        for k in range(num_dl):
            shares = 0.0
            for m in range(num_aps):
                use[m] += level[k] * ap_share[env, k, m]
                shares += ap_share[env, k, m]
            power_w[k] = ap_budget_w * shares
        peak = 1.0
        for m in range(num_aps):
            peak = max(peak, use[m])
        for m in range(num_aps):
            use[m] *= ap_budget_w / peak
        for k in range(num_dl):
            level[k] /= peak
        sum_se, in_outage, consumed_w = 0.0, 0, circuit_w[env]
        for i in range(num_ues):
            disturbance = 1.0
            for j in range(num_ues):
                disturbance += inr[env, i, j] * level[j]
            rate = time_share / math.log(2) * math.log1p(snr[env, i] * level[i] / disturbance)
            per_ue[0, env, i], per_ue[1, env, i], power_w[i] = rate, prelog * rate, power_w[i] * level[i]
            sum_se, in_outage = sum_se + prelog * rate, in_outage + (rate < least_rate)
            consumed_w += w_per_radiated_w * power_w[i] + w_per_carried_se * carriers[env, i] * prelog * rate
        totals[0, env], totals[1, env], totals[2, env] = sum_se, shares_of_ues[in_outage], consumed_w


@compiled
def fill_equal_powers(ap_share: Array, action: Array) -> None:
    """Fill the DL entries of `action` with `to_action(in_proportion(1))`. The caller sets the UL ones."""
    batch, num_dl, num_aps = ap_share.shape
    level, use = np.empty(num_dl), np.empty(num_aps)
    for env in range(batch):
        for m in range(num_aps):
            use[m] = 0.0
        for k in range(num_dl):
            cap = 0.0
            for m in range(num_aps):
                cap += ap_share[env, k, m]
            level[k] = 1 / cap if cap > 0 else 0.0
            for m in range(num_aps):
                use[m] += level[k] * ap_share[env, k, m]
        peak = 0.0
        for m in range(num_aps):
            peak = max(peak, use[m])
        for k in range(num_dl):
            action[env, k] = 2 * min(level[k] / peak, 1.0) ** (1 / 3) - 1 if peak > 0 else -1.0
