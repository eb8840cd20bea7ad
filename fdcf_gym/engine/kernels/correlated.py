"""`model.training` under correlated fading, where each link has matrices (n, n), for a batch."""

import math

import numpy as np

from fdcf_gym.engine.kernels.beams import power, times
from fdcf_gym.model.training import DIAGONAL_LOAD
from fdcf_gym.support.jit import compiled, inlined
from fdcf_gym.support.types import Array


def packed(cov: Array) -> Array:
    """Pack Hermitian matrices (batch, U, M, n, n) into real rows (batch, U, M n²), keeping inner products.

    The real part is symmetric and the imaginary part antisymmetric, so their sum loses nothing.
    """
    return np.asarray((cov.real + cov.imag).reshape(*cov.shape[:2], -1))


@inlined
def _cholesky(matrix: Array, load: float, root: Array) -> None:
    """Fill `root` with the lower Cholesky factor of matrix + load · I. A zero matrix gives zeros."""
    for j in range(len(matrix)):
        pivot = matrix[j, j].real + load
        for k in range(j):
            pivot -= power(root[j, k])
            root[k, j] = 0
        root[j, j] = diagonal = math.sqrt(max(pivot, 0.0))
        inverse = 1 / diagonal if diagonal > 0 else 0.0
        for i in range(j + 1, len(matrix)):
            entry = matrix[i, j]
            for k in range(j):
                entry -= root[i, k] * root[j, k].conjugate()
            root[i, j] = times(inverse, entry)


@compiled
def fill_estimator(
    cov: Array,
    slots: Array,
    noise_w: float,
    energy: float,
    root: Array,
    weight: Array,
    error: Array,
    error_cov: Array,
) -> None:
    """`model.training.correlated_estimator`, written into `root`, `weight`, `error` and `error_cov`."""
    batch, num_ues, num_aps, size, _ = cov.shape
    total, factor, share = np.empty((3, size, size), np.complex128)
    disturbance, inverse, scale = np.empty((size, size), np.complex128), np.empty(size), 1 / math.sqrt(energy)
    for env in range(batch):
        for j in range(num_ues):
            same_slot = np.flatnonzero(slots[env] == slots[env, j])
            for m in range(num_aps):
                beta = variance = 0.0
                for a in range(size):
                    beta += cov[env, j, m, a, a].real / size
                    for b in range(size):
                        entry = complex(noise_w / energy if a == b else 0.0, 0.0)
                        for other in same_slot:
                            if other != j:
                                entry += cov[env, other, m, a, b]
                        disturbance[a, b], total[a, b] = entry, entry + cov[env, j, m, a, b]
                _cholesky(cov[env, j, m], DIAGONAL_LOAD * beta, root[env, j, m])
                _cholesky(total, 0.0, factor)
                for a in range(size):
                    inverse[a] = 1 / factor[a, a].real
                for a in range(size):  # a row of share = cov · total⁻¹, by two substitutions
                    for b in range(size):
                        entry = cov[env, j, m, a, b]
                        for k in range(b):
                            entry -= share[a, k] * factor[b, k].conjugate()
                        share[a, b] = times(inverse[b], entry)
                    for b in range(size - 1, -1, -1):
                        entry = share[a, b]
                        for k in range(b + 1, size):
                            entry -= share[a, k] * factor[k, b]
                        share[a, b] = times(inverse[b], entry)
                        weight[env, j, m, a, b] = times(scale, share[a, b])
                    for b in range(a + 1):
                        entry = 0j
                        for k in range(size):
                            entry += share[a, k] * disturbance[k, b]
                        error_cov[env, j, m, a, b], error_cov[env, j, m, b, a] = entry, entry.conjugate()
                    error_cov[env, j, m, a, a] = entry.real
                    variance += entry.real / size
                error[env, j, m] = variance


@inlined
def _filter(matrices: Array, signal: Array, scale: float, out: Array) -> None:
    """Add to `out` (N,) each AP's matrix times its part of `signal`, times `scale`."""
    size = np.uint64(matrices.shape[1])
    for m in range(np.uint64(len(matrices))):
        for a in range(size):
            entry = 0j
            for b in range(size):
                entry += matrices[m, a, b] * signal[m * size + b]
            out[m * size + a] += times(scale, entry)


@compiled
def estimate(
    start: int,
    stop: int,
    constants: tuple[bool, float, float],
    estimator: tuple[Array, Array, Array],
    draws: Array,
    first_noise: int,
    estimates: Array,
) -> None:
    """Fill `estimates` (batch, U, N) from flat draws, where the APs' pilot noise starts at `first_noise`."""
    (is_perfect, noise_w, energy), (slots, root, weight) = constants, estimator
    _, num_ues, size = estimates.shape
    for env in range(start, stop):
        received, noise = np.empty((slots[env].max() + 1) * size, np.complex128), draws[env, first_noise:]
        for i in range(received.size):
            received[i] = times(math.sqrt(noise_w), noise[i])
        estimates[env] = 0
        for j in range(num_ues):
            heard = estimates[env, j] if is_perfect else received[slots[env, j] * size :]
            _filter(root[env, j], draws[env, j * size :], 1.0 if is_perfect else math.sqrt(energy), heard)
        if not is_perfect:
            for j in range(num_ues):
                _filter(weight[env, j], received[slots[env, j] * size :], 1.0, estimates[env, j])
