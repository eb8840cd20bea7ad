"""The beamformers of `model.beams`, with the Cholesky factor of a small Gram matrix in place of an SVD."""

import math

import numpy as np

from fdcf_gym.engine.kernels.products import times_transposed
from fdcf_gym.support.blas import multiply
from fdcf_gym.support.jit import compiled, inlined
from fdcf_gym.support.types import Array

ZF, MR, MMSE, NO_KERNEL = range(4)

# A Gram matrix squares the condition number. Past this, the readable model's SVD takes the block.
_MAX_CONDITION = 1e8


@inlined
def power(z: complex) -> float:
    """|z|²."""
    return z.real * z.real + z.imag * z.imag


@inlined
def times(x: float, z: complex) -> complex:
    """A real times a complex number. With `*`, numba would make x complex and multiply twice as often."""
    return complex(x * z.real, x * z.imag)


@compiled
def normalise(rows: Array) -> None:
    """Scale each row to unit norm, in place. A zero row stays zero."""
    for j in range(rows.shape[0]):
        row = rows[j]
        total = 0.0
        for n in range(row.size):
            total += power(row[n])
        scale = 1 / math.sqrt(total) if total > 0 else 0.0
        for n in range(row.size):
            row[n] = times(scale, row[n])


@compiled
def invert_hermitian(gram: Array) -> bool:
    """Invert a Hermitian matrix in place, or return False if it is near singular. A zero row stays zero."""
    size = gram.shape[0]
    root = np.zeros((size, size), np.complex128)  # the Cholesky factor
    root_inverse = np.zeros((size, size), np.complex128)  # the transpose of its inverse
    for i in range(size):
        diagonal = gram[i, i].real
        if diagonal == 0:
            continue
        for j in range(i + 1):
            total = gram[i, j]
            for k in range(j):
                total -= root[i, k] * root[j, k].conjugate()
            if j < i:
                root[i, j] = times(root_inverse[j, j].real, total)
            elif total.real * _MAX_CONDITION > diagonal:
                root_inverse[i, i] = 1 / math.sqrt(total.real)
            else:
                return False
        for j in range(i):
            total = 0j
            for k in range(j, i):
                total -= root[i, k] * root_inverse[j, k]
            root_inverse[j, i] = times(root_inverse[i, i].real, total)
    for i in range(size):
        diagonal = gram[i, i].real
        for j in range(i + 1):
            total = 0j
            for k in range(i, size):
                total += root_inverse[i, k].conjugate() * root_inverse[j, k]
            gram[i, j], gram[j, i] = total, total.conjugate()
        if not gram[i, i].real * diagonal < _MAX_CONDITION:
            return False
    return True


@compiled
def _whiten_correlated(
    error: Array, power_w: float, noise_w: Array, in_use: Array, rows: Array, out: Array
) -> bool:
    """out = conj(F⁻¹ rows), where an AP's F is its noise plus `power_w` times the summed errors."""
    num_aps, total = noise_w.size, np.zeros(error.shape[1])
    size = in_use.size // num_aps
    for j in range(len(error)):
        for i in range(total.size):
            total[i] += error[j, i]
    floor = np.empty((size, size), np.complex128)
    for m in range(num_aps):
        for a in range(size):
            for b in range(size):
                upper, lower = total[(m * size + a) * size + b], total[(m * size + b) * size + a]
                floor[a, b] = times(power_w / 2, complex(upper + lower, upper - lower))
            floor[a, a] += noise_w[m]
        if not invert_hermitian(floor):
            return False
        first = np.uint64(m * size)
        for j in range(len(rows)):
            for a in range(np.uint64(size)):
                entry = 0j
                for b in range(np.uint64(size)):
                    entry += floor[a, b] * rows[j, first + b]
                out[j, first + a] = times(in_use[first], entry.conjugate())
    return True


@compiled
def _least_squares_beam(estimates: Array, ue: int, beam: Array) -> bool:
    """One UE's ZF `beam` on fewer antennas than UEs, where the Gram matrix is that of the antennas."""
    normalise(estimates)
    columns, gram = estimates.T.copy(), np.empty((beam.size, beam.size), np.complex128)
    times_transposed(np.conj(columns), columns, columns.view(np.float64), gram)
    for n in range(beam.size):
        if 0 < gram[n, n].real * _MAX_CONDITION < 1:  # so weak that the SVD may take it for rounding
            return False
    if not invert_hermitian(gram):
        return False
    for n in range(beam.size):
        beam[n] = 0
        for other in range(beam.size):
            beam[n] += gram[n, other] * estimates[ue, other].conjugate()
    return True


@compiled
def _invert(kind: int, rows: Array, conjugate: Array, first: int, beams: Array) -> bool:
    """Fill the ZF or MMSE `beams` of the UEs from `first` on. `conjugate` is the weighted conj(`rows`)."""
    gram = np.empty((len(rows), len(rows)), np.complex128)
    times_transposed(conjugate, rows, rows.view(np.float64), gram)
    if kind == MMSE:
        for j in range(gram.shape[0]):
            gram[j, j] += 1
    if not invert_hermitian(gram):
        return False
    multiply(gram[first : first + len(beams)], conjugate, beams)
    return True


@compiled
def _invert_by_cluster(
    kind: int, rows: Array, conjugate: Array, antenna_ap: Array, clusters: Array, beams: Array
) -> bool:
    """Fill each UE's beam from the columns of its cluster's antennas alone."""
    antennas = np.empty(antenna_ap.size, np.uint64)
    for ue in range(len(beams)):
        size = 0
        for n in range(antenna_ap.size):
            is_served = clusters[ue, antenna_ap[n]]
            antennas[size], size = n, size + is_served
            if kind != MR or not is_served:
                beams[ue, n] = 0
        if kind == MR or size == 0:
            continue
        near, near_conjugate = (
            np.empty((len(rows), size), rows.dtype),
            np.empty((len(rows), size), rows.dtype),
        )
        heard_ues, beam = 0, np.empty((1, size), rows.dtype)
        for j in range(len(rows)):
            is_heard = False
            for n in range(size):
                near[j, n], near_conjugate[j, n] = rows[j, antennas[n]], conjugate[j, antennas[n]]
                is_heard |= near[j, n] != 0
            heard_ues += is_heard
        if kind == ZF and size < heard_ues:
            is_made = _least_squares_beam(near, ue, beam[0])
        else:
            is_made = _invert(kind, near, near_conjugate, ue, beam)
        if not is_made:
            return False
        for n in range(size):
            beams[ue, antennas[n]] = beam[0, n]
    return True


@compiled
def fill_beams(
    kind: int,
    estimates: Array,
    error: Array,
    power_w: float,
    leaks: Array,
    leak_power_w: float,
    noise_w: Array,
    antenna_ap: Array,
    in_use: Array,
    clusters: Array,
    beams: Array,
) -> bool:
    """Fill one direction's unit-norm `beams` (UEs, N). False means that the estimates are too near parallel.

    Only MMSE reads `error`, which holds variances or packed covariances, the `leaks`, and `noise_w` (M,).
    `clusters` (UEs, M) is empty where all APs `in_use` serve every UE.
    """
    count, size = estimates.shape
    if count == 0:
        return True
    rows = estimates
    conjugate = beams if kind == MR else np.empty((count + leaks.shape[0] * (kind == MMSE), size), rows.dtype)
    if kind == MMSE:
        # By Woodbury's identity, the N × N inverse becomes ZF on weighted rows, with a ridge.
        rows = np.empty_like(conjugate)
        weight = np.zeros(size)
        is_correlated = error.shape[1] > noise_w.size
        if not is_correlated:
            for n in range(size):
                floor = noise_w[antenna_ap[n]]
                for j in range(count):
                    floor += power_w * error[j, antenna_ap[n]]
                weight[n] = in_use[n] / floor
        for j in range(rows.shape[0]):
            source = estimates[j] if j < count else leaks[j - count]
            amplitude = math.sqrt(power_w if j < count else leak_power_w)
            for n in range(size):
                rows[j, n] = times(amplitude, source[n])
                conjugate[j, n] = times(amplitude * weight[n], source[n].conjugate())
        if is_correlated and not _whiten_correlated(error, power_w, noise_w, in_use, rows, conjugate):
            return False
    else:
        for j in range(count):
            for n in range(size):
                conjugate[j, n] = times(in_use[n], estimates[j, n].conjugate())
    if clusters.size:
        if not _invert_by_cluster(kind, rows, conjugate, antenna_ap, clusters, beams):
            return False
    # The first UE is given as an int64: a literal 0 would compile the callee again.
    elif kind != MR and not _invert(kind, rows, conjugate, count - count, beams):
        return False
    normalise(beams)
    return True
