"""`model.geometry.Streets.travel` for a batch, with the map's points sorted into square buckets."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fdcf_gym.inputs.radio_map import RadioMap
from fdcf_gym.support.jit import compiled
from fdcf_gym.support.types import Array

_ROW = 2**31  # a bucket's key is its row times this, plus its column


class Buckets(NamedTuple):
    """A map's points, by the keys of squares as wide as its spacing."""

    keys: Array
    points: Array
    place_in_map: Array  # the index of each
    is_open: Array
    corner: complex  # two squares from the lowest x and y, so that no place on the map has a negative key
    spacing_m: float


@lru_cache(maxsize=4)
def buckets_of(radio_map: RadioMap) -> Any:
    """The map's `Buckets`, as a plain tuple, which numba unpacks far faster."""
    points, spacing_m = radio_map.points, radio_map.spacing_m
    corner = complex(points.real.min() - 2 * spacing_m, points.imag.min() - 2 * spacing_m)
    scaled = (points - corner) / spacing_m
    keys = scaled.imag.astype(np.int64) * _ROW + scaled.real.astype(np.int64)
    order = np.argsort(keys, kind="stable")
    return tuple(Buckets(keys[order], points[order], order, radio_map.is_open[order], corner, spacing_m))


@compiled
def _open_point_at(buckets: Buckets, place: complex) -> int:
    """The index of the nearest point, or -1 if that is not open or the place is off the map."""
    keys, points, index, is_open, corner, spacing_m = buckets
    row, column = int((place - corner).imag / spacing_m), int((place - corner).real / spacing_m)
    nearest, least = -1, spacing_m * spacing_m
    for first in range((row - 1) * _ROW + column - 1, (row + 2) * _ROW + column - 1, _ROW):
        at = int(np.searchsorted(keys, first))
        while at < keys.size and keys[at] <= first + 2:
            way = points[at] - place
            if way.real**2 + way.imag**2 <= least:
                nearest, least = at, way.real**2 + way.imag**2
            at += 1
    return int(index[nearest]) if nearest >= 0 and is_open[nearest] else -1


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
            for _ in range(strides):
                for turn in turns:
                    turned = heading[env, ue] * turn
                    if _open_point_at(buckets, position[env, ue] + stride_m * turned) >= 0:
                        position[env, ue] += stride_m * turned
                        heading[env, ue] = turned
                        break
            point = _open_point_at(buckets, position[env, ue])
            for m in range(beta.shape[2]):
                beta[env, ue, m] = gains[point, m]
