"""The planner's compiled search, in which the UEs take turns to choose a cluster.

It works on a quick copy of the hardening bound for local beams. UEs that share a pilot disturb each other
AP by AP here, without the coherent sum over the APs. Powers are over the noise.
"""

from typing import NamedTuple

import numpy as np

from fdcf_gym.support.jit import compiled
from fdcf_gym.support.types import Array

LOG_SINRS = np.linspace(-9.0, 11.0, 81)  # the natural logarithms at which a UE's worth is tabulated
_LOWEST, _SPACING, _POINTS = LOG_SINRS[0], LOG_SINRS[1] - LOG_SINRS[0], len(LOG_SINRS)
_LEAST_SINR = float(np.exp(_LOWEST))
_SPARE_CANDIDATES = 4  # a UE weighs its own APs, and this many more others than a cluster holds
_LATER_GAINED = 2  # how many APs a later handover is taken to gain


class Links(NamedTuple):
    """The network in each of T steps. A sender is at its budget."""

    signal: Array  # (T, U, M) the power of a link's mean amplitude
    leak: Array  # (T, U, M) the interference between a UE and any beam of an AP
    claim: Array  # (T, K, M) a link's share of its AP's budget is this over the AP's summed claims,
    least_claims: float  # or over this, if that is more
    cci: Array  # (T, K, L)
    between_aps: Array  # (M, M) from the row's AP to the column's
    mates: Array  # (U, U) which other UEs of its direction share a UE's pilot


class Stakes(NamedTuple):
    """What a choice is worth."""

    worth: Array  # (U, S + 1, points) a UE's term of the reward, by the APs that it gains and its log SINR
    step_weights: Array  # (U, T)
    harm_weights: Array  # (U,)
    sending_price: Array  # (2,) of an AP's whole budget, and of a UL UE's


class _Air(NamedTuple):
    """What the receivers get from the clusters that have been chosen so far."""

    clusters: Array  # (U, M)
    aps: Array  # (U, M) each UE's APs as a list,
    sizes: Array  # (U,) and its length
    amplitude: Array  # (T, K) of each DL UE's signal
    at_ues: Array  # (T, K) interference and noise
    at_aps: Array  # (T, M) the same
    from_mates: Array  # (T, L, M) what a UL UE's pilot mates add to that
    cost: Array  # (T,) the price of the power that is sent


@compiled
def _worth(table: Array, ue: int, gained: int, sinr: float) -> float:
    place = min((np.log(max(sinr, _LEAST_SINR)) - _LOWEST) / _SPACING, _POINTS - 1.001)
    below = int(place)
    return float(
        table[ue, gained, below] * (below + 1 - place) + table[ue, gained, below + 1] * (place - below)
    )


@compiled
def _send_dl(links: Links, stakes: Stakes, air: _Air, ap: int, sign: float) -> None:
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
                    if links.mates[ue, mate]:
                        air.at_ues[step, mate] += sign * share * links.signal[step, mate, ap]
        for other in range(num_aps):
            air.at_aps[step, other] += use * links.between_aps[ap, other]
        air.cost[step] += use * stakes.sending_price[0]


@compiled
def _send_ul(links: Links, stakes: Stakes, air: _Air, ue: int, sign: float) -> None:
    """Add all that a UL UE sends, or with the sign -1 take it away."""
    steps, num_dl, num_aps = links.claim.shape
    for step in range(steps):
        for other in range(num_dl):
            air.at_ues[step, other] += sign * links.cci[step, other, ue - num_dl]
        for ap in range(num_aps):
            air.at_aps[step, ap] += sign * links.leak[step, ue, ap]
        for mate in range(num_dl, len(air.sizes)):
            if links.mates[ue, mate]:
                for ap in range(num_aps):
                    air.from_mates[step, mate - num_dl, ap] += sign * links.signal[step, ue, ap]
        air.cost[step] += sign * stakes.sending_price[1]


@compiled
def _switch(links: Links, stakes: Stakes, air: _Air, ue: int, ap: int, is_on: bool) -> None:
    """Turn on a link, or turn off the last of the UE's list. A UL UE sends while it has any."""
    is_dl = ue < links.claim.shape[1]
    if is_dl:
        _send_dl(links, stakes, air, ap, -1.0)
    air.clusters[ue, ap] = is_on
    if is_on:
        air.aps[ue, air.sizes[ue]] = ap
    air.sizes[ue] += 1 if is_on else -1
    if is_dl:
        _send_dl(links, stakes, air, ap, 1.0)
    elif air.sizes[ue] == is_on:
        _send_ul(links, stakes, air, ue, 1.0 if is_on else -1.0)


@compiled
def _air_of(links: Links, stakes: Stakes, clusters: Array) -> _Air:
    (steps, num_dl, num_aps), num_ues = links.claim.shape, len(clusters)
    air = _Air(
        np.zeros(clusters.shape, np.bool_),
        np.zeros(clusters.shape, np.int64),
        np.zeros(num_ues, np.int64),
        np.zeros((steps, num_dl)),
        np.ones((steps, num_dl)),
        np.ones((steps, num_aps)),
        np.zeros((steps, num_ues - num_dl, num_aps)),
        np.zeros(steps),
    )
    for ue in range(num_ues):
        for ap in range(num_aps):
            if clusters[ue, ap]:
                _switch(links, stakes, air, ue, ap, np.bool_(True))
    return air


@compiled
def _sinrs(links: Links, air: _Air, step: int, out: Array) -> None:
    num_dl = links.claim.shape[1]
    for ue in range(num_dl):
        out[ue] = air.amplitude[step, ue] ** 2 / air.at_ues[step, ue]
    for ue in range(num_dl, len(out)):
        out[ue] = 0.0
        for place in range(air.sizes[ue]):
            ap = air.aps[ue, place]
            out[ue] += links.signal[step, ue, ap] / (
                air.at_aps[step, ap] + air.from_mates[step, ue - num_dl, ap]
            )


@compiled
def first_sinrs(links: Links, stakes: Stakes, clusters: Array) -> Array:
    """The SINRs (U,) that these clusters give in the first step."""
    sinrs = np.empty(len(clusters))
    _sinrs(links, _air_of(links, stakes, clusters), 0, sinrs)
    return sinrs


@compiled
def _worth_of_others(links: Links, stakes: Stakes, air: _Air, ue: int) -> Array:
    """The reward (T,) without one UE's term."""
    total, sinrs = -air.cost, np.empty(len(air.sizes))
    for step in range(len(total)):
        _sinrs(links, air, step, sinrs)
        for other in range(len(sinrs)):
            if other != ue:
                total[step] += _worth(stakes.worth, other, 0, sinrs[other])
    return total


class _Offers(NamedTuple):
    """What each of C candidate APs would add for a UE that has none. A cluster's are taken to add up."""

    effects: Array  # (C, 3, T) to its signal, to its disturbance, and to the weighted harm to the others
    base: Array  # (3, T) the same, for having any AP at all
    is_new: Array  # (C,)
    ue: int
    is_dl: bool


@compiled
def _candidates(links: Links, air: _Air, ue: int, held: Array, is_open: Array, count: int) -> Array:
    """The APs that a UE holds, and the `count` best others, among those that are open to it."""
    merit = np.zeros(len(held))
    for step in range(len(air.cost)):
        for ap in range(len(held)):
            noise = 1.0 if ue < links.claim.shape[1] else air.at_aps[step, ap] + links.leak[step, ue, ap]
            merit[ap] += links.signal[step, ue, ap] / noise / (step + 1)
    aps, found = np.empty(len(held), np.int64), 0
    for ap in range(len(held)):
        if is_open[ap] and held[ap]:
            aps[found], found = ap, found + 1
        if held[ap] or not is_open[ap] or links.signal[0, ue, ap] == 0:
            merit[ap] = 0.0
    for _ in range(count):
        best = merit.argmax()
        if merit[best] > 0:
            aps[found], found, merit[best] = best, found + 1, 0.0
    return aps[:found]


@compiled
def _offers(links: Links, stakes: Stakes, air: _Air, ue: int, aps: Array, held: Array) -> _Offers:
    """Try each of these APs alone, for a UE that has none in `air`."""
    steps, num_dl, _ = links.claim.shape
    effects, base = np.zeros((len(aps), 3, steps)), np.zeros((3, steps))
    before, is_new = _worth_of_others(links, stakes, air, ue), np.empty(len(aps), np.bool_)
    for step in range(steps):
        base[1, step] = air.at_ues[step, ue] if ue < num_dl else 1.0
    for index, ap in enumerate(aps):
        is_new[index] = not held[ap]
        if ue < num_dl or index == 0:  # a UL UE does the same harm whichever APs listen
            _switch(links, stakes, air, ue, ap, np.bool_(True))
            after = _worth_of_others(links, stakes, air, ue)
            for step in range(steps):
                harm = stakes.harm_weights[ue] * (before[step] - after[step])
                if ue < num_dl:
                    effects[index, 0, step] = air.amplitude[step, ue]
                    effects[index, 1, step] = air.at_ues[step, ue] - base[1, step]
                    effects[index, 2, step] = harm
                else:
                    base[2, step] = harm
            _switch(links, stakes, air, ue, ap, np.bool_(False))
        for step in range(steps * (ue >= num_dl)):
            heard = air.at_aps[step, ap] + air.from_mates[step, ue - num_dl, ap] + links.leak[step, ue, ap]
            effects[index, 0, step] = links.signal[step, ue, ap] / heard
    return _Offers(effects, base, is_new, ue, ue < num_dl)


@compiled
def _grow(
    stakes: Stakes, offers: _Offers, first: int, later: Array, chosen: Array, own_only: bool
) -> tuple[float, Array]:
    """Add the best AP to the mask `chosen` (C,) while that pays. Returns the value, and the APs in order.

    The value is that of taking the cluster in step `first`, and holding it until a handover is worth more.
    `later` (T,) is the value of a handover in each step.
    """
    effects, ue, worth, weights = offers.effects, offers.ue, stakes.worth, stakes.step_weights
    size, steps = worth.shape[1] - 1, len(later)
    sums, order, value, gained = offers.base.copy(), np.full(size, -1), -np.inf, 0
    for place in range(size):
        best, best_value, is_given = -1, -np.inf, False
        for index in range(len(chosen)):
            is_given |= chosen[index] == 1
        for index in range(len(chosen)):
            if chosen[index] != is_given or (own_only and offers.is_new[index]):
                continue
            charged = min(_LATER_GAINED, size) if first else gained + offers.is_new[index]
            total = 0.0
            for step in range(steps - 1, first - 1, -1):
                signal = sums[0, step] + effects[index, 0, step]
                sinr = signal * (signal if offers.is_dl else 1.0) / (sums[1, step] + effects[index, 1, step])
                harm, kept = sums[2, step] + effects[index, 2, step], _worth(worth, ue, 0, sinr)
                total += weights[ue, step] * (kept - harm)
                if step > first:
                    total = max(total, later[step])
                elif charged:  # the interruption is in one step, however many this one stands for
                    total -= min(weights[ue, step], 1.0) * (kept - _worth(worth, ue, charged, sinr))
            if total > best_value:
                best, best_value = index, total
        if best < 0 or (best_value <= value and not is_given):
            break
        chosen[best], order[place], value, gained = 2, best, best_value, gained + offers.is_new[best]
        for kind in range(3):
            for step in range(steps):
                sums[kind, step] += effects[best, kind, step]
    return value, order[order >= 0]


@compiled
def _best_cluster(stakes: Stakes, offers: _Offers, may_be_empty: bool) -> Array:
    """The best of the clusters that grow from none, some or all of the UE's own APs, as candidates' numbers."""
    ue, count, steps = offers.ue, len(offers.is_new), offers.base.shape[1]
    later, idle = np.zeros(steps), 0.0
    for step in range(steps - 1, -1, -1):
        idle += stakes.step_weights[ue, step] * stakes.worth[ue, 0, 0]
        if step:
            later[step] = _grow(stakes, offers, step, later, np.zeros(count, np.int8), np.bool_(False))[0]
            idle = max(idle, later[step])
    start = np.int64(0)
    value, own = _grow(stakes, offers, start, later, np.zeros(count, np.int8), np.bool_(True))
    best = own
    for kept in range(min(len(own) + 1, stakes.worth.shape[1] - 1)):
        chosen = np.zeros(count, np.int8)
        for index in own[:kept]:
            chosen[index] = 1
        grown_value, grown = _grow(stakes, offers, start, later, chosen, np.bool_(False))
        if grown_value > value:
            value, best = grown_value, grown
    return best[:0] if may_be_empty and idle > value else best


@compiled
def take_turns(
    links: Links,
    stakes: Stakes,
    held: Array,
    allowed: Array,
    ues_per_ap: int,
    turns: Array,
    may_be_empty: bool,
) -> Array:
    """The clusters (U, M) once each UE in `turns` has chosen, from those that are `held` and the `allowed` links."""
    air, num_dl = _air_of(links, stakes, held), links.claim.shape[1]
    for ue in turns:
        while air.sizes[ue]:
            _switch(links, stakes, air, ue, air.aps[ue, air.sizes[ue] - 1], np.bool_(False))
        is_open, rivals = allowed[ue].copy(), air.clusters[:num_dl] if ue < num_dl else air.clusters[num_dl:]
        for ap in range(len(is_open) * (ues_per_ap < len(rivals))):
            is_open[ap] &= rivals[:, ap].sum() < ues_per_ap
        aps = _candidates(links, air, ue, held[ue], is_open, stakes.worth.shape[1] - 1 + _SPARE_CANDIDATES)
        for index in _best_cluster(stakes, _offers(links, stakes, air, ue, aps, held[ue]), may_be_empty):
            _switch(links, stakes, air, ue, aps[index], np.bool_(True))
    return air.clusters
