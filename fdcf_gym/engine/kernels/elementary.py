"""Polynomials for log, exp, sin and cos. Unlike the C library's, they let a loop run on vector registers."""

import math

import numpy as np

from fdcf_gym.support.jit import compiled, inlined
from fdcf_gym.support.types import Array

# Taylor coefficients in x², lowest first. On the ranges below they are good to 1e-13.
_ATANH = tuple(1 / (2 * n + 1) for n in range(8))
SIN = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(8))
COS = tuple((-1) ** n / math.factorial(2 * n) for n in range(8))
_EXP = tuple(1 / math.factorial(n) for n in range(8))  # in x
_EXPONENT_OFFSET = np.float64(1).view(np.uint64) - np.float64(0.5**0.5).view(np.uint64)


@inlined
def as_float(small: np.uint64) -> float:
    """Convert an integer under 2³² by way of int32, which AVX2 converts four at a time, unlike int64."""
    return np.float64(np.int32(np.int64(small) - 2**31)) + 2.0**31


@inlined
def _series(c: tuple[float, ...], x: float) -> float:
    """The polynomial with the 8 coefficients `c`, by Estrin's scheme, whose products can run in parallel."""
    square = x * x
    low, high = c[0] + c[1] * x + (c[2] + c[3] * x) * square, c[4] + c[5] * x + (c[6] + c[7] * x) * square
    return low + high * (square * square)


@inlined
def log(x: float) -> float:
    """The natural logarithm of x > 0, split as 2^exponent · mantissa with the mantissa within √2 of 1."""
    bits = np.float64(x).view(np.uint64)
    biased = (bits + _EXPONENT_OFFSET) >> np.uint64(52)
    mantissa = np.uint64(bits - ((biased - np.uint64(1023)) << np.uint64(52))).view(np.float64)
    t = (mantissa - 1) / (mantissa + 1)
    return (as_float(biased) - 1023) * math.log(2) + 2 * t * _series(_ATANH, t * t)


@inlined
def exp(x: float) -> float:
    """The exponential of x within ±700, as 2^exponent times the 16th power of a short series."""
    exponent = np.floor(x * (1 / math.log(2)) + 0.5)
    root = _series(_EXP, (x - exponent * math.log(2)) / 16)
    scale = np.uint64(np.uint64(np.int32(exponent) + 1023) << np.uint64(52)).view(np.float64)
    return float(scale * (((root * root) ** 2) ** 2) ** 2)


@inlined
def cos_and_sin(turns: float) -> tuple[float, float]:
    """The cosine and sine of 2π · turns, for |turns| ≤ 1/2: series at a quarter angle, doubled twice."""
    x = turns * (math.pi / 2)
    sin, cos = x * _series(SIN, x * x), _series(COS, x * x)
    sin, cos = 2 * sin * cos, 1 - 2 * sin * sin
    return 1 - 2 * sin * sin, 2 * sin * cos


@compiled
def _fill_signed_log1p(row: Array, inner: float, outer: float, out: Array) -> None:
    for i in range(row.size):
        x = inner * abs(row[i])
        out[i] = math.copysign(outer * (log(1 + x) if x > 1e-5 else x - x * x / 2), row[i])


@compiled
def signed_log1p(start: int, stop: int, values: Array, inner: float, outer: float, out: Array) -> None:
    """outer · sign(x) · log(1 + inner · |x|), for some rows of a contiguous array."""
    for env in range(start, stop):
        _fill_signed_log1p(values[env], inner, outer, out[env])


@compiled
def flat_problem(start: int, stop: int, problem: tuple[Array, ...], outer: float, out: Array) -> None:
    """Fill the rows of `out` as `Network.flat_problem` does."""
    batch_snr, batch_inr, batch_ap_share = problem
    for env in range(start, stop):
        snr, inr, ap_share = batch_snr[env], batch_inr[env].ravel(), batch_ap_share[env].ravel()
        _fill_signed_log1p(snr, 1.0, outer, out[env])
        _fill_signed_log1p(inr, 1.0, outer, out[env][snr.size :])
        rest = out[env][snr.size + inr.size :]
        for i in range(ap_share.size):
            rest[i] = ap_share[i]
