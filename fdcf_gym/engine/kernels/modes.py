"""What each mode of one AP is worth in the approximate model, with the other APs as they are.

A direction's beams depend only on the APs that serve it. So an AP's four modes need two versions of each
direction, and a sweep over the APs has one of the two from the turn before.
"""

import numpy as np

from fdcf_gym.engine.kernels.elementary import log
from fdcf_gym.support.jit import compiled
from fdcf_gym.support.types import Array

_TINY = 1e-100
# One network's gains over the noise: the estimates' (U, M), those that beams do not avoid (U, M), from UL
# to DL UEs (K, L), and between APs (M, M).
Gains = tuple[Array, Array, Array, Array]
# Two versions of each direction: for each UE its signal and its disturbance from all but the APs'
# downlink, (2, 2, U); the beams' loads (2, U, M); and the downlink as each AP hears it, (2, M + 1), whose
# last entry is the power that the DL radiates.
Versions = tuple[Array, Array, Array]
# Three groups: the nulling rounds, and the DL and UL budgets; bit/s/Hz per nat, the soft floor, its weight
# and the prelog; and the reward lost for a radiated watt, an antenna in use, an AP awake, and a bit/s/Hz on
# one AP's fronthaul.
Constants = tuple[tuple[int, float, float], tuple[float, ...], tuple[float, ...]]


@compiled
def _first_slot() -> int:
    """Zero as an int64. A literal 0 would have numba compile each kernel that gets it once more."""
    return int(np.int64(0))


@compiled
def _fill_beams(estimate_variance: Array, serving: Array, rounds: int, signal: Array, load: Array) -> None:
    """Fill one direction's `signal` (UEs,) and `load` (UEs, M), as `model.approximate._beams` does.

    `serving` (M,) is each AP's number of antennas if it serves this direction, and else 0.
    """
    count, num_aps = estimate_variance.shape
    crowd = np.empty(num_aps)
    for turn in range(rounds + 1):
        for m in range(num_aps):
            crowd[m] = 1.0
        for k in range(count if turn else 0):
            inverse = 1 / (signal[k] + _TINY)
            for m in range(num_aps):
                crowd[m] += estimate_variance[k, m] * inverse
        for k in range(count):
            inverse, total = 1 / (signal[k] + _TINY) if turn else 0.0, 0.0
            for m in range(num_aps):
                free = 1 / max(crowd[m] - estimate_variance[k, m] * inverse, 1.0)
                signal_part = estimate_variance[k, m] * serving[m] * free
                load[k, m] = signal_part * free
                total += signal_part
            signal[k] = total
    for k in range(count):
        total = _TINY
        for m in range(num_aps):
            total += load[k, m]
        inverse = 1 / total
        for m in range(num_aps):
            load[k, m] *= inverse


@compiled
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for m in range(second.size):
        total += first[m] * second[m]
    return total


@compiled
def _fill_version(
    gains: Gains, antennas: Array, constants: Constants, modes: Array, bit: int, slot: int, versions: Versions
) -> None:
    """Fill `slot` of `versions` with one direction at equal power: the DL for `bit` 1, and the UL for 2."""
    (estimate_variance, heard, cci, between), ((rounds, ap_budget_w, ul_budget_w), _, _) = gains, constants
    per_ue, loads, downlink_at_aps = versions
    num_dl, num_aps = len(cci), antennas.size
    first, last = (0, num_dl) if bit == 1 else (num_dl, len(estimate_variance))
    signal, disturbance, load = per_ue[slot, 0], per_ue[slot, 1], loads[slot]
    at_aps, serving = np.zeros(num_aps), np.empty(num_aps)
    for m in range(num_aps):
        serving[m] = antennas[m] if modes[m] & bit else 0.0
    _fill_beams(estimate_variance[first:last], serving, rounds, signal[first:last], load[first:last])
    spread = load if bit == 1 else heard  # how each stream reaches the APs: as sent, or as received
    for k in range(first, last):
        for m in range(num_aps):
            at_aps[m] += spread[k, m]
    power_w = ul_budget_w
    if bit == 1:
        power_w = ap_budget_w / at_aps.max() if at_aps.max() > 0 else 0.0
        for m in range(num_aps):
            downlink_at_aps[slot, m] = power_w * _dot(between[m], at_aps)
        downlink_at_aps[slot, num_aps] = power_w * at_aps.sum()
    for k in range(first, last):
        others = _dot(heard[k] if bit == 1 else load[k], at_aps)
        if not rounds:  # beams that null nothing hear whole channels, but a UE's own estimate is signal
            others = max(others - _dot(estimate_variance[k], load[k]), 0.0)
        signal[k] *= power_w
        disturbance[k] = 1 + power_w * others + (ul_budget_w * cci[k].sum() if bit == 1 else 0.0)


@compiled
def _worth(
    num_dl: int,
    antennas: Array,
    constants: Constants,
    modes: Array,
    dl: int,
    ul: int,
    versions: Versions,
    rate: Array,
) -> float:
    """The worth of `modes`, whose directions are in the slots `dl` and `ul` of `versions`. Fills `rate`."""
    (_, _, ul_budget_w), (per_nat, floor, floor_weight, prelog), prices = constants
    per_watt, per_antenna, per_ap, per_carried = prices
    per_ue, load, downlink_at_aps = versions
    for k in range(num_dl):
        rate[k] = per_ue[dl, 0, k] / per_ue[dl, 1, k]
    for k in range(num_dl, rate.size):
        rate[k] = per_ue[ul, 0, k] / (per_ue[ul, 1, k] + _dot(downlink_at_aps[dl], load[ul, k]))
    worth = 0.0
    for k in range(rate.size):
        rate[k] = per_nat * log(1 + rate[k])
        worth += prelog * (rate[k] - floor_weight * max(floor - rate[k], 0.0) ** 2)
    dl_cost, ul_cost = per_carried * prelog * rate[:num_dl].sum(), per_carried * prelog * rate[num_dl:].sum()
    for m in range(modes.size):
        sends, listens = modes[m] & 1, modes[m] >> 1
        directions = sends * (num_dl > 0) + listens * (rate.size > num_dl)
        worth -= directions * per_antenna * antennas[m] + (sends | listens) * per_ap
        worth -= sends * dl_cost + listens * ul_cost
    return float(worth - per_watt * (downlink_at_aps[dl, modes.size] + (rate.size - num_dl) * ul_budget_w))


@compiled
def _start(gains: Gains, antennas: Array, constants: Constants, modes: Array) -> Versions:
    """New `Versions`, whose slot 0 holds both directions under `modes`."""
    num_ues, num_aps = gains[0].shape
    versions = np.empty((2, 2, num_ues)), np.empty((2, num_ues, num_aps)), np.empty((2, num_aps + 1))
    for bit in range(1, 3):
        _fill_version(gains, antennas, constants, modes, bit, _first_slot(), versions)
    return versions


@compiled
def _try_modes(
    gains: Gains,
    antennas: Array,
    constants: Constants,
    modes: Array,
    ap: int,
    slots: int,
    versions: Versions,
    worths: Array,
    rates: Array,
) -> None:
    """Fill `worths` (4,) and `rates` (4, U) for each mode of the AP `ap` of one network.

    The two bits of `slots` say which slot of `versions` holds each direction under the present modes.
    """
    present_mode = modes[ap]
    modes[ap] = present_mode ^ 3
    for bit in range(1, 3):
        _fill_version(gains, antennas, constants, modes, bit, 0 if slots & bit else 1, versions)
    for mode in range(4):
        modes[ap], mode_slots = mode, slots ^ present_mode ^ mode
        worths[mode] = _worth(
            len(gains[2]), antennas, constants, modes, mode_slots & 1, mode_slots >> 1, versions, rates[mode]
        )
    modes[ap] = present_mode


@compiled
def try_modes(
    start: int,
    stop: int,
    batch_gains: Gains,
    antennas: Array,
    constants: Constants,
    modes: Array,
    aps: Array,
    worths: Array,
    rates: Array,
) -> None:
    """For one AP of each network, fill the worth (batch, 4) and the rates (batch, 4, U) of each mode."""
    estimate_variance, heard, cci, between = batch_gains
    for env in range(start, stop):
        gains, env_modes = (estimate_variance[env], heard[env], cci[env], between[env]), modes[env].copy()
        versions = _start(gains, antennas, constants, env_modes)
        _try_modes(
            gains, antennas, constants, env_modes, aps[env], _first_slot(), versions, worths[env], rates[env]
        )


@compiled
def sweep_modes(
    start: int,
    stop: int,
    batch_gains: Gains,
    antennas: Array,
    constants: Constants,
    order: Array,
    choices: int,
    sweeps: int,
    least_gain: float,
    modes: Array,
    reached: Array,
) -> None:
    """Give one AP after another its best mode, in place, until a whole round changes nothing."""
    estimate_variance, heard, cci, between = batch_gains
    worths, rates = np.empty(4), np.empty((4, estimate_variance.shape[1]))
    for env in range(start, stop):
        gains, env_modes = (estimate_variance[env], heard[env], cci[env], between[env]), modes[env]
        versions, slots, unchanged = _start(gains, antennas, constants, env_modes), _first_slot(), 0
        for turn in range(sweeps * env_modes.size):
            ap = order[env, turn % env_modes.size]
            _try_modes(gains, antennas, constants, env_modes, ap, slots, versions, worths, rates)
            best, unchanged = worths[:choices].argmax(), unchanged + 1
            if worths[best] > worths[env_modes[ap]] + least_gain:
                slots, env_modes[ap], unchanged = slots ^ env_modes[ap] ^ best, best, 1
            reached[env] = worths[env_modes[ap]]
            if unchanged == env_modes.size:
                break
