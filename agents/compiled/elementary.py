"""Functions of whole arrays that NumPy has no quick float32 loop for."""

import math

import numpy as np

from fdcf_gym.agents.design import MAX_NATS
from fdcf_gym.support.jit import compiled, inlined
from fdcf_gym.support.types import Array
from fdcf_gym.tasks.encoding import NATS_PER_UNIT

_TAYLOR = tuple(np.float32(1 / math.factorial(n)) for n in range(8))
_LARGEST_NATS = np.float32(MAX_NATS)
_LN_2, _HALF, _ONE, _TWO = (np.float32(value) for value in (math.log(2), 0.5, 1, 2))


@inlined
def _expm1(x: np.float32) -> np.float32:
    """e^x - 1, as 2^n · e^r - 1 with |r| ≤ ln(2)/2, which vectorises. x is clipped to ±MAX_NATS."""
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


def silu(values: Array) -> Array:
    """x · sigmoid(x). A contiguous input is overwritten."""
    values = np.ascontiguousarray(values)
    silu_in_place(values.reshape(-1))
    return values


def expm1(values: Array) -> Array:
    """e^x - 1. A contiguous input is overwritten."""
    values = np.ascontiguousarray(values)
    _expm1_in_place(values.reshape(-1))
    return values


def expand(observed: Array) -> Array:
    """Undoes the observation's logarithmic compression, which gives linear ratios to the noise."""
    return expm1(np.maximum(observed, 0, dtype=np.float32) * NATS_PER_UNIT)


def asinh(values: Array) -> Array:
    size = np.abs(values)
    result: Array = np.copysign(np.log(size + np.sqrt(size * size + 1)), values)
    return result
