"""`model.link_effects` and the links' ratios, for a slice of a batch."""

import numpy as np

from fdcf_gym.engine.kernels.beams import power, times
from fdcf_gym.engine.kernels.products import times_transposed
from fdcf_gym.support.blas import multiply
from fdcf_gym.support.jit import compiled
from fdcf_gym.support.types import Array


@compiled
def link_ratios(start: int, stop: int, antennas: Array, estimates: Array, beams: Array, out: Array) -> None:
    """Fill `out` (batch, K, M) as `model.association.link_ratios` does."""
    for env in range(start, stop):
        for k in range(out.shape[1]):
            estimate, beam, ratios, total, n = estimates[env, k], beams[env, k], out[env, k], 0j, np.uint64(0)
            for m in range(antennas.size):
                part = 0j
                for _ in range(antennas[m]):
                    part, n = part + estimate[n] * beam[n], n + np.uint64(1)
                ratios[m], total = power(part), total + part
            scale = 1 / power(total) if power(total) > 0 else 1.0
            for m in range(antennas.size):
                ratios[m] *= scale


@compiled
def _sum_over_listeners(paths: Array, weight: Array, beams: Array, antennas: Array, out: Array) -> None:
    """Fill `out` (2, K, M) with two weighted sums over the receivers, whose channels are `paths`.

    `out[0]` is the power received from each link alone, and `out[1]` the change in received power without
    that link. Both are quadratic in the link's part of the beam, so receivers are summed once for all links.
    """
    (count, size), num_dl = paths.shape, len(beams)
    totals, pull = np.empty((num_dl, count), np.complex128), np.empty((num_dl, size), np.complex128)
    times_transposed(beams, paths, paths.view(np.float64), totals)
    for k in range(num_dl):
        for i in range(count):
            totals[k, i] = times(weight[i], totals[k, i].conjugate())
    multiply(totals, paths, pull)
    first = np.uint64(0)
    for m in range(antennas.size):
        last = first + np.uint64(antennas[m])
        for k in range(num_dl):
            out[0, k, m] = out[1, k, m] = 0.0
        for n in range(first, last):
            for other in range(first, n + np.uint64(1)):
                form = 0j
                for i in range(count):
                    form += times(weight[i] * (1 + (other < n)), paths[i, n] * paths[i, other].conjugate())
                for k in range(num_dl):
                    out[0, k, m] += (form * beams[k, n] * beams[k, other].conjugate()).real
            for k in range(num_dl):
                out[1, k, m] -= 2 * (pull[k, n] * beams[k, n]).real
        for k in range(num_dl):
            out[1, k, m] += out[0, k, m]
        first = last


@compiled
def link_effects(
    start: int,
    stop: int,
    full_duplex: bool,
    antennas: Array,
    state: tuple[Array, ...],
    error: Array,
    weights: Array,
    effects: Array,
) -> None:
    """Fill `effects` (batch, 5, K, M), which must start as zeros, as `model.link_effects` does."""
    g_ap, estimates, _, beams, _, _ = state
    (_, num_ues, size), (num_dl, num_aps) = beams.shape, effects.shape[2:]
    num_ul = num_ues - num_dl
    combiners, heard_32 = np.empty((num_ul, size), np.complex64), np.empty((num_ul, size), np.complex64)
    heard, sums = np.empty((num_ul, size), np.complex128), np.empty((2, num_dl, num_aps))
    weighted_error, parts = np.empty(num_aps), np.empty(num_aps, np.complex128)
    for env in range(start, stop):
        weight, out, precoders = weights[env], effects[env], beams[env, :num_dl]
        hears_downlink = full_duplex and num_ul > 0
        if hears_downlink:
            for j in range(num_ul):
                for n in range(size):
                    combiners[j, n] = beams[env, num_dl + j, n]
            multiply(combiners, g_ap[env], heard_32)
            for j in range(num_ul):
                for n in range(size):
                    heard[j, n] = heard_32[j, n]
        for at_ul in range(hears_downlink, -1, -1):  # the DL's sums are last, and stay for what follows
            paths = heard if at_ul else estimates[env, :num_dl]
            _sum_over_listeners(paths, weight[at_ul * num_dl :], precoders, antennas, sums)
            if at_ul:
                for k in range(num_dl):
                    for m in range(num_aps):
                        out[3, k, m], out[4, k, m] = sums[1, k, m], sums[0, k, m]
        for m in range(num_aps):
            weighted_error[m] = 0.0
            for k in range(num_dl):
                weighted_error[m] += weight[k] * error[env, k, m]
        for k in range(num_dl):
            estimate, beam, total, at = estimates[env, k], precoders[k], 0j, np.uint64(0)
            for m in range(num_aps):
                part, load = 0j, 0.0
                for _ in range(antennas[m]):
                    part, load, at = part + estimate[at] * beam[at], load + power(beam[at]), at + np.uint64(1)
                parts[m], total, out[2, k, m] = part, total + part, -weighted_error[m] * load
            scale = 1 / power(total) if power(total) > 0 else 1.0
            for m in range(num_aps):
                change = power(parts[m]) - 2 * (total.conjugate() * parts[m]).real
                out[0, k, m], out[1, k, m] = change * scale, sums[1, k, m] - weight[k] * change
