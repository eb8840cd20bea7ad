"""What `gains=`, `channels=` and `radio_map=` share: reading named arrays, positions, and a checksum."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from fdcf_gym.inputs.arrays import ArrayFile, Entry, PathOrArrays, as_numbers, by_key, listing
from fdcf_gym.support.errors import UserError, warn
from fdcf_gym.support.files import digest
from fdcf_gym.support.types import Array, Arrays

POSITIONS = {"ap_xy": "M", "dl_xy": "K", "ul_xy": "L"}


@dataclass(frozen=True)
class Source:
    """A user's file or mapping, before the shapes and values of its arrays are checked."""

    place: str  # what an error calls it
    names: tuple[str, ...]  # of the arrays that the setting reads
    arrays: Arrays  # those of them that it holds
    entries: list[Entry]  # all that it holds
    file: ArrayFile | None = None

    def name(self, checksum: str) -> str:
        return self.place if self.file else f"<arrays {checksum[:8]}>"

    def filled(self, names: Iterable[str]) -> Arrays:
        """Those of these arrays that it holds, and that are not empty."""
        return {name: self.arrays[name] for name in names if name in self.arrays and self.arrays[name].size}

    def check_directions(self, dl_names: Sequence[str], ul_names: Sequence[str], between_ues: str) -> None:
        """Refuse a direction that seems misspelt, since one that is left out is read as having no UEs."""
        filled = set(self.filled(self.names))
        meant = {entry.name: get_close_matches(entry.key, self.names, 1, 0.7) for entry in self.entries}
        for names in (dl_names, ul_names):
            signs = [name for name, nearest in meant.items() if {*names} & {*nearest}]
            signs += filled & {between_ues}
            if signs and not self.arrays.keys() & names:
                raise UserError(
                    f"{self.place} lacks {names[0]}, but holds {', '.join(signs[:5])}. Give {names[0]} by "
                    "that name; it may be empty, if the direction has no UEs."
                )
        if not filled & {*dl_names, *ul_names}:
            raise UserError(
                f"{self.place} has no UEs. One of {dl_names[0]} and {ul_names[0]} may be empty, but not both."
            )

    def positions(self, sizes: dict[str, int]) -> Arrays:
        """The nodes' positions as x + jy. `sizes` counts the drops as "D", and the nodes as "M", "K", "L"."""
        return {
            name: _positions(f"{self.place}: {name}", self.arrays.get(name), sizes[axis], sizes["D"])
            for name, axis in POSITIONS.items()
        }

    def warn_of_unused(self, remark: str = "") -> None:
        unused = [entry for entry in self.entries if entry.key not in self.names]
        if self.file:  # a saved workspace has many single numbers
            unused = [entry for entry in unused if math.prod(entry.shape) > 1]
        if unused:
            warn(
                f"{self.place}: these are not used: {listing(unused)}. Only {', '.join(self.names)} are "
                f"read{remark}. Rename the others, or leave them out."
            )


def read_source(setting: str, path_or_arrays: PathOrArrays, names: tuple[str, ...]) -> Source:
    if not isinstance(path_or_arrays, Mapping):
        file = ArrayFile(Path(path_or_arrays).expanduser())
        return Source(str(file.path), names, file.read(names), file.entries, file)
    named = by_key(setting, path_or_arrays)
    arrays = {name: as_numbers(f"{setting}: {name}", named[name]) for name in names if name in named}
    entries = [_entry(str(name), value) for name, value in path_or_arrays.items()]
    return Source(setting, names, arrays, [entry for entry in entries if not entry.name.startswith("__")])


def _entry(name: str, value: Any) -> Entry:
    try:
        return Entry(name, tuple(np.shape(value)))
    except ValueError:  # a list of arrays of unequal shapes
        return Entry(name, (len(value),))


def _positions(place: str, xy: Array | None, count: int, drops: int) -> Array:
    """Positions (drops or 1, count) as x + jy, and NaN where none are given."""
    if xy is None or not count:
        return np.full((1, count), complex(np.nan, np.nan))
    if np.iscomplexobj(xy):
        if xy.shape in ((count,), (count, 1), (1, count), (drops, count), (drops, count, 1)):
            return np.array(xy, complex).reshape(-1, count)
    elif xy.shape in ((count, 2), (1, count, 2), (drops, count, 2)):
        return np.array(xy, float, order="C", ndmin=3).view(complex)[..., 0]
    raise UserError(
        f"{place} must hold x and y in shape ({count}, 2), or {count} of x + jy, not {xy.shape}. "
        "It may be left out."
    )


def digest_of_arrays(arrays: Arrays) -> str:
    parts = (f"{name}{array.shape}{digest(array.tobytes())}" for name, array in arrays.items())
    return digest("".join(parts).encode())


def axis_lengths(stacks: Arrays, axes: Mapping[str, str]) -> dict[str, int] | None:
    """The length of each axis, by its letter in `axes`, or None if the arrays do not agree on them.

    "D" counts the drops. It is each array's first axis, and may be 1 or left out where all drops share it.
    """
    sizes: dict[str, int] = {}
    for name, stack in stacks.items():
        shape = stack.shape if stack.ndim > len(axes[name]) else (1, *stack.shape)
        if len(shape) != 1 + len(axes[name]):
            return None
        for axis, size in zip("D" + axes[name], shape, strict=True):
            if (axis, size) != ("D", 1) and sizes.setdefault(axis, size) != size:
                return None
    return {"D": 1, "K": 0, "L": 0} | sizes
