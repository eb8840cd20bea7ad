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
# Nulling rounds; the DL and UL budgets; bit/s/Hz per nat; the soft floor and its weight; the prelog; and the
# reward lost for a radiated watt, an antenna in use, an AP awake, and a bit/s/Hz on one AP's fronthaul.
Constants = tuple[int, float, float, float, float, float, float, float, float, float, float]


@compiled
def _first_slot() -> int:
    """A literal 0 would have numba compile each kernel that it is passed to once more."""
    return int(np.int64(0))


@compiled
def _fill_beams(known: Array, serving: Array, rounds: int, signal: Array, load: Array) -> None:
    """As `model.approximate` does. `serving` holds the antennas of each AP that serves this direction."""
    count, num_aps = known.shape
    crowd = np.empty(num_aps)
    for turn in range(rounds + 1):
        for m in range(num_aps):
            crowd[m] = 1.0
        for k in range(count if turn else 0):
            inverse = 1 / (signal[k] + _TINY)
            for m in range(num_aps):
                crowd[m] += known[k, m] * inverse
        for k in range(count):
            inverse, total = 1 / (signal[k] + _TINY) if turn else 0.0, 0.0
            for m in range(num_aps):
                free = 1 / max(crowd[m] - known[k, m] * inverse, 1.0)
                held = known[k, m] * serving[m] * free
                load[k, m] = held * free
                total += held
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
    """One direction at equal power: the DL for `bit` 1, and the UL for 2."""
    (known, heard, cci, between), (rounds, ap_budget_w, ul_budget_w) = gains, constants[:3]
    num_dl, num_aps = len(cci), antennas.size
    first, last = (0, num_dl) if bit == 1 else (num_dl, len(known))
    signal, disturbance, load = versions[0][slot, 0], versions[0][slot, 1], versions[1][slot]
    at_aps, serving = np.zeros(num_aps), np.empty(num_aps)
    for m in range(num_aps):
        serving[m] = antennas[m] if modes[m] & bit else 0.0
    _fill_beams(known[first:last], serving, rounds, signal[first:last], load[first:last])
    spread = load if bit == 1 else heard  # how each stream reaches the APs: as sent, or as received
    for k in range(first, last):
        for m in range(num_aps):
            at_aps[m] += spread[k, m]
    power_w = ul_budget_w
    if bit == 1:
        power_w = ap_budget_w / at_aps.max() if at_aps.max() > 0 else 0.0
        for m in range(num_aps):
            versions[2][slot, m] = power_w * _dot(between[m], at_aps)
        versions[2][slot, num_aps] = power_w * at_aps.sum()
    for k in range(first, last):
        others = _dot(heard[k] if bit == 1 else load[k], at_aps)
        if not rounds:  # beams that null nothing hear whole channels, but a UE's own estimate is signal
            others = max(others - _dot(known[k], load[k]), 0.0)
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
    """Of the versions `dl` and `ul` together. Fills each UE's `rate`."""
    ul_budget_w, per_nat, floor, floor_weight, prelog = constants[2:7]
    per_watt, per_antenna, per_ap, per_carried = constants[7:]
    per_ue, load, at_aps = versions
    for k in range(num_dl):
        rate[k] = per_ue[dl, 0, k] / per_ue[dl, 1, k]
    for k in range(num_dl, rate.size):
        rate[k] = per_ue[ul, 0, k] / (per_ue[ul, 1, k] + _dot(at_aps[dl], load[ul, k]))
    worth = 0.0
    for k in range(rate.size):
        rate[k] = per_nat * log(1 + rate[k])
        worth += prelog * (rate[k] - floor_weight * max(floor - rate[k], 0.0) ** 2)
    dl_cost, ul_cost = per_carried * prelog * rate[:num_dl].sum(), per_carried * prelog * rate[num_dl:].sum()
    for m in range(modes.size):
        sends, listens = modes[m] & 1, modes[m] >> 1
        worth -= (sends + listens) * per_antenna * antennas[m] + (sends | listens) * per_ap
        worth -= sends * dl_cost + listens * ul_cost
    return float(worth - per_watt * (at_aps[dl, modes.size] + (rate.size - num_dl) * ul_budget_w))


@compiled
def _start(gains: Gains, antennas: Array, constants: Constants, modes: Array) -> Versions:
    """With the directions as `modes` has them in slot 0."""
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
    """The two bits of `slots` say which slot holds each direction as it is now."""
    now = modes[ap]
    modes[ap] = now ^ 3
    for bit in range(1, 3):
        _fill_version(gains, antennas, constants, modes, bit, 0 if slots & bit else 1, versions)
    for mode in range(4):
        modes[ap], own = mode, slots ^ now ^ mode
        worths[mode] = _worth(
            len(gains[2]), antennas, constants, modes, own & 1, own >> 1, versions, rates[mode]
        )
    modes[ap] = now


@compiled
def try_modes(
    start: int,
    stop: int,
    batch: Gains,
    antennas: Array,
    constants: Constants,
    modes: Array,
    aps: Array,
    worths: Array,
    rates: Array,
) -> None:
    """For one AP of each network, fill the worth (batch, 4) and the rates (batch, 4, U) of each mode."""
    for env in range(start, stop):
        gains, own = (batch[0][env], batch[1][env], batch[2][env], batch[3][env]), modes[env].copy()
        versions = _start(gains, antennas, constants, own)
        _try_modes(
            gains, antennas, constants, own, aps[env], _first_slot(), versions, worths[env], rates[env]
        )


@compiled
def sweep_modes(
    start: int,
    stop: int,
    batch: Gains,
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
    worths, rates = np.empty(4), np.empty((4, batch[0].shape[1]))
    for env in range(start, stop):
        gains, own = (batch[0][env], batch[1][env], batch[2][env], batch[3][env]), modes[env]
        versions, slots, unchanged = _start(gains, antennas, constants, own), _first_slot(), 0
        for turn in range(sweeps * own.size):
            ap = order[env, turn % own.size]
            _try_modes(gains, antennas, constants, own, ap, slots, versions, worths, rates)
            best, unchanged = worths[:choices].argmax(), unchanged + 1
            if worths[best] > worths[own[ap]] + least_gain:
                slots, own[ap], unchanged = slots ^ own[ap] ^ best, best, 1
            reached[env] = worths[own[ap]]
            if unchanged == own.size:
                break
