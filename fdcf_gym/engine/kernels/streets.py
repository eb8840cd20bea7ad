"""`model.geometry.Streets.travel` for a batch, with the map's points sorted into square buckets."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fdcf_gym.inputs.radio_map import RadioMap
from fdcf_gym.support.jit import compiled
from fdcf_gym.support.types import Array

_RIM = 4  # squares: a UE may be one off the map, try a stride of another, and look one further


class Buckets(NamedTuple):
    """A map's points, sorted into squares, row by row, that are at least as wide as its reach."""

    starts: Array  # where each square's points begin, and where the last one's end
    points: Array
    open_index: Array  # each point's index in the map, or -1 if it is not open
    corner: complex  # a rim of empty squares lies round the map, so that a stride cannot leave the squares
    columns: int
    width_m: float
    reach_m: float


@lru_cache(maxsize=4)
def buckets_of(radio_map: RadioMap) -> Any:
    """The map's `Buckets`, as a plain tuple, which numba unpacks far faster."""
    points, reach_m = radio_map.points, radio_map.reach_m
    size_m = max(np.ptp(points.real), np.ptp(points.imag))
    width_m = float(
        max(reach_m, size_m / (2 * len(points) ** 0.5))
    )  # so that squares are not far more than points
    corner = complex(points.real.min(), points.imag.min()) - _RIM * width_m * (1 + 1j)
    scaled, columns = (points - corner) / width_m, int(size_m / width_m) + 2 * _RIM + 1
    squares = scaled.imag.astype(np.int64) * columns + scaled.real.astype(np.int64)
    order = np.argsort(squares, kind="stable")
    starts = np.searchsorted(squares[order], np.arange(columns**2 + 1))
    open_index = np.where(radio_map.is_open[order], order, -1)
    return tuple(Buckets(starts, points[order], open_index, corner, columns, width_m, reach_m))


@compiled
def _open_point_at(buckets: Buckets, place: complex) -> int:
    """The index of the nearest point, or -1 if that is not open or the place is off the map."""
    starts, points, open_index, corner, columns, width_m, reach_m = buckets
    row, column = int((place - corner).imag / width_m), int((place - corner).real / width_m)
    nearest, least = -1, reach_m * reach_m
    for near_row in range(row - 1, row + 2):
        first = near_row * columns + column - 1
        for at in range(starts[first], starts[first + 3]):
            way = points[at] - place
            if way.real**2 + way.imag**2 <= least:
                nearest, least = open_index[at], way.real**2 + way.imag**2
    return nearest


@compiled
def _stride(
    buckets: Buckets, turns: Array, stride_m: float, place: complex, heading: complex
) -> tuple[complex, complex, int]:
    """A UE's place and heading after one stride, and its nearest point."""
    for turn in turns:
        point = _open_point_at(buckets, place + stride_m * heading * turn)
        if point >= 0:
            return place + stride_m * heading * turn, heading * turn, point
    return place, heading, _open_point_at(buckets, place)


@compiled
def travel(
    buckets: Buckets,
    turns: Array,
    strides: int,
    stride_m: float,
    gains: Array,
    position: Array,
    heading: Array,
    beta: Array,
) -> None:
    """Move `position` and `heading` (batch, U) in place, and fill `beta` (batch, U, M) from `gains`."""
    for env in range(len(position)):
        for ue in range(position.shape[1]):
            place, course, point = position[env, ue], heading[env, ue], 0
            for _ in range(strides):
                place, course, point = _stride(buckets, turns, stride_m, place, course)
            position[env, ue], heading[env, ue] = place, course
            for m in range(beta.shape[2]):
                beta[env, ue, m] = gains[point, m]
