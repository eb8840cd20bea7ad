"""The planner's compiled search, in which the UEs take turns to choose a cluster.

It works on a quick copy of the hardening bound for local beams. UEs that share a pilot disturb each other
AP by AP here, without the coherent sum over the APs. Powers are over the noise.
"""

from typing import NamedTuple, cast

import numpy as np

from fdcf_gym.support.jit import compiled
from fdcf_gym.support.types import Array

LOG_SINRS = np.linspace(-9.0, 11.0, 81)  # the natural logarithms at which a UE's worth is tabulated
_LOWEST, _SPACING, _POINTS = LOG_SINRS[0], LOG_SINRS[1] - LOG_SINRS[0], len(LOG_SINRS)
_LEAST_SINR = float(np.exp(_LOWEST))
_LATER_GAINED = 2  # how many APs a later handover is taken to gain
_SIGNAL, _DISTURBANCE, _HARM = range(3)  # the effects of a link, which add up over a cluster
_FREE, _GIVEN, _TAKEN = range(3)  # the states of a candidate AP while a cluster grows
# NumPy's scalars, since numba would compile a function anew for each literal that it is called with.
_ON, _OFF = cast(bool, np.True_), cast(bool, np.False_)
_ZERO, _NOBODY = cast(int, np.int64(0)), cast(int, np.int64(-1))


class Links(NamedTuple):
    """The network in each of T steps. A sender is at its budget, and each UL UE that is heard sends."""

    signal: Array  # (T, U, M) the power of a link's mean amplitude
    leak: Array  # (T, U, M) the interference between a UE and any beam of an AP
    claim: Array  # (T, K, M) a link's share of its AP's budget is this over the AP's summed claims,
    least_claims: float  # or over this, if that is more
    dl_mates: Array  # (K, K) which other DL UEs share a UE's pilot
    between_aps: Array  # (M, M) from the row's AP to the column's
    dl_floor: Array  # (T, K) the disturbance at each DL UE while no AP sends
    ul_floor: Array  # (T, L, M) that of each UL link


class Stakes(NamedTuple):
    """What a choice is worth."""

    worth: Array  # (U, S + 1, points) a UE's term of the reward, by the APs that it gains and its log SINR
    step_weights: Array  # (U, T)
    harm_weights: Array  # (U,)
    ap_price: float  # of sending an AP's whole budget


class _Air(NamedTuple):
    """What the receivers get from the clusters that have been chosen so far."""

    clusters: Array  # (U, M)
    aps: Array  # (U, M) each UL UE's APs as a list, which ends at the first -1
    amplitude: Array  # (T, K) of each DL UE's signal
    at_ues: Array  # (T, K) their disturbance
    at_aps: Array  # (T, M) the interference from APs
    budgets: Array  # (T,) how many the APs spend in all


@compiled
def _worth(table: Array, ue: int, gained: int, sinr: float) -> float:
    place = min((np.log(max(sinr, _LEAST_SINR)) - _LOWEST) / _SPACING, _POINTS - 1.001)
    below, part = int(place), place - int(place)
    return float((1 - part) * table[ue, gained, below] + part * table[ue, gained, below + 1])


@compiled
def _send(links: Links, air: _Air, ap: int, sign: float) -> None:
    """Add all that an AP sends, or with the sign -1 take it away."""
    steps, num_dl, num_aps = links.claim.shape
    for step in range(steps):
        claims = 0.0
        for ue in range(num_dl):
            claims += air.clusters[ue, ap] * links.claim[step, ue, ap]
        if claims == 0:
            continue
        divisor = max(claims, links.least_claims)
        use = sign * claims / divisor
        for ue in range(num_dl):
            air.at_ues[step, ue] += use * links.leak[step, ue, ap]
            if air.clusters[ue, ap]:
                share = links.claim[step, ue, ap] / divisor
                air.amplitude[step, ue] += sign * np.sqrt(share * links.signal[step, ue, ap])
                for mate in range(num_dl):
                    if links.dl_mates[ue, mate]:
                        air.at_ues[step, mate] += sign * share * links.signal[step, mate, ap]
        for other in range(num_aps):
            air.at_aps[step, other] += use * links.between_aps[ap, other]
        air.budgets[step] += use


@compiled
def _switch(links: Links, air: _Air, ue: int, aps: Array, is_on: bool) -> None:
    """Give these APs to a UE that has none, or take all of its APs away."""
    for place, ap in enumerate(aps):
        if ue < links.claim.shape[1]:
            _send(links, air, ap, -1.0)
        air.clusters[ue, ap], air.aps[ue, place] = is_on, ap if is_on else -1
        if ue < links.claim.shape[1]:
            _send(links, air, ap, 1.0)


@compiled
def _air_of(links: Links, clusters: Array) -> _Air:
    steps, num_dl, num_aps = links.claim.shape
    amplitude, at_aps = np.zeros((steps, num_dl)), np.zeros((steps, num_aps))
    none, no_list = np.zeros_like(clusters), np.full(clusters.shape, -1)
    air = _Air(none, no_list, amplitude, links.dl_floor.copy(), at_aps, np.zeros(steps))
    for ue in range(len(clusters)):
        _switch(links, air, ue, np.flatnonzero(clusters[ue]), _ON)
    return air


@compiled
def _sinrs(links: Links, air: _Air) -> Array:
    steps, num_dl, _ = links.claim.shape
    sinrs = np.zeros((steps, len(air.aps)))
    for step in range(steps):
        for ue in range(num_dl):
            sinrs[step, ue] = air.amplitude[step, ue] ** 2 / air.at_ues[step, ue]
        for ue in range(num_dl, len(air.aps)):
            for place in range(air.aps.shape[1]):
                ap = air.aps[ue, place]
                if ap < 0:
                    break
                heard = air.at_aps[step, ap] + links.ul_floor[step, ue - num_dl, ap]
                sinrs[step, ue] += links.signal[step, ue, ap] / heard
    return sinrs


@compiled
def predicted(links: Links, clusters: Array) -> tuple[Array, Array]:
    """The SINRs (T, U) that these clusters give, and the budgets (T,) that the APs then spend in all."""
    air = _air_of(links, clusters)
    return _sinrs(links, air), air.budgets


@compiled
def _worth_of_others(links: Links, stakes: Stakes, air: _Air, ue: int) -> Array:
    """The reward (T,) without one UE's term."""
    total, sinrs = -stakes.ap_price * air.budgets, _sinrs(links, air)
    for step in range(len(total)):
        for other in range(sinrs.shape[1]):
            total[step] += (other != ue) * _worth(stakes.worth, other, _ZERO, sinrs[step, other])
    return total


class _Offers(NamedTuple):
    """What each of C candidate APs would bring one UE, if it had no other."""

    ue: int
    is_dl: bool
    effects: Array  # (C, 3, T)
    disturbance: Array  # (T,) without any of them
    is_new: Array  # (C,)


@compiled
def _offers(links: Links, stakes: Stakes, air: _Air, ue: int, aps: Array, is_new: Array) -> _Offers:
    """Try each of these APs alone, for a UE that has none in `air`. A UL UE's choice harms nobody."""
    steps, num_dl, _ = links.claim.shape
    effects = np.zeros((len(aps), 3, steps))
    if ue >= num_dl:
        for index, ap in enumerate(aps):
            for step in range(steps):
                heard = air.at_aps[step, ap] + links.ul_floor[step, ue - num_dl, ap]
                effects[index, _SIGNAL, step] = links.signal[step, ue, ap] / heard
        return _Offers(ue, ue < num_dl, effects, np.ones(steps), is_new)
    disturbance, before = air.at_ues[:, ue].copy(), _worth_of_others(links, stakes, air, ue)
    for index in range(len(aps)):
        _switch(links, air, ue, aps[index : index + 1], _ON)
        after = _worth_of_others(links, stakes, air, ue)
        for step in range(steps):
            effects[index, _SIGNAL, step] = air.amplitude[step, ue]
            effects[index, _DISTURBANCE, step] = air.at_ues[step, ue] - disturbance[step]
            effects[index, _HARM, step] = stakes.harm_weights[ue] * (before[step] - after[step])
        _switch(links, air, ue, aps[index : index + 1], _OFF)
    return _Offers(ue, ue < num_dl, effects, disturbance, is_new)


@compiled
def _grow(stakes: Stakes, offers: _Offers, first: int, later: Array, states: Array) -> tuple[float, Array]:
    """Take the given candidates, then the best free ones while that pays. Returns their value and order.

    The value is that of taking the cluster in step `first`, and holding it until a handover is worth more.
    `later` (T,) is the value of a handover in each step.
    """
    effects, ue, worth, weights = offers.effects, offers.ue, stakes.worth, stakes.step_weights
    size, steps = worth.shape[1] - 1, len(later)
    sums, order, value, gained = np.zeros(effects.shape[1:]), np.full(size, -1), -np.inf, 0
    for place in range(size):
        wanted = _GIVEN if _GIVEN in states else _FREE
        best, best_value = -1, -np.inf if wanted == _GIVEN else value
        for index in range(len(states)):
            if states[index] != wanted:
                continue
            total, charged = 0.0, min(_LATER_GAINED, size) if first else gained + offers.is_new[index]
            for step in range(steps - 1, first - 1, -1):
                signal = sums[_SIGNAL, step] + effects[index, _SIGNAL, step]
                added = sums[_DISTURBANCE, step] + effects[index, _DISTURBANCE, step]
                harm = sums[_HARM, step] + effects[index, _HARM, step]
                sinr = signal * (signal if offers.is_dl else 1.0) / (offers.disturbance[step] + added)
                kept = _worth(worth, ue, _ZERO, sinr)
                total += weights[ue, step] * (kept - harm)
                if step > first:
                    total = max(total, later[step])
                elif charged:  # the interruption is in one step, however many this one stands for
                    total -= min(weights[ue, step], 1.0) * (kept - _worth(worth, ue, charged, sinr))
            if total > best_value:
                best, best_value = index, total
        if best < 0:
            break
        states[best], order[place], value, gained = _TAKEN, best, best_value, gained + offers.is_new[best]
        for kind in range(3):
            for step in range(steps):
                sums[kind, step] += effects[best, kind, step]
    return value, order[order >= 0]


@compiled
def _best_cluster(stakes: Stakes, offers: _Offers) -> Array:
    """The candidates of the best cluster that grows from none, some or all of the UE's own APs."""
    later, free = np.zeros(len(offers.disturbance)), np.full(len(offers.is_new), _FREE)
    for step in range(len(later) - 1, 0, -1):
        later[step] = _grow(stakes, offers, step, later, free.copy())[0]
    value, own = _grow(stakes, offers, _ZERO, later, offers.is_new * _TAKEN)
    best = own
    for kept in range(min(len(own) + 1, stakes.worth.shape[1] - 1)):
        states = free.copy()
        for index in own[:kept]:
            states[index] = _GIVEN
        grown_value, grown = _grow(stakes, offers, _ZERO, later, states)
        if grown_value > value:
            value, best = grown_value, grown
    return best


@compiled
def _silence_harmful_aps(links: Links, stakes: Stakes, air: _Air) -> None:
    """Let all DL UEs leave an AP together where that pays. One alone would only give the others its power."""
    steps, num_dl, num_aps = links.claim.shape
    for ap in range(num_aps):
        if air.clusters[:num_dl, ap].sum() > 1:
            before, gain = _worth_of_others(links, stakes, air, _NOBODY), 0.0
            _send(links, air, ap, -1.0)
            after = _worth_of_others(links, stakes, air, _NOBODY)
            for step in range(steps):
                gain += stakes.step_weights[:, step].sum() * (after[step] - before[step])
            for ue in range(num_dl):
                air.clusters[ue, ap] &= gain <= 0
            _send(links, air, ap, 1.0)


@compiled
def take_turns(
    links: Links, stakes: Stakes, held: Array, ranked: Array, count: int, ues_per_ap: int, rounds: int
) -> Array:
    """The clusters (U, M) after some rounds of turns, from those that are `held`.

    Each UE weighs the first `count` APs that have room for it in its row of `ranked` (U, M), up to any -1.
    """
    air, num_dl, aps = _air_of(links, held), links.claim.shape[1], np.empty(count, np.int64)
    is_new = np.empty(count, np.bool_)
    for turn in range(rounds * len(held)):
        ue, found = turn % len(held), 0
        if ue == 0:
            _silence_harmful_aps(links, stakes, air)
        _switch(links, air, ue, np.flatnonzero(air.clusters[ue]), _OFF)
        rivals = air.clusters[:num_dl] if ue < num_dl else air.clusters[num_dl:]
        for ap in ranked[ue]:
            if ap >= 0 and found < count and rivals[:, ap].sum() < ues_per_ap:
                aps[found], is_new[found], found = ap, not held[ue, ap], found + 1
        best = _best_cluster(stakes, _offers(links, stakes, air, ue, aps[:found], is_new[:found]))
        _switch(links, air, ue, aps[best], _ON)
    return air.clusters
