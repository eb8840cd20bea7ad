"""The random draws of `model.fading`, in loops that run on vector registers."""

import math

import numpy as np

from fdcf_gym.engine.kernels.elementary import COS, SIN, as_float, cos_and_sin, log
from fdcf_gym.model.fading import MIX_1, MIX_2, STRIDE
from fdcf_gym.support.jit import compiled, inlined
from fdcf_gym.support.types import Array

_CHUNK = 512
_F = np.float32
_ROOT_HALF_BITS = _F(0.5**0.5).view(np.int32)
_S, _C = (tuple(map(_F, series)) for series in (SIN, COS))


@inlined
def _splitmix(seed: np.uint64, index: int) -> np.uint64:
    word = seed + np.uint64(index + 1) * STRIDE
    word = (word ^ (word >> np.uint64(30))) * MIX_1
    word = (word ^ (word >> np.uint64(27))) * MIX_2
    return word ^ (word >> np.uint64(31))


@compiled
def fill_normals(key: np.uint64, stream: int, out: Array) -> None:
    """Fill `out` with `model.fading.complex_normals(key, stream, out.size)`."""
    seed = _splitmix(key, stream)
    radius, turns = np.empty(_CHUNK), np.empty(_CHUNK)
    # Three short loops keep the processor busier than one long chain of dependent steps does.
    for first in range(0, out.size, _CHUNK):
        part = out[first : first + _CHUNK]
        for i in range(part.size):
            word = _splitmix(seed, first + i)
            radius[i] = (as_float(word >> np.uint64(32)) + 0.5) / 2.0**32
            turns[i] = (as_float(word & np.uint64(2**32 - 1)) + 0.5) / 2.0**32 - 0.5
        for i in range(part.size):
            radius[i] = math.sqrt(-log(radius[i]))
        for i in range(part.size):
            cos, sin = cos_and_sin(turns[i])
            part[i] = complex(radius[i] * cos, radius[i] * sin)


@compiled
def correlate(fresh: Array, past: Array, correlation: float) -> None:
    """Mix `past` into the `fresh` unit normals, in place, so that the two have this correlation."""
    innovation = math.sqrt(1 - correlation * correlation)
    for i in range(fresh.size):
        fresh[i] = correlation * past[i] + innovation * fresh[i]


@inlined
def _narrow_normal(upper: np.uint32, lower: np.uint32) -> tuple[np.float32, np.float32]:
    """The real and imaginary part of a CN(0, 1) draw, by Box-Muller in single precision.

    It takes half the time of `fill_normals`, and agrees with it to about 3e-7.
    """
    bits = _F((_F(upper) + _F(0.5)) * _F(2.0**-32)).view(np.uint32)
    exponent = np.int32((np.int32(bits) - _ROOT_HALF_BITS) >> 23)
    over_one = np.uint32(np.int32(bits) - (exponent << 23)).view(_F) - _F(1)
    if exponent == 0:  # next to 1, the digits that matter are those of the complement
        over_one = (_F(np.uint32(~upper)) + _F(0.5)) * _F(-(2.0**-32))
    t = over_one / (over_one + _F(2))
    s = t * t
    series = _F(2) + s * (_F(2 / 3) + s * (_F(2 / 5) + s * (_F(2 / 7) + s * _F(2 / 9))))
    radius = np.sqrt(-(_F(exponent) * _F(math.log(2)) + t * series))
    # The angle is within a quarter turn of 0 or of a half turn.
    away = np.int32(np.uint32(lower << np.uint32(1)))
    x = (_F(away) + _F(1)) * _F(math.pi * 2.0**-32)
    s = x * x
    sin = x * (_F(1) + s * (_S[1] + s * (_S[2] + s * (_S[3] + s * (_S[4] + s * (_S[5] + s * _S[6]))))))
    cos = _F(1) + s * (_C[1] + s * (_C[2] + s * (_C[3] + s * (_C[4] + s * (_C[5] + s * _C[6])))))
    if np.uint32(lower + np.uint32(2**30)) < np.uint32(2**31):
        radius = -radius
    return radius * cos, radius * sin


@compiled
def draw_ap_channels(
    start: int,
    stop: int,
    keys: Array,
    beta_ap: Array,
    antenna_ap: Array,
    stream: int,
    direct: float,
    scattered: float,
    g_ap: Array,
) -> None:
    """Draw the channels between the APs' antennas into `g_ap`, viewed as real numbers (batch, N, 2N).

    `direct` and `scattered` are the line-of-sight and the scattered amplitude of an AP's self-interference.
    """
    size = antenna_ap.size
    upper, lower, amplitude = np.empty(size, np.uint32), np.empty(size, np.uint32), np.empty(size, _F)
    roots = np.empty(beta_ap.shape[1], _F)
    first = last = 0  # of the antennas of the receiving AP
    for env in range(start, stop):
        seed = _splitmix(keys[env], stream)
        for n in range(size):
            receiving_ap, out = antenna_ap[n], g_ap[env, n]
            if n == 0 or receiving_ap != antenna_ap[n - 1]:
                gains = beta_ap[env, receiving_ap]
                for m in range(gains.size):
                    roots[m] = math.sqrt(gains[m])
                for i in range(size):
                    amplitude[i] = roots[np.uint64(antenna_ap[i])]
                first = last = n
                while last < size and antenna_ap[last] == receiving_ap:
                    amplitude[last], last = scattered, last + 1
            for i in range(size):
                word = _splitmix(seed, n * size + i)
                upper[i], lower[i] = word >> np.uint64(32), word
            for i in range(size):
                real, imaginary = _narrow_normal(upper[i], lower[i])
                out[2 * i], out[2 * i + 1] = amplitude[i] * real, amplitude[i] * imaginary
            for i in range(first, last):
                out[2 * i] += direct
