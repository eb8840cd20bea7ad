"""`beamforming=`: what a beamformer is, and how a name or a user's function becomes one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pkgutil import resolve_name
from typing import Any

import numpy as np

from fdcf_gym.inputs.functions import NamedFunction, is_function, named_function
from fdcf_gym.inputs.local_function import checked_local_call, is_local_function
from fdcf_gym.support.errors import UserError, describe, was_interrupted
from fdcf_gym.support.types import Array, Arrays

# Each is imported when it is first asked for, as a user's "module:function" is.
BUILT_IN_BEAMFORMERS = {
    "zf": "fdcf_gym.model.beams:ZERO_FORCING",
    "mr": "fdcf_gym.model.beams:MAXIMUM_RATIO",
    "mmse": "fdcf_gym.model.beams:MMSE",
    "local-mr": "fdcf_gym.model.local_beams:LOCAL_MR",
    "local-mmse": "fdcf_gym.model.local_beams:LOCAL_MMSE",
    "local-partial-mmse": "fdcf_gym.model.local_beams:LOCAL_PARTIAL_MMSE",
}
# This name replaces a user's function in plain data, since policies treat a function as they treat ZF.
STAND_IN_FUNCTION = "fdcf_gym.model.beams:zero_forcing"
STAND_IN_LOCAL_FUNCTION = "fdcf_gym.model.local_beams:partial_mmse"
# What a snapshot holds, and the processor does not know when it makes its beams.
_UNKNOWN = {"h_dl", "h_ul", "g_cci", "ap_xy", "dl_xy", "ul_xy", "precoders", "combiners", "power_w"}


@dataclass(frozen=True, eq=False)
class Beamformer:
    """A way to make beams, and what other code may assume of them. The defaults are a user's function's.

    Attributes:
        function: from the scenario and one network's `knowledge()` to precoders (N, K) and combiners (L, N).
            None for local beams, which each AP makes on its own.
        link_moments: where a beam is a weighted sum of the APs' own beams, what gives their `LinkMoments`.
        nulls: whether a beam avoids the other UEs of its direction.
        suppresses_downlink: whether a combiner also avoids the APs' own downlink.
        needs_antenna_per_ue: whether each direction needs at least as many antennas as UEs.
        reads_served: whether local beams depend on whom their AP serves, and so on the clusters and links.
        is_modelled: whether the approximate model was made for it. If not, results mark that model's users.
    """

    function: Callable[[Any, Arrays], tuple[Array, Array]] | None
    link_moments: Callable[..., Any] | None = None
    nulls: bool = True
    suppresses_downlink: bool = False
    needs_antenna_per_ue: bool = False
    is_modelled: bool = False
    reads_served: bool = False

    @property
    def is_local(self) -> bool:
        return self.function is None


def _checked_call(function: NamedFunction, scenario: Any, known: Arrays) -> tuple[Array, Array]:
    """Call a user's beamformer and check its result. It gets copies, and never a true channel."""
    hidden = _UNKNOWN | {"g_ap"} if "g_ap_est" in known else _UNKNOWN
    shown = {name: np.array(array) for name, array in known.items() if name not in hidden}
    shapes = (scenario.num_antennas, scenario.num_dl), (scenario.num_ul, scenario.num_antennas)

    def refusal(fault: str) -> UserError:
        return UserError(
            f"beamforming {function} {fault} It is called as f(scenario, known), and must return finite "
            f"precoders of shape (N, K) = {shapes[0]} and combiners of shape (L, N) = {shapes[1]}. "
            "A function of one AP's estimates needs @fdcf_gym.local_beams above it."
        )

    try:
        returned = function.function(scenario, shown)
    except Exception as error:
        if was_interrupted(error):
            raise
        raise refusal(f"failed: {describe(error)} `known` has the keys {', '.join(shown)}.") from error
    try:
        precoders, combiners = (np.asarray(beams, complex) for beams in returned)
    except (TypeError, ValueError, RuntimeError):
        raise refusal(f"returned a {type(returned).__name__} that is not two arrays of numbers.") from None
    if (precoders.shape, combiners.shape) != shapes:
        raise refusal(f"returned the shapes {precoders.shape} and {combiners.shape}.")
    if not (np.isfinite(precoders).all() and np.isfinite(combiners).all()):
        raise refusal(
            "returned NaN or infinity. A silent or blocked UE's estimate is 0, so do not divide by it."
        )
    return precoders, combiners


def find_beamformer(beamforming: Any) -> Beamformer:
    """The `Beamformer` for a checked value of `beamforming`: a built-in name or a function."""
    if is_function(beamforming):
        named = named_function("beamforming", beamforming)
        if not is_local_function(named.function):
            return Beamformer(partial(_checked_call, named))
        moments = resolve_name("fdcf_gym.model.local_beams:sampled_moments")  # model/ is a layer above this
        checked = partial(checked_local_call, str(named), named.function)
        return Beamformer(None, partial(moments, checked), reads_served=True)
    built_in: Beamformer = resolve_name(BUILT_IN_BEAMFORMERS[beamforming])
    return built_in


def is_local_name(beamforming: object) -> bool:
    """Whether a value of `beamforming`, checked or not, is or names a local beamformer."""
    if is_function(beamforming):
        return find_beamformer(beamforming).is_local
    return (
        str(beamforming).lower() in BUILT_IN_BEAMFORMERS
        and find_beamformer(str(beamforming).lower()).is_local
    )
