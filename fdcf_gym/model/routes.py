"""UEs that follow routes: cutting those into pieces, choosing one for each UE, and going along it."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fdcf_gym.inputs.radio_map import RadioMap
from fdcf_gym.inputs.routes import Routes
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays

_USUAL_INTERVALS = 10  # a longer gap between two samples cuts a route
_SPACINGS_UNCHECKED, _MOST_CHECKS = 4, 1000  # along a straight line, for whether it is still on a map
_MOMENT_S = 1e-3  # over which a velocity is measured, backwards, so that it tells nothing of what is to come
_ROUNDING_S = 1e-6


class Pieces(NamedTuple):
    """The unbroken pieces of all routes, one after another on one clock."""

    clock_s: Array  # (samples,)
    position: Array  # (samples,)
    gone_m: Array  # (samples,) along all lines so far
    start_s: Array  # (pieces,) on that clock
    end_s: Array
    route: Array  # (pieces,) from which each was cut


def _is_joined(routes: Routes) -> Array:
    """For each sample but the last, whether a straight line leads to the next."""
    interval_s, is_joined = np.diff(routes.time_s), np.diff(routes.who) == 0
    for route in np.split(np.arange(len(is_joined)), np.flatnonzero(~is_joined)):
        if (route := route[is_joined[route]]).size:
            is_joined[route] = (
                interval_s[route] <= _USUAL_INTERVALS * np.median(interval_s[route]) + _ROUNDING_S
            )
    return np.asarray(is_joined)


@lru_cache(maxsize=2)
def pieces_of(routes: Routes, radio_map: RadioMap | None) -> Pieces:
    """The routes, cut at long gaps and where they leave the map."""
    who, time_s, position, is_joined = (
        routes.who,
        routes.time_s,
        routes.position,
        np.append(_is_joined(routes), False),
    )
    is_kept = np.ones(len(who), bool)
    if radio_map:
        lines = np.ceil(np.abs(np.diff(position, append=0)) / (_SPACINGS_UNCHECKED * radio_map.spacing_m))
        parts = np.where(is_joined, lines.clip(1, _MOST_CHECKS), 1).astype(int)
        at = np.interp(np.arange(parts.sum()), parts.cumsum() - parts, np.arange(len(parts)))
        time_s, position = (np.interp(at, np.arange(len(parts)), values) for values in (time_s, position))
        who, is_kept = who.repeat(parts), radio_map.nearest(position)[1]
        is_joined = is_joined.repeat(parts) & is_kept & np.append(is_kept[1:], False)
    lasts_s = np.where(is_joined, np.diff(time_s, append=0), 1.0)[is_kept]  # a second lies between two pieces
    position, is_last = position[is_kept], ~is_joined[is_kept]
    clock_s, is_first = lasts_s.cumsum() - lasts_s, np.roll(is_last, 1)
    gone_m = np.abs(np.diff(position, prepend=position[:1])).cumsum()
    return Pieces(clock_s, position, gone_m, clock_s[is_first], clock_s[is_last], who[is_kept][is_first])


def long_enough(pieces: Pieces, episode_s: float) -> Array:
    """The indices of the pieces on which a whole episode fits."""
    return np.flatnonzero(pieces.end_s - pieces.start_s >= episode_s - _ROUNDING_S)


def _at(pieces: Pieces, route_s: Array) -> Arrays:
    """The `ue_position`, `heading` and `route_s` of UEs at these times, as `Drop` explains them."""
    start_s, now_s, _ = np.moveaxis(route_s, -1, 0)
    before, now = _between(pieces, pieces.position, np.stack([np.maximum(now_s - _MOMENT_S, start_s), now_s]))
    return {"ue_position": now, "heading": (now - before) / _MOMENT_S, "route_s": route_s}


def _between(pieces: Pieces, values: Array, clock_s: Array) -> Array:
    """`np.interp` of the samples' `values`, which would take longer for more samples."""
    before = np.searchsorted(pieces.clock_s, clock_s, "right") - 1
    after = np.minimum(before + 1, len(values) - 1)
    share = (clock_s - pieces.clock_s[before]) / np.maximum(
        pieces.clock_s[after] - pieces.clock_s[before], 1e-300
    )
    return np.asarray(values[before] + share * (values[after] - values[before]))


def set_out(scenario: Scenario, rng: np.random.Generator) -> Arrays:
    """Give each UE a piece that is long enough, and a start within it, at random."""
    pieces, episode_s = pieces_of(scenario.routes, scenario.radio_map), scenario.routes.episode_s or 0.0
    chosen = rng.choice(long_enough(pieces, episode_s), scenario.num_ues)
    start_s, end_s = pieces.start_s[chosen], pieces.end_s[chosen]
    now_s = start_s + rng.random(scenario.num_ues) * np.maximum(end_s - start_s - episode_s, 0)
    return _at(pieces, np.stack([start_s, now_s, end_s], -1))


def follow(scenario: Scenario, route_s: Array) -> tuple[Arrays, Array]:
    """The UEs one step later, and how far each has gone. One that reaches its piece's end waits there."""
    pieces, (start_s, now_s, end_s) = (
        pieces_of(scenario.routes, scenario.radio_map),
        np.moveaxis(route_s, -1, 0),
    )
    next_s = np.minimum(now_s + scenario.step_s, end_s)
    gone_m = _between(pieces, pieces.gone_m, next_s) - _between(pieces, pieces.gone_m, now_s)
    return _at(pieces, np.stack([start_s, next_s, end_s], -1)), gone_m
