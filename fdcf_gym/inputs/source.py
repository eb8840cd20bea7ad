"""What `gains=` and `channels=` share: reading named arrays, their positions, and their checksum."""

import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from fdcf_gym.inputs.arrays import ArrayFile, Entry, as_numbers, by_key, listing
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.files import digest
from fdcf_gym.support.types import Array, Arrays

POSITIONS = {"ap_xy": "M", "dl_xy": "K", "ul_xy": "L"}
LEAST_GAIN = 1e-40  # under this a link is dead, and its square would leave single precision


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

    def check_directions(
        self, dl_names: tuple[str, ...], ul_names: tuple[str, ...], between_ues: str
    ) -> None:
        """Refuse a direction that seems misspelt, since one that is left out is read as having no UEs."""
        filled = {name for name, array in self.arrays.items() if array.size}
        for names in (dl_names, ul_names):
            signs = [
                entry.name
                for entry in self.entries
                if {*names} & {*get_close_matches(entry.key, self.names, 1, 0.7)}
            ]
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
            warnings.warn(
                f"{self.place}: these are not used: {listing(unused)}. Only {', '.join(self.names)} are "
                f"read{remark}. Rename the others, or leave them out.",
                stacklevel=2,
            )


def read_source(
    setting: str, path_or_arrays: str | os.PathLike[str] | Mapping[object, object], names: tuple[str, ...]
) -> Source:
    if not isinstance(path_or_arrays, Mapping):
        file = ArrayFile(Path(path_or_arrays).expanduser())
        return Source(str(file.path), names, file.read(names), file.entries, file)
    named = by_key(setting, path_or_arrays)
    arrays = {name: as_numbers(f"{setting}: {name}", named[name]) for name in names if name in named}
    entries = [
        _entry(str(name), value) for name, value in path_or_arrays.items() if not str(name).startswith("__")
    ]
    return Source(setting, names, arrays, entries)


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


def refuse_first(place: str, wrong: Array, values: Array, cause: str) -> None:
    """Raise an error that names the first of `values` that is marked as `wrong`, if any is."""
    if wrong.any():
        index = np.unravel_index(wrong.argmax(), wrong.shape)
        raise UserError(f"{place}{list(map(int, index))} is {values[index]:g}. {cause}")


def digest_of_arrays(arrays: Arrays) -> str:
    return digest(
        "".join(f"{name}{array.shape}{digest(array.tobytes())}" for name, array in arrays.items()).encode()
    )
