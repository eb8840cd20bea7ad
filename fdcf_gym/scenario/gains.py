"""`gains="drops.npz"`: large-scale gains from ray tracing or measurement."""

import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fdcf_gym.scenario.arrays import read_arrays
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.files import digest
from fdcf_gym.support.types import Array, Arrays

_AXES = {"beta_dl": "KM", "beta_ul": "LM", "beta_cci": "KL", "beta_ap": "MM"}
_POSITIONS = {"ap_xy": "M", "dl_xy": "K", "ul_xy": "L"}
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

    def drop(self, index: int) -> Arrays:
        return {name: stack[index % len(stack)] for name, stack in self.arrays.items()}


def _linear_gains(place: str, given: Array, own_diagonal: bool) -> Array:
    if given.ndim not in (2, 3):
        raise UserError(f"{place} has shape {given.shape}, but must be a matrix, or a stack of them.")
    if np.iscomplexobj(given):
        raise UserError(f"{place} is complex, like a channel. Give power gains: the mean of |h|².")
    gain = np.array(given, float, order="C", ndmin=3)
    if own_diagonal:  # an AP's own block follows residual_si_db
        gain[:, np.eye(gain.shape[1], gain.shape[2], dtype=bool)] = 0
    for wrong, cause in (
        (gain < 0, "Negative gains look like dB. Give linear power gains: 10 ** (dB / 10)."),
        (~np.isfinite(gain), "Gains must be finite; give 0 for a link that is blocked."),
        (gain > 1, "Gains over 1 look like a loss in dB. Give linear power gains: 10 ** (-dB / 10)."),
    ):
        if wrong.any():
            index = np.unravel_index(wrong.argmax(), wrong.shape)
            raise UserError(f"{place}{list(map(int, index[-given.ndim :]))} is {gain[index]:g}. {cause}")
    gain[gain < _LEAST_GAIN] = 0
    return gain


def _sizes(path: Path, gains: Arrays) -> dict[str, int]:
    sizes: dict[str, int] = {}
    for name, gain in gains.items():
        for axis, size in zip("D" + _AXES[name], gain.shape, strict=True):
            if (axis, size) != ("D", 1) and sizes.setdefault(axis, size) != size:
                shapes = ", ".join(f"{key} {each.shape[len(each) == 1 :]}" for key, each in gains.items())
                raise UserError(
                    f"{path}: the shapes do not agree: {shapes}. They must be beta_dl (K, M), "
                    "beta_ul (L, M), beta_cci (K, L) and beta_ap (M, M). A stack has its drops on the first "
                    "axis; in MATLAB, use permute(x, [3 1 2])."
                )
    return sizes


def _positions(place: str, given: Array | None, count: int, drops: int) -> Array:
    """As x + jy, and NaN where the file has none. They serve only to draw the network."""
    if given is None or not count:
        return np.full((1, count), complex(np.nan, np.nan))
    if np.iscomplexobj(given) or given.shape not in ((count, 2), (1, count, 2), (drops, count, 2)):
        raise UserError(
            f"{place} must hold x and y in shape ({count}, 2), not {given.shape}. It may be left out."
        )
    return np.array(given, float, order="C", ndmin=3).view(complex)[..., 0]


def read_gains(path: Path) -> Gains:
    given, names = read_arrays(path, (*_AXES, *_POSITIONS))
    gains = {
        name: _linear_gains(f"{path}: {name}", given[name], own_diagonal=name == "beta_ap")
        for name in _AXES
        if name in given and given[name].size
    }
    if not {"beta_dl", "beta_ul"} <= set(given) or not {"beta_dl", "beta_ul"} & set(gains):
        raise UserError(
            f"{path} must hold beta_dl and beta_ul (one may be empty), but holds: "
            f"{', '.join(names[:30]) or 'nothing'}."
        )
    sizes = {"D": 1, "K": 0, "L": 0} | _sizes(path, gains)
    missing = tuple(name for name in _AXES if name not in gains and sizes["K"] and sizes["L"])
    unchecked = not {"beta_cci", "beta_ap"} & set(gains)  # either would expose a wrong order of axes
    if path.suffix.lower() == ".mat" and sizes["D"] > 1 and unchecked:
        warnings.warn(
            f"{path} is read as {sizes['D']} drops of {sizes['M']} APs. If its drops are on the last axis, "
            "use permute(x, [3 1 2]).",
            stacklevel=2,
        )
    arrays = {
        name: gains[name] if name in gains else np.broadcast_to(0.0, (1, sizes[rows], sizes[columns]))
        for name, (rows, columns) in ((name, tuple(axes)) for name, axes in _AXES.items())
    }
    content = "".join(f"{name}{gain.shape}{digest(gain.tobytes())}" for name, gain in gains.items())
    for name, axis in _POSITIONS.items():
        arrays[name] = _positions(f"{path}: {name}", given.get(name), sizes[axis], sizes["D"])
    return Gains(str(path), arrays, missing, digest(content.encode()))
