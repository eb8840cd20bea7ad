"""`model.link_effects` for a slice of a batch."""

import numpy as np

from fdcf_gym.engine.kernels.beams import power
from fdcf_gym.support.jit import compiled
from fdcf_gym.support.types import Array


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
    g_ap, estimates, _, beams, _ = state
    _, num_ues, size = beams.shape
    num_dl, num_aps = effects.shape[2:]
    # Listeners run along the rows, with real and imaginary parts apart, so that the loops vectorise.
    paths, parts, total = (
        np.zeros((2, size, num_ues)),
        np.empty((2, num_aps, num_ues)),
        np.empty((2, num_ues)),
    )
    combiners, missed = np.empty((num_ues - num_dl, size), np.complex64), np.empty(num_aps)
    for env in range(start, stop):
        weight, out = weights[env], effects[env]
        missed[:] = 0.0
        for k in range(num_dl):
            for n in range(size):
                paths[0, n, k], paths[1, n, k] = estimates[env, k, n].real, estimates[env, k, n].imag
            for m in range(num_aps):
                missed[m] += weight[k] * error[env, k, m]
        if full_duplex and num_dl < num_ues:
            for j in range(num_ues - num_dl):
                for n in range(size):
                    combiners[j, n] = beams[env, num_dl + j, n]
            heard = np.dot(combiners, g_ap[env])
            for j in range(num_ues - num_dl):
                for n in range(size):
                    paths[0, n, num_dl + j], paths[1, n, num_dl + j] = heard[j, n].real, heard[j, n].imag
        for k in range(num_dl):
            parts[:], total[:], n = 0.0, 0.0, 0
            for m in range(num_aps):
                load = 0.0
                for _ in range(antennas[m]):
                    beam = beams[env, k, n]
                    load += power(beam)
                    for i in range(num_ues):
                        parts[0, m, i] += paths[0, n, i] * beam.real - paths[1, n, i] * beam.imag
                        parts[1, m, i] += paths[0, n, i] * beam.imag + paths[1, n, i] * beam.real
                    n += 1
                for i in range(num_ues):
                    total[0, i] += parts[0, m, i]
                    total[1, i] += parts[1, m, i]
                out[2, k, m] = -missed[m] * load
            signal = total[0, k] ** 2 + total[1, k] ** 2
            for m in range(num_aps):
                dl_leak = ul_leak = ul_alone = 0.0
                for i in range(num_ues):
                    alone = parts[0, m, i] ** 2 + parts[1, m, i] ** 2
                    change = alone - 2 * (total[0, i] * parts[0, m, i] + total[1, i] * parts[1, m, i])
                    if i >= num_dl:
                        ul_leak, ul_alone = ul_leak + weight[i] * change, ul_alone + weight[i] * alone
                    elif i != k:
                        dl_leak += weight[i] * change
                    else:
                        out[0, k, m] = change / signal if signal > 0 else change
                out[1, k, m], out[3, k, m], out[4, k, m] = dl_leak, ul_leak, ul_alone
