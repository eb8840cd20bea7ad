"""`gains=`: large-scale gains or covariances from ray tracing or measurement, in a file or in memory."""

import math
import re
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from fdcf_gym.inputs.arrays import LEAST_GAIN, ArrayFile, PathOrArrays, listing, refuse_first
from fdcf_gym.inputs.covariances import checked_covariances, mean_variance
from fdcf_gym.inputs.source import POSITIONS, Source, axis_lengths, digest_of_arrays, read_source
from fdcf_gym.support.errors import UserError, warn
from fdcf_gym.support.types import Array, Arrays

_AXES = {"beta_dl": "KM", "beta_ul": "LM", "beta_cci": "KL", "beta_ap": "MM"}
_COVARIANCES = {"cov_dl": "beta_dl", "cov_ul": "beta_ul"}
_ALL_AXES = _AXES | {f"{name}'s gains": _AXES[gain] for name, gain in _COVARIANCES.items()}
_NAMES = (*_AXES, *_COVARIANCES, *POSITIONS)
_DIRECTIONS = {"beta_dl", "beta_ul"}
# Every `snapshot()` and `knowledge()` holds these. Their other arrays are meant to be left unused.
_SNAPSHOT_KEYS = {*_AXES, "noise_w", "antenna_ap"}


@dataclass(frozen=True)
class Gains:
    """A user's large-scale gains, with any covariances and positions, for one drop or a stack of drops."""

    name: str = field(compare=False)
    arrays: Arrays = field(compare=False, repr=False)  # each leads with the drops, or with 1 if all share it
    missing: tuple[str, ...] = field(compare=False, repr=False)  # gains that only full duplex needs
    digest: str = field(repr=False)

    @property
    def counts(self) -> dict[str, int]:
        """The `Scenario` fields that these arrays fix, such as `num_aps`."""
        _, num_dl, num_aps = self.arrays["beta_dl"].shape
        counts = {"num_aps": num_aps, "num_dl": num_dl, "num_ul": self.arrays["beta_ul"].shape[1]}
        if "cov_dl" in self.arrays:
            counts["antennas_per_ap"] = self.arrays["cov_dl"].shape[-1]
        return counts

    @property
    def num_drops(self) -> int:
        return max(map(len, self.arrays.values()))

    def drop(self, index: int) -> Arrays:
        return {name: stack[index % len(stack)] for name, stack in self.arrays.items()}

    def draw(self, rng: np.random.Generator) -> Arrays:
        """One of the drops, at random."""
        return self.drop(int(rng.integers(self.num_drops)))

    def given(self) -> Arrays:
        """The arrays that the user gave, without the zeros that stand for those left out."""
        names = [name for name in (*_AXES, *_COVARIANCES) if name in self.arrays and name not in self.missing]
        gains = {name: self.arrays[name] for name in names if self.arrays[name].size}
        if len(gains.keys() & _DIRECTIONS) == 1 and digest_of_arrays(gains) != self.digest:
            del gains["beta_ap"]  # one direction does not need it, so `missing` does not list it
        return gains

    def as_arrays(self) -> Arrays:
        """The content of an `.npz` file that gives these gains."""
        placed = {name: self.arrays[name] for name in POSITIONS if np.isfinite(self.arrays[name]).any()}
        return self.given() | {name: np.stack([xy.real, xy.imag], -1) for name, xy in placed.items()}


def linear_gains(place: str, array: Array, is_between_aps: bool) -> Array:
    """The gains as a stack (drops, rows, columns). Values that cannot be linear power gains are refused."""
    if np.iscomplexobj(array):
        raise UserError(f"{place} is complex, like a channel. Give power gains: the mean of |h|².")
    gain = np.array(array, float, order="C", ndmin=3)
    if is_between_aps:  # an AP's own block follows residual_si_db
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
        refuse_first(place, wrong.reshape(array.shape), gain.reshape(array.shape), cause)
    gain[gain < LEAST_GAIN] = 0
    return gain


def _agreeing(place: str, gains: Arrays) -> tuple[Arrays, dict[str, int]]:
    """The gains in shapes that agree, and the lengths of their axes.

    MATLAB drops a last axis of length 1, so a matrix with a row for each drop may be a stack.
    """
    drops = {len(gain) for gain in gains.values() if gain.ndim == 3}
    doubtful = [name for name, gain in gains.items() if gain.ndim == 2 and len(gain) in drops]
    for count in range(len(doubtful) + 1):
        for names in combinations(doubtful, count):
            tried = gains | {name: gains[name][..., None] for name in names}
            if sizes := axis_lengths(tried, _ALL_AXES):
                return tried, sizes
    shapes = ", ".join(f"{name} {gain.shape}" for name, gain in gains.items())
    raise UserError(
        f"{place}: the shapes do not agree: {shapes}. They must be beta_dl (K, M), beta_ul (L, M), "
        "beta_cci (K, L) and beta_ap (M, M), so transpose any with a row for each AP. A stack has its drops "
        "on the first axis; in MATLAB, use permute(x, [3 1 2])."
    )


def _python_for(file: ArrayFile) -> str:
    """Code for a message that loads the file's likeliest gains, converted as name and shape suggest."""
    fitting = [entry for entry in file.entries if len(entry.shape) in (2, 3) and not entry.other]
    if not fitting:
        return "array"
    named = [entry for entry in fitting if re.search("beta|gain|loss", entry.key)]
    entry = max(named or fitting, key=lambda candidate: math.prod(candidate.shape))
    by_ap = entry.shape[0] > entry.shape[1] and (file.is_mat or len(entry.shape) == 2)
    array = file.python_for(entry) + (".T" if by_ap else "")
    if "db" not in entry.key:
        return f"{array} * noise_power" if "noise" in entry.key else array
    if "noise" in entry.key:
        return f"10 ** (({array} + noise_dbm) / 10)"
    sign = "-" if "loss" in entry.key else ""
    return f"10 ** ({sign}{array} / 10)"


def _without_gains(source: Source) -> UserError:
    """The error for a source that has neither beta_dl nor beta_ul."""
    fault = f"{source.place} must hold beta_dl or beta_ul, but holds: {listing(source.entries)}."
    if source.file is None:
        return UserError(f'{fault} Write gains={{"beta_ul": array}}, with a row for each UE.')
    return UserError(
        f"{fault} Rename the gains, or pass them in Python as linear power gains, with a row for each UE. "
        f'Check the units in:\n    gains={{"beta_ul": {_python_for(source.file)}}}'
    )


def _checked_gains(source: Source) -> tuple[Arrays, dict[str, int]]:
    """The gains and covariances that are given, each as a stack, and the lengths of their axes."""
    place, gains = source.place, source.filled(_AXES)
    for name, gain in gains.items():
        if gain.ndim not in (2, 3):
            raise UserError(
                f"{place}: {name} has shape {gain.shape}, but must be a matrix, or a stack of them."
            )
    given = source.filled(_COVARIANCES)
    covariances = {name: checked_covariances(f"{place}: {name}", given[name]) for name in given}
    means = {f"{name}'s gains": mean_variance(stack) for name, stack in covariances.items()}
    gains, sizes = _agreeing(place, gains | means)
    gains = {name: linear_gains(f"{place}: {name}", gain, name == "beta_ap") for name, gain in gains.items()}
    for name in covariances:
        gain_name, mean = _COVARIANCES[name], gains[f"{name}'s gains"]
        if not np.allclose(gains.get(gain_name, mean), mean, rtol=1e-4, atol=2 * LEAST_GAIN):
            raise UserError(
                f"{place}: {gain_name} is not the mean of the diagonals of {name}. A covariance includes its "
                f"link's gain: multiply correlation matrices by {gain_name}, or leave {gain_name} out."
            )
        gains[gain_name] = mean
    gains = {name: gains[name] for name in _AXES if name in gains}
    return gains | _for_both_directions(place, covariances, gains), sizes


def _for_both_directions(place: str, covariances: Arrays, gains: Arrays) -> Arrays:
    """Covariances for both directions, if either has some. One with only gains fades uncorrelated."""
    antennas = {stack.shape[-1] for stack in covariances.values()}
    if len(antennas) > 1:
        raise UserError(f"{place}: cov_dl and cov_ul differ in n. Give both for the same antennas of an AP.")
    return {
        name: covariances[name]
        if name in covariances
        else gains[gain_name][..., None, None] * np.eye(count, dtype=complex)
        for count in antennas
        for name, gain_name in _COVARIANCES.items()
        if gain_name in gains
    }


def read_gains(path_or_arrays: PathOrArrays) -> Gains:
    """The `Gains` for a value of `gains=`."""
    source = read_source("gains", path_or_arrays, _NAMES)
    place = source.place
    if not source.arrays.keys() & {*_DIRECTIONS, *_COVARIANCES}:
        raise _without_gains(source)
    source.check_directions(("beta_dl", "cov_dl"), ("beta_ul", "cov_ul"), "beta_cci")
    gains, sizes = _checked_gains(source)
    missing = tuple(name for name in _AXES if name not in gains and sizes["K"] and sizes["L"])
    unchecked = gains.keys() <= _DIRECTIONS  # any other array would expose a wrong order of axes
    if place.lower().endswith(".mat") and sizes["D"] > 1 and unchecked:
        warn(
            f"{place} is read as {sizes['D']} drops of {sizes['M']} APs. If its drops are on the last axis, "
            "use permute(x, [3 1 2])."
        )
    arrays = {name: np.broadcast_to(0.0, (1, *(sizes[axis] for axis in _AXES[name]))) for name in _AXES}
    for name in gains.keys() & _COVARIANCES:
        arrays |= dict.fromkeys(_COVARIANCES, np.zeros((1, 0, *gains[name].shape[2:]), complex))
    arrays |= gains | source.positions(sizes)
    if not {entry.key for entry in source.entries} >= _SNAPSHOT_KEYS:
        source.warn_of_unused(", and the fading is drawn at random. To play your own channels, use channels=")
    checksum = digest_of_arrays(gains)
    return Gains(source.name(checksum), arrays, missing, checksum)
