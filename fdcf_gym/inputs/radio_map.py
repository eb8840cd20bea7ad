"""`radio_map=`: each AP's gain at many points, as a ray tracer or a drive test gives them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from fdcf_gym.inputs.arrays import PathOrArrays, listing
from fdcf_gym.inputs.gains import linear_gains
from fdcf_gym.inputs.source import Source, digest_of_arrays, read_source
from fdcf_gym.support.errors import UserError, warn
from fdcf_gym.support.types import Array, Arrays

_NEEDED, _OPTIONAL = ("path_gain", "cell_centers", "ap_xy"), ("outdoor", "beta_ap")
_SHAPES = (
    "They must be path_gain (M, rows, columns), cell_centers (rows, columns, 2 or 3) and ap_xy (M, 2), with "
    "outdoor (rows, columns) and beta_ap (M, M) if given. One axis of points may replace rows and columns."
)
_LEAST_CELLS_TO_TELL = 50  # with fewer, no pattern in the gains shows that axes were swapped


@dataclass(frozen=True)
class RadioMap:
    """A user's radio map. Positions are x + jy, in metres. It never changes, so copies share it."""

    name: str = field(compare=False)
    gains: Array = field(compare=False, repr=False)  # (points, M) in float32, so that a UE's lie together
    points: Array = field(compare=False, repr=False)  # (points,)
    grid: tuple[int, ...] = field(compare=False, repr=False)  # the shape in which the points were given
    is_open: Array = field(compare=False, repr=False)  # (points,): where a UE may be
    ap_position: Array = field(compare=False, repr=False)
    beta_ap: Array | None = field(compare=False, repr=False)
    digest: str = field(repr=False)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __getstate__(self) -> dict[str, object]:
        return {name: vars(self)[name] for name in self.__dataclass_fields__}

    @property
    def counts(self) -> dict[str, int]:
        """The `Scenario` fields that the map fixes."""
        return {"num_aps": len(self.ap_position)}

    @cached_property
    def open_points(self) -> Array:
        return np.flatnonzero(self.is_open)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(_pairs(self.points))

    @cached_property
    def spacing_m(self) -> float:
        """The median distance from a point to its nearest."""
        return float(np.median(self._tree.query(self._tree.data, [2])[0]))

    @property
    def reach_m(self) -> float:
        """How far the map reaches from a point: just under the spacing, which strides can hit exactly."""
        return self.spacing_m * (1 - 1e-6)

    def nearest(self, position: Array) -> tuple[Array, Array]:
        """The index of the point nearest to each position, and whether that position is on the map."""
        distance_m, index = self._tree.query(_pairs(position))
        return index, distance_m <= self.reach_m

    def as_arrays(self) -> Arrays:
        """The content of an `.npz` file that gives this map."""
        arrays = {"path_gain": self.gains.T.reshape(-1, *self.grid), "ap_xy": _pairs(self.ap_position)}
        arrays |= {
            "cell_centers": _pairs(self.points.reshape(self.grid)),
            "outdoor": self.is_open.reshape(self.grid),
        }
        return arrays if self.beta_ap is None else arrays | {"beta_ap": self.beta_ap}


def _pairs(position: Array) -> Array:
    return np.stack([position.real, position.imag], -1)


def _positions(place: str, xy: Array) -> Array:
    if np.iscomplexobj(xy) or not np.isfinite(xy[..., :2]).all():
        raise UserError(f"{place} must hold finite, real x and y, in metres.")
    return np.asarray(xy[..., 0].astype(float) + 1j * xy[..., 1].astype(float))


def _check_shapes(source: Source) -> None:
    arrays = source.arrays
    if missing := [name for name in _NEEDED if name not in arrays]:
        raise UserError(
            f"{source.place} lacks {' and '.join(missing)}. It holds: {listing(source.entries)}. {_SHAPES}"
        )
    gain, centres, aps = (arrays[name].shape for name in _NEEDED)
    grid, num_aps = centres[:-1], aps[:1]
    outdoor = arrays["outdoor"].shape if "outdoor" in arrays else grid
    if (
        len(grid) in (1, 2)
        and {centres[-1], *aps[1:]} <= {2, 3}
        and len(aps) == 2
        and gain == (*num_aps, *grid)
        and outdoor in (grid, (1, *grid), (*grid, 1))  # MATLAB has no vectors
        and np.shape(arrays.get("beta_ap", np.empty(2 * num_aps))) == 2 * num_aps
    ):
        if 0 in gain or np.prod(grid) < 2:
            raise UserError(
                f"{source.place} needs at least one AP and two points, but path_gain has shape {gain}."
            )
        return
    fix = ""
    if gain == (*grid, *num_aps):
        fix = " Put the APs first: numpy.moveaxis(path_gain, -1, 0)."
    elif gain == (*num_aps, *grid[::-1]) != (*num_aps, *grid):
        fix = " Swap the rows and the columns of path_gain."
    elif gain[1:] == grid and len(aps) == 2 and gain[0] != aps[0]:
        fix = f" Give ap_xy a row for each of the {gain[0]} APs of path_gain."
    shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
    raise UserError(f"{source.place}: the shapes do not agree: {shapes}.{fix} {_SHAPES}")


def _check_axes(place: str, radio_map: RadioMap) -> None:
    """Refuse a square map that fits its APs far better with its rows and columns swapped.

    An AP is strongest somewhere near itself. If that holds in neither order, warn.
    """
    points, grid, aps = radio_map.points, radio_map.grid, radio_map.ap_position
    strongest, is_heard = radio_map.gains.argmax(0), radio_map.gains.any(0)
    if len(points) < _LEAST_CELLS_TO_TELL or is_heard.sum() < 3:
        return

    def typical_miss_m(places: Array) -> float:
        return float(np.median(np.abs(places[strongest] - aps)[is_heard]))

    miss_m, size_m = typical_miss_m(points), abs(np.ptp(points.real) + 1j * np.ptp(points.imag))
    if miss_m < size_m / 8:
        return
    if len(grid) == 2 and grid[0] == grid[1] and typical_miss_m(points.reshape(grid).T.ravel()) < miss_m / 4:
        raise UserError(
            f"{place}: the APs are strongest far from ap_xy, but near it once the axes are swapped. Swap the "
            "rows and the columns of path_gain and outdoor, or x and y in ap_xy."
        )
    warn(
        f"{place}: an AP is typically strongest {miss_m:.0f} m from its place in ap_xy. Check that ap_xy and "
        "cell_centers share their origin and axes, and that ap_xy lists the APs in the order of path_gain."
    )


def read_radio_map(path_or_arrays: PathOrArrays) -> RadioMap:
    """The `RadioMap` for a value of `radio_map=`."""
    source = read_source("radio_map", path_or_arrays, (*_NEEDED, *_OPTIONAL))
    place, arrays = source.place, source.arrays
    _check_shapes(source)
    points = _positions(f"{place}: cell_centers", arrays["cell_centers"])
    gains = np.empty((points.size, len(arrays["path_gain"])), np.float32)
    for ap, ap_gains in enumerate(arrays["path_gain"]):  # one at a time, since a map may be large
        heard = np.where(np.isnan(ap_gains), 0, ap_gains)
        gains[:, ap] = linear_gains(f"{place}: path_gain[{ap}]", heard, is_between_aps=False).ravel()
    is_open = np.asarray(gains.any(1))
    if "outdoor" in arrays:
        if not np.isin(arrays["outdoor"], (0, 1)).all():
            raise UserError(f"{place}: outdoor must be true or 1 where a UE may be, and else false or 0.")
        is_open &= arrays["outdoor"].ravel() > 0
    if len(first := np.sort(np.unique(points, return_index=True)[1])) < points.size:
        if len(first) < 2:
            raise UserError(f"{place}: all points of cell_centers are at one place.")
        warn(f"{place}: {points.size - len(first):,} points repeat an earlier x and y, and are left out.")
        points, gains, is_open = points.ravel()[first], gains[first], is_open[first]
    if not is_open.any():
        raise UserError(f"{place} has no point for a UE: none is outdoor and has a gain above 0 from any AP.")
    aps, beta_ap = _positions(f"{place}: ap_xy", arrays["ap_xy"]), None
    content = {"gains": gains, "points": points, "is_open": is_open, "aps": aps}
    if "beta_ap" in arrays:
        content["beta_ap"] = beta_ap = linear_gains(
            f"{place}: beta_ap", arrays["beta_ap"], is_between_aps=True
        )[0]
    source.warn_of_unused()
    checksum = digest_of_arrays(content)
    radio_map = RadioMap(
        source.name(checksum), gains, points.ravel(), points.shape, is_open, aps, beta_ap, checksum
    )
    _check_axes(place, radio_map)
    return radio_map
