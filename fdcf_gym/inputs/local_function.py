"""A user's local beamformer: marking a function as one, calling it, and trying it on made-up estimates."""

from collections.abc import Callable
from functools import partial, update_wrapper
from typing import Any

import numpy as np

from fdcf_gym.support.errors import UserError, describe, was_interrupted
from fdcf_gym.support.types import Array

LocalFunction = Callable[[Array, Array, Array, Array], Array]

_MARK = "makes_local_beams"
_TRIED_UES = 8  # whose beams the trial watches
_TOLERANCE = 1e-3  # of a beam's norm; a function may work in float32


def local_beams(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a function as a local beamformer, with which each AP makes its beams from its own estimates.

    Give it as `beamforming`, wherever `"local-mmse"` works. It is called for the J UEs of one direction, at
    APs of n antennas. Leading axes stand for blocks and APs: they broadcast, and it must treat them apart.
    A beam must not change when the estimates of another pilot's UEs are turned by a phase.

    Args:
        function: `f(estimates, errors, served, floor)`. `estimates` is (..., J, n), and `errors` holds their
            errors' covariances (..., J, n, n). `served` (..., J) marks the UEs that the AP serves. `floor`
            (...) is the AP's noise, with what a combiner hears of the downlink, over a UL UE's budget. It
            returns the beams (..., J, n), which are applied without conjugation, and only to served UEs.

    Returns:
        The function, marked.

    Example:
        >>> @fdcf_gym.local_beams
        ... def local_mr(estimates, errors, served, floor):
        ...     return estimates.conj()
        >>> link_env = gym.make("FDCellFreeLinkPower-v0", beamforming=local_mr)
    """
    if not callable(function):
        raise UserError(
            f"local_beams takes a function, not {function!r}. Write @fdcf_gym.local_beams above one."
        )
    try:
        setattr(function, _MARK, True)
    except AttributeError:  # such as a bound method
        return local_beams(update_wrapper(partial(function), function))
    return function


def is_local_function(function: object) -> bool:
    """Whether `local_beams` has marked this function, or the one of which it is a `functools.partial`."""
    is_marked = getattr(function, _MARK, False) is True
    return is_marked or (isinstance(function, partial) and is_local_function(function.func))


def checked_local_call(name: str, function: LocalFunction, estimates: Array, *others: Array) -> Array:
    """Call a user's local beamformer on copies of its arguments, and check its result."""

    def refusal(fault: str) -> UserError:
        return UserError(
            f"beamforming {name} {fault} It is called as f(estimates, errors, served, floor), and must "
            f"return finite beams in the estimates' shape, here (blocks, APs, J, n) = {estimates.shape}."
        )

    try:
        returned = function(*(array.copy() for array in (estimates, *others)))
    except Exception as error:
        if was_interrupted(error):
            raise
        raise refusal(f"failed: {describe(error)}") from error
    try:
        beams = np.asarray(returned, complex)
    except (TypeError, ValueError, RuntimeError):
        raise refusal(f"returned a {type(returned).__name__} that is not an array of numbers.") from None
    if beams.shape != estimates.shape:
        raise refusal("returned None." if returned is None else f"returned the shape {beams.shape}.")
    if not np.isfinite(beams).all():
        raise refusal("returned NaN or infinity. A blocked UE's estimate is 0, and an AP may serve no UE.")
    return beams


def _differ(beams: Array, expected: Array) -> bool:
    gap, norm = (np.linalg.norm(array, axis=-1) for array in (beams - expected, expected))
    return bool((gap > _TOLERANCE * norm + 1e-6 * norm.max()).any())


def try_local_function(
    name: str, function: LocalFunction, ues: int, antennas: int, most_served: int, floor: float
) -> None:
    """Refuse a local beamformer that fails on made-up estimates, or for which the rates would be wrong.

    The rates take the APs' beams for independent, and keep a beam's mean only at the UEs on its own pilot.
    """
    rng, call = np.random.default_rng(0), partial(checked_local_call, name, function)
    count = min(ues, most_served, max(antennas, 2), _TRIED_UES)  # few, so that zero-forcing can serve them
    watched = np.arange(count)
    estimates = rng.normal(0, floor**0.5, (count + 1, 2, ues, 2 * antennas)).view(complex)
    errors = floor * rng.uniform(0.1, 0.5, (1, 2, ues, 1, 1)) * np.eye(antennas, dtype=complex)
    others = errors, np.tile(np.arange(ues) < count, (1, 2, 1)), np.array([[floor, 2 * floor]])
    beams = call(estimates, *others)[:, :, :count]
    if _differ(call(estimates, *others)[:, :, :count], beams):
        raise UserError(
            f"beamforming {name} gives two answers to one input. Let it keep no state, and draw "
            "no random numbers."
        )
    alone = call(estimates[-1:, -1:], *(array[:, -1:] for array in others))
    if _differ(alone[:, :, :count], beams[-1:, -1:]):
        raise UserError(
            f"beamforming {name} mixes blocks or APs: an AP's beams changed when it was given alone. Sum and "
            "normalise only over the axes of UEs and antennas, counted from the end, as in axis=-1."
        )
    turns = np.exp(2j * np.pi * rng.random((*estimates.shape[:-1], 1)))
    turns[watched, :, watched] = 1  # block j keeps UE j's estimate, and turns all others
    if _differ(call(estimates * turns, *others)[watched, :, watched], beams[watched, :, watched]):
        raise UserError(
            f"beamforming {name} changes a UE's beam when other UEs' estimates are turned by a phase, so the "
            "rates of local beams would be wrong for it. Use the others' estimates only in products with "
            "their own conjugates, as MMSE and zero-forcing do. A missing .conj() is the usual cause."
        )
