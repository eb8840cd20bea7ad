"""The compiled copy of `model.local_beams.beam_sums` for local MMSE beams, partial or not."""

import numpy as np

from fdcf_gym.engine.kernels.beams import invert_hermitian
from fdcf_gym.model.estimate_law import EstimateLaw
from fdcf_gym.support.blas import multiply_transposed
from fdcf_gym.support.jit import compiled, inlined, run_split
from fdcf_gym.support.types import Array


@inlined
def _pack_outer(vectors: Array, block: int, out: Array) -> None:
    """Each row's outer product, as `correlated.packed` packs a matrix, into its place in `out`."""
    size = np.uint64(vectors.shape[1])
    for j in range(len(vectors)):
        at = np.uint64(block) * size * size
        for a in range(size):
            plus, minus = vectors[j, a].real + vectors[j, a].imag, vectors[j, a].imag - vectors[j, a].real
            for b in range(size):
                out[j, at + a * size + b] = plus * vectors[j, b].real + minus * vectors[j, b].imag


@compiled
def _add_up(
    start: int,
    stop: int,
    source: Array,
    factor: Array,
    mates: Array,
    served: Array,
    floor: Array,
    normals: Array,
    sums: tuple[Array, ...],
) -> None:
    """Fill `sums` for the APs from `start` to `stop`. An AP whose matrix is near singular gets NaN powers.

    |ĥ · v|² is the dot product of two packed outer products, so one matrix product sums all blocks.
    """
    (amplitude, power, outer), (count, _, size, _) = sums, factor.shape
    estimates, own, solved = np.empty(
        (3, count, size), np.complex128
    )  # the last two: a row for each served UE
    estimate_outers, beam_outers = np.empty((2, count, len(normals) * size * size))
    inverse = np.empty((size, size), np.complex128)
    for m in range(start, stop):
        ues = np.flatnonzero(served[m])
        if not len(ues):
            continue
        for block in range(len(normals)):
            for j in range(count):
                drawn = np.uint64(source[j])
                for a in range(size):
                    entry = 0j
                    for b in range(size):
                        entry += factor[j, m, a, b] * normals[block, drawn, m, b]
                    estimates[j, a] = entry
            for row in range(len(ues)):
                for a in range(size):
                    own[row, a] = estimates[np.uint64(ues[row]), a]
            for a in range(size):
                for b in range(a + 1):
                    entry = floor[m, a, b]
                    for row in range(len(ues)):
                        entry += own[row, a] * own[row, b].conjugate()
                    inverse[a, b] = entry
            if not invert_hermitian(inverse):
                power[m] = np.nan
                break
            for row in range(len(ues)):
                ue = np.uint64(ues[row])
                for a in range(size):
                    entry = 0j
                    for b in range(size):
                        entry += inverse[a, b] * own[row, b]
                    solved[row, a] = entry
                for place in range(mates.shape[1]):
                    mate, entry = np.uint64(mates[ue, place]), 0j
                    if place and mate == ue:
                        break
                    for a in range(size):
                        entry += estimates[mate, a] * solved[row, a].conjugate()
                    amplitude[m, ue, place] += entry
            _pack_outer(estimates, block, estimate_outers)
            _pack_outer(solved[: len(ues)], block, beam_outers)
        else:
            heard = np.empty((count, len(ues)))
            multiply_transposed(estimate_outers, beam_outers[: len(ues)], heard)
            for row in range(len(ues)):
                ue = np.uint64(ues[row])
                for i in range(count):
                    power[m, i, ue] = heard[i, row]
                for block in range(len(normals)):
                    part = beam_outers[row, block * size * size :]
                    for i in range(size * size):
                        outer[m, ue, i] += part[i]


def partial_mmse_sums(
    law: EstimateLaw, mates: Array, served: Array, floor: Array, normals: Array
) -> tuple[Array, ...] | None:
    """`beam_sums` of `partial_mmse`, or None if an AP's matrix is too near singular for the kernel."""
    count, num_aps, size, _ = law.factor.shape
    amplitude, power = np.zeros((num_aps, *mates.shape), complex), np.zeros((num_aps, count, count))
    packed = np.zeros((num_aps, count, size * size))
    floor = np.einsum("jm,jmab->mab", served, law.error) + floor[:, None, None] * np.eye(size)
    arrays = map(np.ascontiguousarray, (law.factor, mates, served.T, floor))
    run_split(_add_up, num_aps, 1, law.source, *arrays, normals, (amplitude, power, packed))
    if np.isnan(power[:, 0, 0]).any():
        return None
    packed = packed.reshape(num_aps, count, size, size).swapaxes(0, 1)
    return amplitude.transpose(1, 2, 0), power.transpose(1, 2, 0), (1 + 1j) / 2 * (packed - 1j * packed.mT)
