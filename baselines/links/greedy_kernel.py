"""The compiled steps of the link policy `greedy`, for one network.

`problem` is the (snr, inr, ap_share) of a `PowerProblem`. `streams` describes the DL streams with all links
on, scaled so that a received power is over the noise and a load of 1 is an AP's whole budget:

    amplitude (K, M, 2U)  link (k, m)'s amplitude at each receiver, real and imaginary parts in turn;
                          zeros pad the last axis
    load (K, M)           the power that the link radiates
"""

import math

import numpy as np

from fdcf_gym.support.jit import compiled
from fdcf_gym.support.types import Array

AT_FLOOR_NATS = 0.01  # a UE this near its floor is taken to be held there
AT_BUDGET = 0.98  # an AP that spends less of its budget has power to spare, at no price
FIRST_AP_PRICE_NATS = 0.3
PRICE_STEPS = 12
LEAST_GAIN = 1e-6  # relative, so that rounding flips no link
LEAST_SIGNAL = 1e-9  # relative to the signal with all links on; less is only rounding error

Triple = tuple[Array, Array, Array]


@compiled
def split_streams(paths: Array, precoders: Array, antenna_ap: Array, num_aps: int) -> tuple[Array, Array]:
    """Each link's complex amplitudes and load. `paths` (N, U) lead from each antenna to each receiver."""
    padded = -(-paths.shape[1] // 8) * 8  # so that loops over the receivers fill whole vector registers
    amplitude = np.zeros((len(precoders), num_aps, padded), np.complex128)
    load = np.zeros((len(precoders), num_aps))
    for k in range(len(precoders)):
        for n in range(len(paths)):
            m, entry = antenna_ap[n], precoders[k, n]
            load[k, m] += entry.real**2 + entry.imag**2
            row, path = amplitude[k, m], paths[n]
            for i in range(path.size):
                row[i] += path[i] * entry
    return amplitude, load


@compiled
def shadow_prices(
    problem: Triple, level: Array, weights: Array, costs: Array, floor_nats: float, penalty: float
) -> Triple:
    """The objective's slopes in each UE's log SINR, in each receiver's interference, and in each AP's budget.

    At optimal powers, what a stream would earn from more power equals what it would cost. Iterating on that
    balance finds the slopes that are not known: those of UEs at their floor, and of APs at their budget.
    """
    snr, inr, ap_share = problem
    num_dl, num_aps = ap_share.shape
    disturbance, use = 1 + inr @ level, level[:num_dl] @ ap_share
    sinr = snr * level / disturbance
    over_floor, steepness = np.log1p(sinr) - floor_nats, sinr / (1 + sinr)
    slope = least = (weights + penalty * (over_floor < -AT_FLOOR_NATS)) * steepness
    most = (weights + penalty * (over_floor < AT_FLOOR_NATS)) * steepness
    ap_price = FIRST_AP_PRICE_NATS * (use > AT_BUDGET)
    for _ in range(PRICE_STEPS):
        price = slope / disturbance
        paid = (costs + price @ inr + np.append(ap_share @ ap_price, np.zeros(snr.size - num_dl))) * level
        slope = np.minimum(np.maximum(paid, least), most)
        for m in range(num_aps):
            if ap_price[m] > 0:
                wanted = 0.0
                for k in range(num_dl):
                    if paid[k] > 0:
                        wanted += ap_share[k, m] * level[k] * slope[k] / paid[k]
                ap_price[m] *= wanted / use[m]
    return slope, price, ap_price


@compiled
def _add_row(total: Array, sign: float, rows: Array, m: int) -> None:
    for i in range(total.size):
        total[i] += sign * rows[m, i]


@compiled
def flip_links(
    streams: tuple[Array, Array],
    order: Array,
    price: Array,
    link_costs: Array,
    fees: Array,
    tolerances: Array,
    links: Array,
) -> None:
    """Flip `links` (K, M) in place, to raise each stream's log(signal / cost) - fee · (links that are on).

    There is a sweep for each entry of `tolerances`, which is the loss that a flip may cause in that sweep.
    The cost is the stream's known interference at each receiver's `price`, plus the `link_costs` (K, M) of
    its links that are on. Like the signal, it grows in proportion to the stream's power, so their ratio holds
    at whatever power is chosen afterwards.
    """
    amplitude, load = streams
    num_dl, num_aps, width = amplitude.shape
    total, weight, priced = np.empty(width), np.empty(width), np.empty((num_aps, width))
    alone = np.empty(num_aps)
    for k in range(num_dl):
        rows, on, fee, radiated = amplitude[k], links[k], math.exp(fees[k]), link_costs[k]
        for i in range(width):
            total[i], weight[i] = 0.0, price[i // 2] if i // 2 != k and i // 2 < price.size else 0.0
        cost = all_on_amplitude = 0.0
        for m in range(num_aps):
            link_interference = 0.0
            for i in range(width):
                priced[m, i] = weight[i] * rows[m, i]
                link_interference += priced[m, i] * rows[m, i]
            alone[m] = link_interference
            all_on_amplitude += rows[m, 2 * k]
            if on[m]:
                _add_row(total, 1.0, rows, m)
                cost += radiated[m]
        for i in range(width):
            cost += weight[i] * total[i] ** 2
        signal = total[2 * k] ** 2 + total[2 * k + 1] ** 2
        for tolerance in tolerances:
            needed = math.exp(LEAST_GAIN - tolerance)
            needed_off, needed_on = needed / fee, needed * fee
            for m in order[k]:
                if load[k, m] == 0:
                    break
                sign, cross = -1.0 if on[m] else 1.0, 0.0
                for i in range(width):
                    cross += priced[m, i] * total[i]
                new_cost = cost + alone[m] + sign * (2 * cross + radiated[m])
                real = total[2 * k] + sign * rows[m, 2 * k]
                imag = total[2 * k + 1] + sign * rows[m, 2 * k + 1]
                new_signal = real * real + imag * imag
                is_better = new_signal * cost > (needed_off if on[m] else needed_on) * signal * new_cost
                if is_better and new_signal > LEAST_SIGNAL * all_on_amplitude * all_on_amplitude:
                    _add_row(total, sign, rows, m)
                    on[m], signal, cost = not on[m], new_signal, new_cost
