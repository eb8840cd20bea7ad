"""A product of small complex matrices, for which BLAS spends longer in packing them than in arithmetic."""

import numpy as np

from fdcf_gym.support.blas import multiply_transposed
from fdcf_gym.support.jit import compiled
from fdcf_gym.support.types import Array

SMALL_LEFT_ENTRIES = 2**12  # up to here, the left matrix stays in the processor's nearest cache


@compiled
def times_transposed(left: Array, right: Array, reals: Array, out: Array) -> None:
    """out = left @ right.T, where `reals` is `right` viewed as real numbers."""
    if left.size > SMALL_LEFT_ENTRIES:
        multiply_transposed(left, right, out)
        return
    # Each row becomes two, whose dot products with a row of `reals` are the real and the imaginary part.
    rows = np.empty((2 * len(left), reals.shape[1]), reals.dtype)
    for k in range(len(left)):
        for n in range(left.shape[1]):
            rows[2 * k, 2 * n], rows[2 * k, 2 * n + 1] = left[k, n].real, -left[k, n].imag
            rows[2 * k + 1, 2 * n], rows[2 * k + 1, 2 * n + 1] = left[k, n].imag, left[k, n].real
    for j in range(0, len(right), 2):
        next_j = min(j + 1, len(right) - 1)
        first, second = reals[j], reals[next_j]
        for k in range(0, len(left), 2):
            next_k = min(k + 1, len(left) - 1)
            p, q, r, s = rows[2 * k], rows[2 * k + 1], rows[2 * next_k], rows[2 * next_k + 1]
            p1 = q1 = r1 = s1 = p2 = q2 = r2 = s2 = np.float32(0)
            for n in range(first.size):  # eight sums at once keep the multipliers busy
                x, y = first[n], second[n]
                p1, q1, r1, s1 = p1 + x * p[n], q1 + x * q[n], r1 + x * r[n], s1 + x * s[n]
                p2, q2, r2, s2 = p2 + y * p[n], q2 + y * q[n], r2 + y * r[n], s2 + y * s[n]
            out[k, j], out[next_k, j] = complex(p1, q1), complex(r1, s1)
            out[k, next_j], out[next_k, next_j] = complex(p2, q2), complex(r2, s2)
