"""`model.fading`, in loops that run on vector registers."""

import math

import numpy as np

from fdcf_gym.engine.kernels.elementary import as_float, cos_and_sin, log
from fdcf_gym.model.fading import AP_STREAM, MIX_1, MIX_2, STRIDE
from fdcf_gym.support.jit import compiled, inlined
from fdcf_gym.support.types import Array

_CHUNK = 512


@inlined
def _splitmix(seed: np.uint64, index: int) -> np.uint64:
    word = seed + np.uint64(index + 1) * STRIDE
    word = (word ^ (word >> np.uint64(30))) * MIX_1
    word = (word ^ (word >> np.uint64(27))) * MIX_2
    return word ^ (word >> np.uint64(31))


@compiled
def fill_normals(key: np.uint64, stream: int, skip: int, out: Array) -> None:
    """Numbers `skip` onward of `complex_normals(key, stream, ...)`."""
    seed = _splitmix(key, stream)
    radius, turns = np.empty(_CHUNK), np.empty(_CHUNK)
    # Three short loops keep the processor busier than one long chain of dependent steps does.
    for first in range(0, out.size, _CHUNK):
        part = out[first : first + _CHUNK]
        for i in range(part.size):
            word = _splitmix(seed, skip + first + i)
            radius[i] = (as_float(word >> np.uint64(32)) + 0.5) / 2.0**32
            turns[i] = (as_float(word & np.uint64(2**32 - 1)) + 0.5) / 2.0**32 - 0.5
        for i in range(part.size):
            radius[i] = math.sqrt(-log(radius[i]))
        for i in range(part.size):
            cos, sin = cos_and_sin(turns[i])
            part[i] = complex(radius[i] * cos, radius[i] * sin)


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
