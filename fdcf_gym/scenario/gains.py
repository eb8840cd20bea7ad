"""`gains=`: large-scale gains from ray tracing or measurement, in a file or in memory."""

import math
import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from fdcf_gym.scenario.arrays import ArrayFile, Entry, as_numbers, by_key, listing
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.files import digest
from fdcf_gym.support.types import Array, Arrays

_AXES = {"beta_dl": "KM", "beta_ul": "LM", "beta_cci": "KL", "beta_ap": "MM"}
_POSITIONS = {"ap_xy": "M", "dl_xy": "K", "ul_xy": "L"}
_NAMES = (*_AXES, *_POSITIONS)
_DIRECTIONS = {"beta_dl", "beta_ul"}
# Every `snapshot()` and `knowledge()` holds these. Their other arrays are meant to be left unused.
_OWN_EXPORT = {*_AXES, "noise_w", "antenna_ap"}
_LEAST_GAIN = 1e-40  # under this a link is dead, and its square would leave single precision


@dataclass(frozen=True)
class Gains:
    name: str = field(compare=False)
    arrays: Arrays = field(compare=False, repr=False)  # each leads with the drops, or with 1 if all share it
    missing: tuple[str, ...] = field(compare=False, repr=False)  # gains that only full duplex needs
    digest: str = field(repr=False)

    @property
    def counts(self) -> dict[str, int]:
        _, num_dl, num_aps = self.arrays["beta_dl"].shape
        return {"num_aps": num_aps, "num_dl": num_dl, "num_ul": self.arrays["beta_ul"].shape[1]}

    @property
    def num_drops(self) -> int:
        return max(map(len, self.arrays.values()))

    def draw(self, rng: np.random.Generator) -> Arrays:
        """One of the drops, at random."""
        index = rng.integers(self.num_drops)
        return {name: stack[index % len(stack)] for name, stack in self.arrays.items()}

    def given(self) -> Arrays:
        """The gains without the zeros that stand for those left out."""
        gains = {
            name: self.arrays[name] for name in _AXES if self.arrays[name].size and name not in self.missing
        }
        if len(gains.keys() & _DIRECTIONS) == 1 and _digest(gains) != self.digest:
            del gains["beta_ap"]  # one direction does not need it, so `missing` is silent
        return gains

    def as_arrays(self) -> Arrays:
        """The content of an `.npz` file that gives these gains."""
        placed = {name: self.arrays[name] for name in _POSITIONS if np.isfinite(self.arrays[name]).any()}
        return self.given() | {name: np.stack([xy.real, xy.imag], -1) for name, xy in placed.items()}


def _linear_gains(place: str, given: Array, own_diagonal: bool) -> Array:
    if np.iscomplexobj(given):
        raise UserError(f"{place} is complex, like a channel. Give power gains: the mean of |h|².")
    gain = np.array(given, float, order="C", ndmin=3)
    if own_diagonal:  # an AP's own block follows residual_si_db
        gain[:, np.eye(gain.shape[1], gain.shape[2], dtype=bool)] = 0
    for wrong, cause in (
        (gain < 0, "Negative gains look like dB. Give linear power gains: 10 ** (dB / 10)."),
        (~np.isfinite(gain), "Gains must be finite; give 0 for a link that is blocked."),
        (
            gain > 1,
            "Gains over 1 look like a loss in dB, or like gains divided by the noise. Give linear power "
            "gains: 10 ** (-dB / 10), or these times the noise power.",
        ),
    ):
        if wrong.any():
            index = np.unravel_index(wrong.argmax(), wrong.shape)
            raise UserError(f"{place}{list(map(int, index[-given.ndim :]))} is {gain[index]:g}. {cause}")
    gain[gain < _LEAST_GAIN] = 0
    return gain


def _sizes(gains: Arrays) -> dict[str, int] | None:
    """The length of each axis, if the arrays agree on them."""
    sizes: dict[str, int] = {}
    for name, gain in gains.items():
        for axis, size in zip("D" + _AXES[name], (1, *gain.shape)[-3:], strict=True):
            if (axis, size) != ("D", 1) and sizes.setdefault(axis, size) != size:
                return None
    return {"D": 1, "K": 0, "L": 0} | sizes


def _agreeing(place: str, gains: Arrays) -> tuple[Arrays, dict[str, int]]:
    """MATLAB drops a last axis of length 1, so a matrix with a row for each drop may be a stack."""
    drops = {len(gain) for gain in gains.values() if gain.ndim == 3}
    doubtful = [name for name, gain in gains.items() if gain.ndim == 2 and len(gain) in drops]
    for count in range(len(doubtful) + 1):
        for names in combinations(doubtful, count):
            tried = gains | {name: gains[name][..., None] for name in names}
            if sizes := _sizes(tried):
                return tried, sizes
    shapes = ", ".join(f"{name} {gain.shape}" for name, gain in gains.items())
    raise UserError(
        f"{place}: the shapes do not agree: {shapes}. They must be beta_dl (K, M), beta_ul (L, M), "
        "beta_cci (K, L) and beta_ap (M, M), so transpose any with a row for each AP. A stack has its drops "
        "on the first axis; in MATLAB, use permute(x, [3 1 2])."
    )


def _positions(place: str, given: Array | None, count: int, drops: int) -> Array:
    """As x + jy, and NaN where none are given. They serve only to draw the network."""
    if given is None or not count:
        return np.full((1, count), complex(np.nan, np.nan))
    if np.iscomplexobj(given):
        if given.shape in ((count,), (count, 1), (1, count), (drops, count), (drops, count, 1)):
            return np.array(given, complex).reshape(-1, count)
    elif given.shape in ((count, 2), (1, count, 2), (drops, count, 2)):
        return np.array(given, float, order="C", ndmin=3).view(complex)[..., 0]
    raise UserError(
        f"{place} must hold x and y in shape ({count}, 2), or {count} of x + jy, not {given.shape}. "
        "It may be left out."
    )


def _digest(gains: Arrays) -> str:
    return digest(
        "".join(f"{name}{gain.shape}{digest(gain.tobytes())}" for name, gain in gains.items()).encode()
    )


def _python_for(file: ArrayFile) -> str:
    """The likeliest of the file's arrays, converted as its name and its shape suggest."""
    fitting = [each for each in file.entries if len(each.shape) in (2, 3) and not each.other]
    if not fitting:
        return "array"
    entry = max(
        fitting, key=lambda each: (bool(re.search("beta|gain|loss", each.key)), math.prod(each.shape))
    )
    by_ap = entry.shape[0] > entry.shape[1] and (file.is_mat or len(entry.shape) == 2)
    array = file.python_for(entry) + ".T" * by_ap
    if "db" not in entry.key:
        return f"{array} * noise_power" if "noise" in entry.key else array
    if "noise" in entry.key:
        return f"10 ** (({array} + noise_dbm) / 10)"
    return f"10 ** ({'-' * ('loss' in entry.key)}{array} / 10)"


def _warn_of_unused(place: str, entries: list[Entry], is_file: bool) -> None:
    unused = [entry for entry in entries if entry.key not in _NAMES]
    if is_file:  # a saved workspace has many single numbers
        unused = [entry for entry in unused if math.prod(entry.shape) > 1]
    if unused and not {entry.key for entry in entries} >= _OWN_EXPORT:
        warnings.warn(
            f"{place}: these are not used: {listing(unused)}. Only {', '.join(_NAMES)} are read, and the "
            "fading is drawn at random. Rename the others, or leave them out.",
            stacklevel=2,
        )


def _entry(name: str, value: Any) -> Entry:
    try:
        return Entry(name, tuple(np.shape(value)))
    except ValueError:  # a list of arrays of unequal shapes
        return Entry(name, (len(value),))


def _read_file(path: Path) -> tuple[Arrays, list[Entry]]:
    """The arrays that are used, and a list of all that the file holds."""
    file = ArrayFile(path)
    given = file.read(_NAMES)
    if not given.keys() & _DIRECTIONS:
        raise UserError(
            f"{path} must hold beta_dl or beta_ul, but holds: {listing(file.entries)}. Rename the gains, or "
            "pass them in Python as linear power gains, with a row for each UE. Check the units in:\n"
            f'    gains={{"beta_ul": {_python_for(file)}}}'
        )
    return given, file.entries


def _read_mapping(mapping: Mapping[object, object]) -> tuple[Arrays, list[Entry]]:
    named = by_key("gains", mapping)
    given = {name: as_numbers(f"gains: {name}", named[name]) for name in _NAMES if name in named}
    if not given.keys() & _DIRECTIONS:
        raise UserError(
            f"gains must hold beta_dl or beta_ul, but holds: {', '.join(map(str, mapping)) or 'nothing'}. "
            'Write gains={"beta_ul": array}, with a row for each UE.'
        )
    entries = [_entry(str(name), value) for name, value in mapping.items() if not str(name).startswith("__")]
    return given, entries


def _check_directions(place: str, given: Arrays, entries: list[Entry]) -> None:
    """A direction that is left out has no UEs, so a misspelt one must not pass for that."""
    lacking = _DIRECTIONS - given.keys()
    signs = [each.name for each in entries if lacking & {*get_close_matches(each.key, _NAMES, 1, 0.7)}]
    signs += [name for name in ("beta_cci",) if name in given and given[name].size]
    for absent in lacking if signs else ():
        raise UserError(
            f"{place} lacks {absent}, but holds {', '.join(signs[:5])}. Give {absent} by that name; "
            "it may be empty, if the direction has no UEs."
        )
    if not any(given[name].size for name in given.keys() & _DIRECTIONS):
        raise UserError(f"{place} has no UEs. One of beta_dl and beta_ul may be empty, but not both.")


def read_gains(source: str | os.PathLike[str] | Mapping[object, object]) -> Gains:
    path = None if isinstance(source, Mapping) else Path(source).expanduser()
    given, entries = (
        _read_mapping(source) if isinstance(source, Mapping) else _read_file(Path(source).expanduser())
    )
    place = str(path or "gains")
    _check_directions(place, given, entries)
    gains = {name: given[name] for name in _AXES if name in given and given[name].size}
    for name, gain in gains.items():
        if gain.ndim not in (2, 3):
            raise UserError(
                f"{place}: {name} has shape {gain.shape}, but must be a matrix, or a stack of them."
            )
    gains, sizes = _agreeing(place, gains)
    gains = {name: _linear_gains(f"{place}: {name}", gain, name == "beta_ap") for name, gain in gains.items()}
    missing = tuple(name for name in _AXES if name not in gains and sizes["K"] and sizes["L"])
    unchecked = not {"beta_cci", "beta_ap"} & set(gains)  # either would expose a wrong order of axes
    if place.lower().endswith(".mat") and sizes["D"] > 1 and unchecked:
        warnings.warn(
            f"{place} is read as {sizes['D']} drops of {sizes['M']} APs. If its drops are on the last axis, "
            "use permute(x, [3 1 2]).",
            stacklevel=2,
        )
    arrays = {
        name: gains[name] if name in gains else np.broadcast_to(0.0, (1, sizes[rows], sizes[columns]))
        for name, (rows, columns) in ((name, tuple(axes)) for name, axes in _AXES.items())
    }
    for name, axis in _POSITIONS.items():
        arrays[name] = _positions(f"{place}: {name}", given.get(name), sizes[axis], sizes["D"])
    _warn_of_unused(place, entries, path is not None)
    checksum = _digest(gains)
    return Gains(str(path or f"<arrays {checksum[:8]}>"), arrays, missing, checksum)
