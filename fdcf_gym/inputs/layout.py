"""`layout=`: where the nodes stand, from one file, or from a file or an array for each kind."""

import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fdcf_gym.inputs.arrays import ArrayFile, PathOrArrays, as_numbers, by_key, is_array_file, listing
from fdcf_gym.inputs.geography import distance_m, to_metres
from fdcf_gym.inputs.site_list import KINDS, Sites, read_site_list
from fdcf_gym.inputs.table import DEGREES, MAX_METRES, METRES, UNNAMED
from fdcf_gym.support.errors import UserError, check_choice, warn
from fdcf_gym.support.files import digest
from fdcf_gym.support.types import Array, Arrays

_LEAST_SITE_M = 10.0
MAX_FLAT_M = 500_000.0  # out to here, a level plane shortens distances by under 0.4 %


@dataclass(frozen=True)
class Layout:
    """A user's positions for some or all kinds of node: "ap", "dl" and "ul"."""

    name: str = field(compare=False)
    positions: Arrays = field(compare=False, repr=False)  # by kind, as x + jy in metres
    digest: str = field(repr=False)
    ap_degrees: Array | None = field(default=None, compare=False, repr=False)  # whose mean is the origin

    @property
    def counts(self) -> dict[str, int]:
        return {KINDS[kind]: len(position) for kind, position in self.positions.items()}

    def as_arrays(self) -> Arrays:
        """The content of an `.npz` file that gives this layout."""
        return {f"{kind}_xy": np.stack([xy.real, xy.imag], -1) for kind, xy in self.positions.items()}


def bounding_box(points: Array) -> tuple[complex, float]:
    """The centre and the diagonal's length of the rectangle around points x + jy."""
    low, high = (complex(end(points.real), end(points.imag)) for end in (np.min, np.max))
    return (low + high) / 2, abs(high - low)


def _points(place: str, value: object) -> Array:
    """Positions as a vector of x + jy, from such a vector or an array (n, 2)."""
    array = as_numbers(place, value)
    if not array.size or (np.iscomplexobj(array) and array.squeeze().ndim <= 1):
        points = array.astype(complex).ravel()
    elif not np.iscomplexobj(array) and array.ndim <= 2 and array.shape[-1:] == (2,):
        points = np.array(array, float, order="C").view(complex).ravel()
    else:
        hint = " Transpose it." if array.ndim == 2 and len(array) == 2 else ""
        hint += " Heights are not used, so pass [:, :2]." if array.shape[1:] == (3,) else ""
        raise UserError(
            f"{place} has shape {array.shape}, but must be (n, 2) in metres, or a vector of x + jy.{hint}"
        )
    if (wrong := ~(np.abs(points) <= 2 * MAX_METRES)).any():
        raise UserError(f"{place}[{wrong.argmax()}] is {points[wrong.argmax()]:g}. Give finite metres.")
    return np.asarray(points + 0.0)  # -0 would change the checksum


def _other_names(file: ArrayFile, kind: str) -> UserError:
    """The error for a file that has no positions under the expected names."""
    fitting = [entry for entry in file.entries if not entry.other and math.prod(entry.shape) > 1]
    likely = "^ap|^bs|site" if kind == "ap" else f"^{kind}|^ue|user"
    example = max(fitting, key=lambda entry: bool(re.search(likely, entry.key)), default=None)
    return UserError(
        f"{file.path} has no {kind}_xy, but holds: {listing(file.entries)}. Rename the positions to ap_xy, "
        f"dl_xy and ul_xy, or pass them in Python:\n"
        f'    layout={{"{kind}": {file.python_for(example) if example else "array"}}}'
    )


def _read_array_file(path: Path, kind: str | None) -> Sites:
    file = ArrayFile(path)
    present = {entry.key for entry in file.entries}
    kinds = [kind] if kind else KINDS
    keys = {wanted: key for wanted in kinds for key in (wanted, f"{wanted}_xy") if key in present}
    arrays = [entry.key for entry in file.entries if entry.other or math.prod(entry.shape) > 1]
    if kind and not keys and len(arrays) == 1:  # the file of one kind may call its one array anything
        keys = {kind: arrays[0]}
    if not keys:
        raise _other_names(file, kind or "ap")
    loaded = file.read(keys.values())
    positions = {node_kind: _points(f"{path}: {key}", loaded[key]) for node_kind, key in keys.items()}
    return Sites(str(path), positions, UNNAMED)


def _read_sites(path_or_array: object, kind: str | None) -> Sites:
    if isinstance(path_or_array, str | os.PathLike):
        path = Path(path_or_array).expanduser()
        return _read_array_file(path, kind) if is_array_file(path) else read_site_list(path, kind)
    assert kind
    place = f"layout[{kind!r}]"
    return Sites(place, {kind: _points(place, path_or_array)}, UNNAMED)


def _joined(positions: Arrays) -> Array:
    return np.concatenate(list(positions.values()))


def _in_metres(sources: list[Sites]) -> Arrays:
    """All positions by kind as x + jy in metres, with any degrees projected around the APs."""
    positions = {kind: xy for sites in sources for kind, xy in sites.positions.items()}
    in_degrees = [sites for sites in sources if sites.unit == DEGREES]
    degrees = {kind: positions[kind] for sites in in_degrees for kind in sites.positions}
    if not degrees:
        return positions
    around = degrees.get("ap", _joined(degrees))
    middle = around[np.argsort(around.imag)[len(around) // 2]]
    for sites in in_degrees:
        if "ap" not in degrees and any(len(positions[kind]) for kind in positions.keys() - degrees.keys()):
            raise UserError(
                f"{sites.source} is in degrees, but other nodes are in metres from an unknown origin. "
                "Give the APs in degrees too, or all in metres."
            )
        points = _joined(sites.positions)
        if (reach_m := distance_m(points, middle)).max() > MAX_FLAT_M:
            far = points[reach_m.argmax()]
            raise UserError(
                f"{sites.source}: the node at latitude {far.imag:g}, longitude {far.real:g} is "
                f"{reach_m.max() / 1000:,.0f} km from the others. Keep the rows of one area."
            )
    return positions | {kind: to_metres(angles, around) + 0.0 for kind, angles in degrees.items()}


def _warn_if_tiny(sources: list[Sites], positions: Arrays) -> None:
    """Warn if positions with no stated unit span so few metres that they may be kilometres or degrees."""
    for sites in (source for source in sources if source.unit not in (METRES, DEGREES)):
        points = _joined(sites.positions)
        # Two nodes may well be close.
        _, span_m = bounding_box(points if len(points) > 2 else _joined(positions))
        if len(points) and 0 < span_m < _LEAST_SITE_M:
            warn(
                f"{sites.source} is read as metres, so the site is implausibly small: {span_m:.2g} m across. "
                "Multiply kilometres by 1000; put degrees in columns named latitude and longitude."
            )
            return


def read_layout(layout: PathOrArrays) -> Layout:
    """The `Layout` for a value of `layout=`."""
    if isinstance(layout, Mapping):
        parts = by_key("layout", layout)
        for kind in parts:
            check_choice("kind in layout", kind, KINDS)
        sources = [_read_sites(parts[kind], kind) for kind in KINDS if kind in parts]
    else:
        sources = [_read_sites(layout, None)]
    positions = _in_metres(sources)
    if not any(map(len, positions.values())):
        raise UserError('layout places no node. Give a file or an array for a kind: {"ap": "sites.csv"}.')
    _warn_if_tiny(sources, positions)
    listed: object = {kind: positions[kind].tolist() if kind in positions else [] for kind in KINDS}
    checksum, name = digest(repr(listed).encode()), sources[0].source
    if isinstance(layout, Mapping):
        files = {kind: part for kind, part in parts.items() if isinstance(part, str | os.PathLike)}
        array = f"<array {checksum[:8]}>"
        name = ", ".join(f"{kind}={files.get(kind, array)}" for kind in KINDS if kind in parts)
    in_degrees = (sites.positions.get("ap") for sites in sources if sites.unit == DEGREES)
    return Layout(name, positions, checksum, next((aps for aps in in_degrees if aps is not None), None))
