"""What the networks need beyond the functions that NumPy and torch share, quick in float32 for both."""

import math
from typing import Any

import numpy as np

from fdcf_gym.scenario import Scenario
from fdcf_gym.support.jit import compiled, inlined
from fdcf_gym.support.tensors import library_of
from fdcf_gym.support.types import Array
from fdcf_gym.tasks.encoding import NATS_PER_UNIT

_TAYLOR = tuple(np.float32(1 / math.factorial(n)) for n in range(8))
_LARGEST_NATS = np.float32(60)  # keeps sums of ratios within float32
_LN_2, _HALF, _ONE, _TWO = (np.float32(value) for value in (math.log(2), 0.5, 1, 2))


@inlined
def _expm1(x: np.float32) -> np.float32:
    """e^x - 1, as 2^n · e^r - 1 with |r| ≤ ln(2)/2, which vectorises. x is clipped to ±_LARGEST_NATS."""
    x = min(max(x, -_LARGEST_NATS), _LARGEST_NATS)
    n = np.floor(x / _LN_2 + _HALF)
    r, c = x - n * _LN_2, _TAYLOR
    small = r * (c[1] + r * (c[2] + r * (c[3] + r * (c[4] + r * (c[5] + r * (c[6] + r * c[7]))))))
    scale = np.int32((np.int32(n) + 127) << 23).view(np.float32)
    return small if n == 0 else np.float32(scale * small + (scale - _ONE))


@compiled
def _expm1_in_place(flat: Array) -> None:
    for i in range(flat.size):
        flat[i] = _expm1(flat[i])


@compiled
def silu_in_place(flat: Array) -> None:
    for i in range(flat.size):
        flat[i] /= _TWO + _expm1(-flat[i])


def silu(values: Any) -> Any:
    """x · sigmoid(x). A contiguous NumPy input is overwritten."""
    if (library := library_of(values)) is not np:
        return library.nn.functional.silu(values)
    values = np.ascontiguousarray(values)
    silu_in_place(values.reshape(-1))
    return values


def expm1(values: Any) -> Any:
    """e^x - 1, kept finite. A contiguous NumPy input is overwritten."""
    if library_of(values) is not np:
        return values.clamp(max=float(_LARGEST_NATS)).expm1()
    values = np.ascontiguousarray(values)
    _expm1_in_place(values.reshape(-1))
    return values


def expand(observed: Any) -> Any:
    """Undoes the observation's logarithmic compression, which gives linear ratios to the noise."""
    return expm1(observed * (observed > 0) * NATS_PER_UNIT)


def sigmoid(values: Any) -> Any:
    return 1 / (2 + expm1(-values)) if library_of(values) is np else values.sigmoid()


def asinh(values: Any) -> Any:
    if library_of(values) is not np:
        return values.asinh()
    return np.copysign(np.log(abs(values) + np.sqrt(values * values + 1)), values)


def detached(values: Any) -> Any:
    """The same numbers, through which no gradient flows."""
    return values if library_of(values) is np else values.detach()


def constant(model: Any, values: Any) -> Any:
    """`values` in the library and precision of the array `model`, and on its device."""
    return np.asarray(values, model.dtype) if library_of(model) is np else model.new_tensor(values)


def spread(values: Any, *shape: int) -> Any:
    """`values`, repeated to fill `shape`."""
    if library_of(values) is not np:
        return values.expand(shape)
    filled = np.empty(shape, values.dtype)  # several times quicker than `np.broadcast_to` on small arrays
    filled[...] = values
    return filled


def stacked(features: list[Any]) -> Any:
    """The features along a new last axis, each repeated to fill the first one's shape."""
    first = features[0]
    if (library := library_of(first)) is not np:
        return library.stack([feature.expand_as(first) for feature in features], -1)
    stack = np.empty((*first.shape, len(features)), first.dtype)
    for index, feature in enumerate(features):
        stack[..., index] = feature
    return stack


def split(values: Any, parts: int) -> Any:
    """The last axis of `values` (B, rows, parts · width) cut into equal parts, as (B, parts, rows, width)."""
    return values.reshape(*values.shape[:2], parts, values.shape[2] // parts).swapaxes(1, 2)


def is_downlink(scenario: Scenario, model: Any) -> Any:
    """1 for each DL UE and 0 for each UL UE, in the shape (B, U) of `model`."""
    return spread(constant(model, np.arange(scenario.num_ues) < scenario.num_dl), *model.shape)
