"""`model.fading`, with polynomials for log, sin and cos so that the loop runs on vector registers."""

import math
from typing import Any

import numpy as np

from fdcf_gym._compiled.jit import compiled, inlined
from fdcf_gym._types import Array
from fdcf_gym.model.fading import AP_STREAM, MIX_1, MIX_2, STRIDE

# Taylor coefficients in x², highest first. On the ranges below they are good to 1e-13.
_ATANH = tuple(1 / (2 * n + 1) for n in reversed(range(9)))
_SIN = tuple((-1) ** n / math.factorial(2 * n + 1) for n in reversed(range(8)))
_COS = tuple((-1) ** n / math.factorial(2 * n) for n in reversed(range(8)))
_ROOT_HALF_BITS = int(np.float64(0.5**0.5).view(np.int64))


@inlined
def _splitmix(seed: Any, index: Any) -> Any:
    word = seed + np.uint64(index + 1) * STRIDE
    word = (word ^ (word >> np.uint64(30))) * MIX_1
    word = (word ^ (word >> np.uint64(27))) * MIX_2
    return word ^ (word >> np.uint64(31))


@inlined
def _series(c: tuple[float, ...], x: float) -> float:
    """The first eight coefficients, by Horner's rule."""
    return ((((((c[0] * x + c[1]) * x + c[2]) * x + c[3]) * x + c[4]) * x + c[5]) * x + c[6]) * x + c[7]


@compiled
def fill_normals(key: Any, stream: int, skip: int, out: Array) -> None:
    """Numbers `skip` onward of `complex_normals(key, stream, ...)`."""
    seed = _splitmix(key, stream)
    for i in range(out.size):
        word = _splitmix(seed, skip + i)
        upper = (np.int64(word >> np.uint64(32)) + 0.5) / 2.0**32
        lower = (np.int64(word & np.uint64(2**32 - 1)) + 0.5) / 2.0**32

        # upper = 2^exponent · mantissa, with the mantissa within a factor √2 of 1.
        bits = np.float64(upper).view(np.int64)
        exponent = (bits - _ROOT_HALF_BITS) >> 52
        mantissa: Any = np.int64(bits - (exponent << 52)).view(np.float64)
        t = (mantissa - 1) / (mantissa + 1)
        atanh = t * (_series(_ATANH, t * t) * t * t + 1)
        radius = math.sqrt(-exponent * math.log(2) - 2 * atanh)

        # A quarter of the phase is small enough for the series; doubling it twice needs no branch.
        x: Any = (lower - 0.5) * (math.pi / 2)
        sin, cos = x * _series(_SIN, x * x), _series(_COS, x * x)
        sin, cos = 2 * sin * cos, 1 - 2 * sin * sin
        out[i] = complex(radius * (1 - 2 * sin * sin), radius * 2 * sin * cos)


@compiled
def correlate(fresh: Array, past: Array, correlation: float) -> None:
    innovation = math.sqrt(1 - correlation * correlation)
    for i in range(fresh.size):
        fresh[i] = correlation * past[i] + innovation * fresh[i]


@compiled
def draw_ap_channels(
    start: int,
    stop: int,
    keys: Array,
    beta_ap: Array,
    antenna_ap: Array,
    direct: float,
    scattered: float,
    g_ap: Array,
) -> None:
    size = antenna_ap.size
    row = np.empty(size, np.complex128)
    amplitude = np.empty(beta_ap.shape[1])
    for env in range(start, stop):
        for n in range(size):
            own = antenna_ap[n]
            if n == 0 or own != antenna_ap[n - 1]:
                for m in range(amplitude.size):
                    amplitude[m] = math.sqrt(beta_ap[env, own, m])
                amplitude[own] = scattered
            fill_normals(keys[env], np.int64(AP_STREAM), n * size, row)  # type: ignore[arg-type]
            out = g_ap[env, n]
            for i in range(size):
                ap = np.uint64(antenna_ap[i])
                offset = direct if antenna_ap[i] == own else 0.0
                out[i] = complex(amplitude[ap] * row[i].real + offset, amplitude[ap] * row[i].imag)
