"""One block of each network: draw the fading, estimate the channels, make beams, and fill the power problem.

These are the compiled copies of `model.training` and `model.coupling`.
"""

import math

import numpy as np

from fdcf_gym.engine.kernels.beams import MMSE, ZF, fill_beams, normalise, power, times
from fdcf_gym.engine.kernels.fading import correlate, fill_normals
from fdcf_gym.engine.kernels.products import times_transposed
from fdcf_gym.model.beams import ROUNDING_SHARE
from fdcf_gym.support.blas import multiply_transposed
from fdcf_gym.support.jit import compiled
from fdcf_gym.support.types import Array

# Plain tuples, which numba unpacks far faster than named ones.
# The kind of beams, full duplex, perfect CSI, the noise power, the pilot energy, the AP and UL budgets, and
# the UL's noise power.
Constants = tuple[int, bool, bool, float, float, float, float, float]
Tuple = tuple[Array, ...]  # arrays that each lead with the batch axis
# The bits of `stages`.
DRAW, ESTIMATE_AT_APS, ESTIMATE_AT_UES, BEAMS, ALL_STAGES = 1, 2, 4, 8, 15


@compiled
def _estimate(
    constants: Constants, estimator: Tuple, env: int, receiver: Array, fading: Array, noise: Array, out: Array
) -> None:
    """Fill `out` (senders, antennas) with one network's channel estimates, from its unit normals.

    `receiver` gives the AP or DL UE to which each antenna belongs.
    """
    _, _, perfect, noise_w, pilot_energy, _, _, _ = constants
    batch_slots, batch_amplitude, batch_weight = estimator
    slots, amplitude, weight = batch_slots[env], batch_amplitude[env], batch_weight[env]
    senders, size = out.shape
    if perfect:
        for j in range(senders):
            for n in range(size):
                out[j, n] = times(amplitude[j, receiver[n]], fading[j * size + n])
        return
    received = np.empty(noise.size, np.complex128)
    root_noise, root_energy = math.sqrt(noise_w), math.sqrt(pilot_energy)
    for i in range(noise.size):
        received[i] = times(root_noise, noise[i])
    for j in range(senders):
        slot, sent, scale = received[slots[j] * size :], fading[j * size :], amplitude[j]
        for n in range(size):
            slot[n] += times(root_energy * scale[np.uint64(receiver[n])], sent[n])
    for j in range(senders):
        slot, row, scale = received[slots[j] * size :], out[j], weight[j]
        for n in range(size):
            row[n] = times(scale[np.uint64(receiver[n])], slot[n])


@compiled
def _leaks(precoders: Array, g_ap: Array, heard: bool) -> Array:
    """Each DL stream as the APs' receiving antennas hear it, (K, N), or no rows if it is not `heard`.

    This is the block's largest product. It runs in single precision: nothing downstream amplifies its error.
    """
    count, size = precoders.shape
    leaks = np.empty((count if heard else 0, size), np.complex128)
    if leaks.size:
        precoders_32 = np.empty((count, size), np.complex64)
        for k in range(count):
            for n in range(size):
                precoders_32[k, n] = precoders[k, n]
        product = np.empty((count, size), np.complex64)
        times_transposed(precoders_32, g_ap, g_ap.view(np.float32), product)
        for k in range(count):
            for n in range(size):
                leaks[k, n] = product[k, n]
    return leaks


@compiled
def _fill_powers(left: Array, right: Array, out: Array, row: int, column: int) -> None:
    """Write |left @ right.T|² into the part of `out` that starts at (`row`, `column`)."""
    if left.size and right.size:
        product = np.empty((len(left), len(right)), np.complex128)
        times_transposed(left, right, right.view(np.float64), product)
        for i in range(product.shape[0]):
            for j in range(product.shape[1]):
                out[row + i, column + j] = power(product[i, j])


@compiled
def _loads(antenna_ap: Array, beams: Array, num_aps: int) -> Array:
    """The power (beams, M) that each beam puts on each AP."""
    load = np.zeros((len(beams), num_aps))
    for j in range(len(beams)):
        row, beam = load[j], beams[j]
        for n in range(antenna_ap.size):
            row[np.uint64(antenna_ap[n])] += power(beam[n])
    return load


@compiled
def _packed_products(beams: Array, num_aps: int) -> Array:
    """Each beam's outer product at each AP, packed as `correlated.packed` packs a covariance."""
    size = np.uint64(beams.shape[1] // num_aps)
    products = np.empty((len(beams), beams.shape[1] * np.int64(size)))
    for j in range(len(beams)):
        beam, row, at = beams[j], products[j], np.uint64(0)
        for m in range(np.uint64(num_aps)):
            for a in range(m * size, m * size + size):
                plus, minus = beam[a].real + beam[a].imag, beam[a].real - beam[a].imag
                for b in range(m * size, m * size + size):
                    row[at] = minus * beam[b].real + plus * beam[b].imag
                    at += np.uint64(1)
    return products


@compiled
def _add_products(left: Array, right: Array, out: Array, row: int, column: int) -> None:
    """Add left @ right.T, clipped at 0, to the part of `out` that starts at (`row`, `column`)."""
    if left.size and right.size:
        product = np.empty((len(left), len(right)))
        multiply_transposed(left, right, product)
        for i in range(len(left)):
            for j in range(len(right)):
                out[row + i, column + j] += max(product[i, j], 0.0)


@compiled
def _fill_interference(
    constants: Constants,
    antenna_ap: Array,
    estimates: Array,
    error: Array,
    cci_estimates: Array,
    cci_error: Array,
    beams: Array,
    leaks: Array,
    unknown_leaks: Array,
    nulled: bool,
    snr: Array,
    inr: Array,
    ap_share: Array,
) -> None:
    """Fill one network's `snr`, `inr` and `ap_share`, as `model.coupling.problem_of_beams` does."""
    _, full_duplex, _, noise_w, _, ap_budget_w, ul_budget_w, ul_noise_w = constants
    num_dl, num_aps = ap_share.shape
    num_ues = snr.size
    load = _loads(antenna_ap, beams, num_aps)
    for j in range(num_ues):
        for i in range(num_ues):
            inr[j, i] = 0.0
    zero = num_dl - num_dl  # an int64: a literal 0 would compile the callee again
    if nulled:  # each beam misses the other estimates of its direction, so only its own is worked out
        for j in range(num_ues):
            total, estimate, beam = 0.0, estimates[j], beams[j]
            for n in range(antenna_ap.size):
                total += estimate[n].real * beam[n].real - estimate[n].imag * beam[n].imag
            inr[j, j] = total * total
    else:
        _fill_powers(estimates[:num_dl], beams[:num_dl], inr, zero, zero)
        _fill_powers(beams[num_dl:], estimates[num_dl:], inr, num_dl, num_dl)
    _fill_powers(beams[num_dl:], leaks, inr, num_dl, zero)
    for i in range(num_ues):
        snr[i], inr[i, i] = inr[i, i], 0.0
    products = _packed_products(beams, num_aps) if error.shape[1] > num_aps else load
    for part in range(3):  # a loop, so that the product is compiled once
        if part == 0:
            left, right, row, column = error[:num_dl], products[:num_dl], zero, zero
        elif part == 1:
            left, right, row, column = products[num_dl:], error[num_dl:], num_dl, num_dl
        else:
            left, right, row, column = load[num_dl:], unknown_leaks, num_dl, zero
        _add_products(left, right, inr, row, column)
    if full_duplex:
        for k in range(num_dl):
            for j in range(num_ues - num_dl):
                inr[k, num_dl + j] = power(cci_estimates[j, k]) + cci_error[j, k]

    for j in range(num_ues):
        cap_w = ul_budget_w
        if j < num_dl:
            peak = 0.0
            for m in range(num_aps):
                peak = max(peak, load[j, m])
            scale = 1 / peak if peak > 0 else 0.0
            for m in range(num_aps):
                ap_share[j, m] = load[j, m] * scale
            cap_w = ap_budget_w * scale
        snr[j] *= cap_w / noise_w
        for i in range(num_ues):
            inr[i, j] *= cap_w / noise_w
    if ul_noise_w > noise_w:
        for i in range(num_dl, num_ues):
            snr[i] *= noise_w / ul_noise_w
            for j in range(num_ues):
                inr[i, j] *= noise_w / ul_noise_w


@compiled
def _fill_problem(
    constants: Constants,
    antenna_ap: Array,
    state: Tuple,
    errors: Tuple,
    env: int,
    beams: Array,
    new_combiners: bool,
    problem: Tuple,
) -> bool:
    """From the precoders in `beams`, make the combiners if `new_combiners`, and fill one network's `problem`.

    Returns False if the UL estimates are too near parallel.
    """
    kind, full_duplex, _, _, _, ap_budget_w, ul_budget_w, ul_noise_w = constants
    batch_g_ap, batch_estimates, batch_cci_estimates, _, batch_in_use, clusters = state
    batch_error, batch_cci_error, batch_ap_error = errors
    batch_snr, batch_inr, batch_ap_share = problem
    g_ap, estimates, cci_estimates = batch_g_ap[env], batch_estimates[env], batch_cci_estimates[env]
    in_use, error, ap_error = batch_in_use[env], batch_error[env], batch_ap_error[env]
    snr, inr, ap_share = batch_snr[env], batch_inr[env], batch_ap_share[env]
    num_dl, num_aps = ap_share.shape
    leaks = _leaks(beams[:num_dl], g_ap, full_duplex and num_dl < snr.size)
    unknown_leaks, floor_w = np.empty((num_dl if ap_error.size else 0, num_aps)), np.full(num_aps, ul_noise_w)
    if unknown_leaks.size:
        multiply_transposed(_loads(antenna_ap, beams[:num_dl], num_aps), ap_error, unknown_leaks)
        for j in range(num_dl):
            for m in range(num_aps):
                floor_w[m] += ap_budget_w * unknown_leaks[j, m]
    if new_combiners and not fill_beams(
        kind,
        estimates[num_dl:],
        error[num_dl:],
        ul_budget_w,
        leaks,
        ap_budget_w,
        floor_w,
        antenna_ap,
        in_use[1],
        clusters[env, num_dl:],
        beams[num_dl:],
    ):
        return False
    # ZF works out new combiners only for a new block, whose precoders are not masked. Under clusters,
    # it may have too few antennas to null.
    cci_error, nulled = batch_cci_error[env], kind == ZF and new_combiners and not clusters.size
    _fill_interference(
        constants,
        antenna_ap,
        estimates,
        error,
        cci_estimates,
        cci_error,
        beams,
        leaks,
        unknown_leaks,
        nulled,
        snr,
        inr,
        ap_share,
    )
    return True


@compiled
def run_stages(
    start: int,
    stop: int,
    stages: int,
    constants: Constants,
    antenna_ap: Array,
    keys: Array,
    stream: int,
    keeps_draws: bool,
    memory: float,
    previous: Array,
    draws: Array,
    at_aps: Tuple,
    at_ues: Tuple,
    errors: Tuple,
    state: Tuple,
    problem: Tuple,
    failed: Array,
) -> None:
    """Run the chosen `stages`: draw a block, estimate it, and make beams and `problem` with all links on."""
    kind, _, _, noise_w, _, ap_budget_w, _, _ = constants
    _, estimates, cci_estimates, beams, in_use, clusters = state
    (batch_error, _, _), (_, _, ap_share) = errors, problem
    _, num_ues, size = estimates.shape
    num_dl = cci_estimates.shape[2]
    # The flat draws hold the parts of `model.fading.Draws`, one after another.
    links_end = num_ues * size
    cci_end = links_end + num_dl * (num_ues - num_dl)
    noise_end = cci_end + (draws.shape[1] - cci_end) // (2 * size + num_dl) * 2 * size
    dl_ues, floor_w = np.empty(num_dl, antenna_ap.dtype), np.full(ap_share.shape[2], noise_w)
    for ue in range(num_dl):
        dl_ues[ue] = ue
    for env in range(start, stop):
        # Draws that no later block needs share one row, which then stays in the cache.
        env_draws, env_estimates = draws[env if keeps_draws else start], estimates[env]
        if stages & DRAW:
            fill_normals(keys[env], stream, env_draws)
            if memory != 0:
                correlate(env_draws[:links_end], previous[env, :links_end], memory)
                correlate(env_draws[links_end:cci_end], previous[env, links_end:cci_end], memory * memory)
        if stages & ESTIMATE_AT_APS:
            _estimate(
                constants, at_aps, env, antenna_ap, env_draws, env_draws[cci_end:noise_end], env_estimates
            )
        if stages & ESTIMATE_AT_UES:
            _estimate(
                constants,
                at_ues,
                env,
                dl_ues,
                env_draws[links_end:],
                env_draws[noise_end:],
                cci_estimates[env],
            )
        if not stages & BEAMS:
            continue
        error, env_beams = batch_error[env], beams[env]
        has_precoders = fill_beams(
            kind,
            env_estimates[:num_dl],
            error[:num_dl],
            ap_budget_w,
            env_estimates[:0],
            0.0,
            floor_w,
            antenna_ap,
            in_use[env, 0],
            clusters[env, :num_dl],
            env_beams[:num_dl],
        )
        failed[env] = not (
            has_precoders
            and _fill_problem(constants, antenna_ap, state, errors, env, env_beams, has_precoders, problem)
        )


@compiled
def associate(
    start: int,
    stop: int,
    constants: Constants,
    antenna_ap: Array,
    association: Array,
    state: Tuple,
    errors: Tuple,
    problem: Tuple,
    failed: Array,
) -> None:
    """Fill `problem` for the links that are on in `association`. The beams in `state` are not changed."""
    _, _, _, unmasked_beams, _, _ = state
    kind, num_dl = constants[0], association.shape[1]
    for env in range(start, stop):
        beams = unmasked_beams[env].copy()
        for k in range(num_dl):
            kept = 0.0
            for n in range(antenna_ap.size):
                if not association[env, k, antenna_ap[n]]:
                    beams[k, n] = 0
                kept += power(beams[k, n])
            if kept < ROUNDING_SHARE:
                for n in range(antenna_ap.size):
                    beams[k, n] = 0
        normalise(beams[:num_dl])
        failed[env] = not _fill_problem(
            constants, antenna_ap, state, errors, env, beams, kind == MMSE, problem
        )
