"""`channels=`: a user's own channels, block by block, from a file, from memory or from a function."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from fdcf_gym.inputs.arrays import LEAST_GAIN, listing, refuse_first
from fdcf_gym.inputs.covariances import mean_variance
from fdcf_gym.inputs.functions import NamedFunction, is_function, named_function
from fdcf_gym.inputs.gains import Gains
from fdcf_gym.inputs.source import POSITIONS, Source, axis_lengths, digest_of_arrays, read_source
from fdcf_gym.support.errors import UserError, checked_count, describe, warn, was_interrupted
from fdcf_gym.support.files import digest
from fdcf_gym.support.types import Array, Arrays

_AXES = {"h_dl": "BKN", "h_ul": "BLN", "g_cci": "BKL", "g_ap": "NN"}  # B counts the blocks
_NAMES = (*_AXES, *POSITIONS)
_PLAYED = ("h", "g_cci", "g_ap")  # `h` holds the DL UEs and then the UL UEs
_SHAPES = "h_dl (blocks, K, N), h_ul (blocks, L, N), g_cci (blocks, K, L) and g_ap (N, N)"


@dataclass(frozen=True)
class Channels(Gains):
    """A user's channels. `arrays` holds the blocks, and the gains and covariances averaged from them."""

    def given(self) -> Arrays:
        h_dl, h_ul = np.split(self.arrays["h"], [self.counts["num_dl"]], axis=2)
        arrays = self.arrays | {"h_dl": h_dl, "h_ul": h_ul}
        return {name: arrays[name] for name in _AXES if arrays[name].size and name not in self.missing}


@dataclass(frozen=True)
class ChannelFunction(Channels):
    """A user's function that draws channels. `arrays` holds one sample drop, which sets the counts."""

    function: NamedFunction = field(repr=False)

    def draw(self, rng: np.random.Generator) -> Arrays:
        drawn = _checked(_call(self.function, rng), self.counts["antennas_per_ap"])
        first, now = (_outline(channels) for channels in (self, drawn))
        if first != now:
            raise UserError(
                f"channels {self.name} returned a drop with {now}, after one with {first}. Return the same "
                "arrays for the same numbers of nodes in every drop."
            )
        return drawn.drop(0)


def _outline(channels: Channels) -> str:
    """The counts and the missing arrays as text, which must be the same in every drop."""
    counts = (f"{name}={count}" for name, count in channels.counts.items())
    return ", ".join([*counts, *(f"no {name}" for name in channels.missing)])


def _call(function: NamedFunction, rng: np.random.Generator) -> Source:
    """One drop from the user's function, with any failure explained."""
    place = f"channels {function}"
    rule = f"It is called with a NumPy generator, and must return one drop as a mapping of {_SHAPES}."
    try:
        returned = function.function(rng)
    except Exception as error:
        if was_interrupted(error) or isinstance(error, UserError):
            raise
        raise UserError(f"{place} failed: {describe(error)} {rule}") from error
    if not isinstance(returned, Mapping):
        raise UserError(f"{place} returned a {type(returned).__name__}. {rule}")
    source = read_source(place, returned, _NAMES)
    for name, axes in _AXES.items():
        if name in source.arrays and source.arrays[name].ndim > len(axes):
            raise UserError(f"{place} returned {name} of shape {source.arrays[name].shape}. {rule}")
    return source


def _agreeing(source: Source) -> tuple[Arrays, dict[str, int]]:
    """The given channels, and the lengths of all axes."""
    channels = source.filled(_AXES)
    shapes = ", ".join(f"{name} {array.shape}" for name, array in channels.items())
    if "g_cci" in channels and np.shape(channels.get("h_ul", ()))[-2:-1] == (1,):  # a single UL UE
        g_cci = channels["g_cci"]
        if g_cci.shape[-1:] != (1,) or g_cci.ndim == 2:
            channels["g_cci"] = g_cci[..., None]  # MATLAB drops a last axis of length 1
    if not (sizes := axis_lengths(channels, _AXES)):
        raise UserError(
            f"{source.place}: the shapes do not fit: {shapes}. They must be {_SHAPES}, where N counts the "
            "antennas of all APs. Transpose any with a row for each antenna, and write h[None] for a single "
            "block. A stack has its drops on one more axis, the first. "
            "docs/recipes/channels.md rearranges a ray tracer's arrays."
        )
    return channels, sizes


def _checked_gains(place: str, gains: Array) -> Array:
    """The mean gains, with 0 for dead links. Gains over 1 are refused."""
    if gains.max(initial=0) > 1:
        raise UserError(
            f"{place} has a link whose mean |h|² is {gains.max():.3g}. Over 1, channels look like dB, or as "
            "if they were normalised or divided by the noise. Give complex amplitudes with the path loss: "
            "10 ** (dB / 20) times the phase, or these times the root of the gain or of the noise power."
        )
    return np.where(gains < LEAST_GAIN, 0.0, gains)


def _ue_arrays(place: str, h: Array, antennas: int) -> tuple[Array, Array, Array]:
    """One direction's blocks without dead links, and their covariances and gains."""
    by_ap = h.reshape(*h.shape[:-1], h.shape[-1] // antennas, antennas)
    blocks_last = np.moveaxis(by_ap, 1, -1)
    covariances = blocks_last @ blocks_last.conj().mT / h.shape[1]
    gains = _checked_gains(place, mean_variance(covariances))
    is_live = (gains > 0)[..., None]
    return (by_ap * is_live[:, None]).reshape(h.shape), covariances * is_live[..., None], gains


def _with_statistics(place: str, stacks: Arrays, antennas: int) -> Arrays:
    """The blocks to play, and the means over them, which are what the processor knows of a drop."""
    arrays, directions = {}, []
    drops = max(len(stacks["h_dl"]), len(stacks["h_ul"]))
    for side in ("dl", "ul"):
        h = np.broadcast_to(stacks[f"h_{side}"], (drops, *stacks[f"h_{side}"].shape[1:]))
        h, arrays[f"cov_{side}"], arrays[f"beta_{side}"] = _ue_arrays(f"{place}: h_{side}", h, antennas)
        directions.append(h)
    arrays["h"] = np.concatenate(directions, axis=2)
    arrays["beta_cci"] = _checked_gains(f"{place}: g_cci", (np.abs(stacks["g_cci"]) ** 2).mean(1))
    arrays["g_cci"] = stacks["g_cci"] * (arrays["beta_cci"] > 0)[:, None]
    g_ap, num_aps = stacks["g_ap"], stacks["g_ap"].shape[-1] // antennas
    by_pair = g_ap.reshape(-1, num_aps, antennas, num_aps, antennas)
    arrays["beta_ap"] = _checked_gains(f"{place}: g_ap", (np.abs(by_pair) ** 2).mean((2, 4)))
    arrays["g_ap"] = (by_pair * (arrays["beta_ap"] > 0)[:, :, None, :, None]).reshape(g_ap.shape)
    return arrays


def _checked(source: Source, antennas: int) -> Channels:
    """The checked `Channels` of a source, with an empty checksum."""
    place = source.place
    if not source.arrays.keys() & {"h_dl", "h_ul"}:
        raise UserError(
            f"{place} must hold h_dl or h_ul, but holds: {listing(source.entries)}. Give {_SHAPES}; "
            "docs/recipes/channels.md makes them from a ray tracer's arrays. Power gains go in gains=."
        )
    source.check_directions(("h_dl",), ("h_ul",), "g_cci")
    stacks, sizes = _agreeing(source)
    if sizes["N"] % antennas:
        raise UserError(
            f"{place} has {sizes['N']} antennas on its last axis, which APs with antennas_per_ap={antennas} "
            "cannot share. Correct that number, or transpose the arrays to (blocks, UEs, antennas)."
        )
    missing = tuple(name for name in _AXES if name not in stacks and sizes["K"] and sizes["L"])
    for name, axes in _AXES.items():
        stack = stacks[name] if name in stacks else np.zeros((1, *(sizes[axis] for axis in axes)))
        stacks[name] = stack = np.array(stack, complex, order="C", ndmin=1 + len(axes))
        if name == "g_ap":  # an AP's own block follows residual_si_db
            ap = np.arange(sizes["N"]) // antennas
            stack[:, ap[:, None] == ap] = 0
        shown = stack if len(stack) > 1 else stack[0]
        cause = "Channels must be finite; give 0 for a link with no path."
        refuse_first(f"{place}: {name}", ~np.isfinite(shown), shown, cause)
    sizes["M"] = sizes["N"] // antennas
    arrays = _with_statistics(place, stacks, antennas) | source.positions(sizes)
    return Channels(place, arrays, missing, "")


def _warn_of_ray_tracer_axes(source: Source) -> None:
    """Warn of a stack whose drops have one block or one UE, as a ray tracer's axis of one antenna gives."""
    if source.arrays.keys() & {"g_cci", "g_ap", *POSITIONS}:  # these would not have fitted the wrong axes
        return
    for name, h in source.filled(("h_dl", "h_ul")).items():
        if h.ndim == 4 and len(h) > 1 and 1 in h.shape[1:3]:
            warn(
                f"{source.place}: {name} {h.shape} is read as (drops, blocks, UEs, antennas). If it is a ray "
                "tracer's, such as DeepMIMO's (users, 1, antennas, subcarriers), rearrange it as "
                "docs/recipes/channels.md does. If it is right, add g_ap to say so; zeros will do."
            )
            return


def _warn_of_doubts(source: Source, channels: Channels) -> None:
    """Warn of arrays that are unused, have their axes in another order, or have no phases."""
    source.warn_of_unused()
    _warn_of_ray_tracer_axes(source)
    _, _, _, num_antennas = channels.arrays["h"].shape
    ues = {channels.counts["num_dl"], channels.counts["num_ul"]} - {0}
    if len(ues) == 1 and max(ues) > num_antennas and not source.arrays.keys() & {"g_cci", "g_ap"}:
        warn(
            f"{source.place} is read as {max(ues)} UEs a direction and only {num_antennas} antennas. If it "
            "has a row for each antenna, swap its last two axes. If it is right, add g_ap to say so."
        )
    if len(channels.arrays["g_ap"]) > 1 == len(channels.arrays["h"]):
        warn(
            f"{source.place}: g_ap's first axis is read as drops, not blocks, since the channel between APs "
            "holds for a whole drop. If these are one drop's blocks, give g_ap[0]."
        )
    for name, h in source.filled(("h_dl", "h_ul")).items():
        if np.isrealobj(h) and h.any():
            warn(
                f"{source.place}: {name} is real, so its channels have no phases. Give complex amplitudes, "
                "or give power gains as gains=."
            )


def read_channels(channels_setting: object, antennas_per_ap: object) -> Channels:
    """The `Channels` for a value of `channels=`: a path, a mapping or a function."""
    listed = np.ravel(np.asarray(antennas_per_ap, object)).tolist()
    counts = {checked_count("antennas_per_ap", count, 1, 2**31) for count in listed}
    if len(counts) != 1:
        raise UserError("channels needs the same antennas at every AP. Give antennas_per_ap as one number.")
    function = named_function("channels", channels_setting) if is_function(channels_setting) else None
    if function:
        source = _call(function, np.random.default_rng(0))
    elif isinstance(channels_setting, str | os.PathLike | Mapping):
        source = read_source("channels", channels_setting, _NAMES)
    else:
        raise UserError(
            'channels must be a file\'s path, a mapping such as {"h_ul": array}, or a function that returns '
            f"such a mapping, not {type(channels_setting).__name__}."
        )
    channels = _checked(source, counts.pop())
    _warn_of_doubts(source, channels)
    # In single precision, so that a function's last bits may differ from machine to machine. Adding 0
    # turns -0.0 into 0.0.
    checksum = digest_of_arrays({name: channels.arrays[name].astype(np.complex64) + 0j for name in _PLAYED})
    if function:  # whose checksum is not that of its sample's arrays, since it plays other drops
        checksum = digest(f"function {checksum}".encode())
        return ChannelFunction(str(function), channels.arrays, channels.missing, checksum, function)
    return Channels(source.name(checksum), channels.arrays, channels.missing, checksum)
