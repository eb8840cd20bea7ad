"""A symbol-level simulation of both bounds, which shares no code with the model."""

from functools import cache

import numpy as np
from scipy.linalg import block_diag
from scipy.stats import norm


def normals(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


@cache
def lloyd_max(bits):
    """The best quantiser of a unit normal, by Lloyd's iteration: its thresholds, levels and distortion."""
    levels = 3**0.5 * norm.ppf((np.arange(2**bits) + 0.5) / 2**bits)  # which is nearly the best already
    for _ in range(300):
        edges = np.r_[-np.inf, (levels[1:] + levels[:-1]) / 2, np.inf]
        mass = np.diff(norm.cdf(edges))
        levels = -np.diff(norm.pdf(edges)) / mass
    return edges[1:-1], levels, 1 - mass @ levels**2


def distortion(scenario):
    return 1 / (1 - lloyd_max(scenario.adc_bits)[2]) - 1 if scenario.adc_bits else 0


def additive(scenario, signal, mean_power_w, rng):
    """A converter that only adds white noise."""
    return signal + np.sqrt(distortion(scenario) * mean_power_w) * normals(rng, *signal.shape)


def quantiser(scenario, signal, mean_power_w, rng):
    """A real converter behind a gain control. Its output is scaled so that the signal keeps its size."""
    (edges, levels, lost), scale = lloyd_max(scenario.adc_bits), np.sqrt(mean_power_w / 2)
    real, imag = (levels[np.searchsorted(edges, part / scale)] for part in (signal.real, signal.imag))
    return scale * (real + 1j * imag) / (1 - lost)


def doppler_turns(scenario):
    """How waves from evenly spread directions turn in phase between the pilots and the data."""
    wavelengths = scenario.speed_mps * scenario.csi_delay_s * scenario.carrier_hz / 299_792_458
    return np.exp(2j * np.pi * wavelengths * np.cos(np.pi * (np.arange(6) + 0.5) / 6))


def converted_pilots(scenario, h, cov, slots, converter, rng):
    """Each slot's despread signal and its noise power (N,), from pilots converted symbol by symbol."""
    length, power_w, heard = scenario.num_pilots, scenario.pilot_energy / scenario.num_pilots, {}
    sequences = np.fft.fft(np.eye(length))
    for phase in set(slots // length):
        ues = slots // length == phase
        symbols = power_w**0.5 * sequences[slots[ues] % length].T @ h[:, ues]
        symbols += scenario.noise_w**0.5 * normals(rng, *symbols.shape)
        mean_w = scenario.noise_w + power_w * cov[ues].sum(0).diagonal().real
        despread = sequences.conj() @ converter(scenario, symbols, mean_w, rng) / length**0.5
        for slot in set(slots[ues]):
            heard[slot] = despread[:, slot % length], scenario.noise_w + distortion(scenario) * mean_w
    return heard


def simulated_blocks(scenario, known, count, rng, converter=additive):
    """The channels (count, U, N) that the data meet, their estimates from real pilots, and the errors."""
    ap, size = known["antenna_ap"], len(known["antenna_ap"])
    if "cov_dl" in known:
        cov = np.array([block_diag(*each) for each in np.concatenate([known["cov_dl"], known["cov_ul"]])])
    else:
        cov = np.concatenate([known["beta_dl"], known["beta_ul"]])[:, ap, None] * np.eye(size)
    values, vectors = np.linalg.eigh(cov)
    turns = doppler_turns(scenario) if scenario.csi_delay_s else np.ones(1)
    waves, kept = normals(rng, count, len(cov), size, len(turns)) / len(turns) ** 0.5, turns.mean().real
    h, later = (
        np.einsum("uab,sub->sua", vectors, np.sqrt(values.clip(0)) * draws)
        for draws in (waves.sum(-1), waves @ turns)
    )
    slots = known["pilots"] + scenario.num_pilots * (
        scenario.full_duplex & (np.arange(len(cov)) < scenario.num_dl)
    )
    energy, estimates, errors = scenario.pilot_energy, np.empty_like(h), np.empty(cov.shape, complex)
    converted = converted_pilots(scenario, h, cov, slots, converter, rng) if scenario.adc_bits else None
    for slot in set(slots):
        if converted:
            received, noise_w = converted[slot]
        else:
            noise_w = scenario.noise_w
            received = energy**0.5 * h[:, slots == slot].sum(1) + noise_w**0.5 * normals(rng, count, size)
        inverse = np.linalg.inv(energy * cov[slots == slot].sum(0) + noise_w * np.eye(size))
        for ue in np.flatnonzero(slots == slot):
            estimates[:, ue] = kept * received @ (energy**0.5 * cov[ue] @ inverse).T
            errors[ue] = cov[ue] - kept**2 * energy * cov[ue] @ inverse @ cov[ue]
    return later, estimates, errors


def mmse_rows(estimates, errors, power_w, noise_w, keep=1, leaked=0):
    covariance = (power_w * (estimates.mT @ estimates.conj() + errors.sum(0)) + leaked) * keep
    return np.linalg.solve(covariance + noise_w[..., None] * np.eye(errors.shape[-1]), estimates.mT).conj().mT


def blocks_around(known, count, rng):
    """As `simulated_blocks`, for the true channels that may lie behind one block's estimates."""
    estimates = np.concatenate([known["h_dl_est"], known["h_ul_est"]])
    if "err_cov_dl" in known:
        errors = np.array([block_diag(*each) for each in (*known["err_cov_dl"], *known["err_cov_ul"])])
    else:
        variances = np.concatenate([known["err_dl"], known["err_ul"]])
        errors = variances[:, known["antenna_ap"], None] * np.eye(estimates.shape[1])
    missed = np.einsum("uab,sub->sua", np.linalg.cholesky(errors), normals(rng, count, *estimates.shape))
    return estimates + missed, estimates[None], errors


def by_cluster(antennas, beams_on):
    """Each UE's row of `beams_on(its antennas)`."""
    return np.stack([beams_on(own)[:, ue] * own for ue, own in enumerate(antennas)], 1)


def unit(rows, power):
    return rows / np.sqrt(np.maximum(power, 1e-300))


def between_aps(scenario, known):
    return scenario.full_duplex * (known["beta_ap"] + scenario.own_ap_gain * np.eye(scenario.num_aps))


def at_converters(scenario, known, ul_power_w, ap_power_w):
    """The mean power (M,) at each AP's converters, where nothing has been cancelled yet."""
    from_aps = 10 ** (scenario.ap_cancellation_db / 10) * between_aps(scenario, known) @ ap_power_w
    return scenario.noise_w + ul_power_w @ known["beta_ul"] + from_aps


def beams_of_blocks(scenario, known, blocks, link_power_w, ul_power_w):
    """Each block's precoders and combiners, as rows of unit mean norm. All APs send and listen.

    Local beams are spread and decoded for the given powers.
    """
    (h, estimates, errors), name, ap, k = blocks, scenario.beamforming, known["antenna_ap"], scenario.num_dl
    on_ap, (q, p) = ap[:, None] == np.arange(scenario.num_aps), (scenario.ap_budget_w, scenario.ul_budget_w)
    noise, links, own_ap = np.full(len(ap), scenario.noise_w), known["association"], ap[:, None] == ap
    dl, ul, between = estimates[:, :k].conj(), estimates[:, k:].conj(), between_aps(scenario, known)
    clusters = known["clusters"].astype(bool)
    at_dl, at_ul = clusters[:k, ap], clusters[k:, ap]
    d, budgets = distortion(scenario), np.full(scenario.num_ul, p)
    if name == "zf":
        dl = by_cluster(at_dl, lambda own: np.linalg.pinv(estimates[:, :k] * own, 1e-12).mT)
        ul = by_cluster(at_ul, lambda own: np.linalg.pinv(estimates[:, k:] * own, 1e-12).mT)
    elif name == "mmse":
        dl = by_cluster(
            at_dl, lambda own: mmse_rows(estimates[:, :k], errors[:k], q, noise, np.outer(own, own))
        )
        dl, leaked = dl * links[:, ap], 0
        sent = unit(dl, (np.abs(dl) ** 2).sum(2, keepdims=True))
        if d:
            loads = q * (np.abs(sent) ** 2).sum(1) @ on_ap
            noise = noise + d * np.array([at_converters(scenario, known, budgets, w) for w in loads])[:, ap]
        if "g_ap" in known:
            leaks = sent @ known["g_ap"].T
            leaked = q * leaks.mT @ leaks.conj()
        else:
            noise = noise + q * ((np.abs(sent) ** 2).sum(1) @ on_ap @ between.T)[:, ap]
        ul = by_cluster(
            at_ul, lambda own: mmse_rows(estimates[:, k:], errors[k:], p, noise, np.outer(own, own), leaked)
        )
    elif name == "local-mmse":
        dl = mmse_rows(estimates[:, :k], errors[:k], p, noise, own_ap)
        noise = noise + d * at_converters(scenario, known, budgets, np.full(scenario.num_aps, q))[ap]
        ul = mmse_rows(estimates[:, k:], errors[k:], p, noise + q * between.sum(1)[ap], own_ap)
    if "local" in name:
        dl, ul = (each / np.sqrt((np.abs(each) ** 2).mean(0) @ own_ap) for each in (dl, ul))
        dl, floor = dl * np.sqrt(link_power_w)[:, ap], scenario.noise_w + between @ link_power_w.sum(0)
        floor = floor + d * at_converters(scenario, known, ul_power_w, link_power_w.sum(0))
        for ue in range(scenario.num_ul):  # the best weights, from the full covariance of the APs' outputs
            outputs = (h[:, k:] * ul[:, ue, None]) @ on_ap
            covariance = np.einsum("j,sjm,sjn->mn", ul_power_w, outputs, outputs.conj()) / len(h) + np.diag(
                floor
            )
            own, weights = clusters[k + ue], np.zeros(scenario.num_aps, complex)
            weights[own] = np.linalg.solve(covariance[own][:, own], outputs[:, ue].mean(0)[own])
            ul[:, ue] *= weights.conj()[ap]
    beams = dl * links[:, ap] * at_dl, ul * at_ul
    return [unit(each, (np.abs(each) ** 2).sum(2).mean(0)[:, None]) for each in beams]


def measured_rates(scenario, known, h, beams, power_w, rng, converter=additive):
    """Sends one symbol a block. A receiver takes the mean gain for signal. Also gives each AP's power."""
    (precoders, combiners), ap, k, count = beams, known["antenna_ap"], scenario.num_dl, len(h)
    sent = np.sqrt(power_w) * np.exp(2j * np.pi * rng.random((count, len(power_w))))
    radiated, noise = np.einsum("sk,skn->sn", sent[:, :k], precoders), scenario.noise_w**0.5
    at_ues = np.einsum("skn,sn->sk", h[:, :k], radiated) + noise * normals(rng, count, k)
    at_aps = np.einsum("sln,sl->sn", h[:, k:], sent[:, k:]) + noise * normals(rng, count, len(ap))
    ap_power_w, subtracted = np.bincount(ap, (np.abs(radiated) ** 2).mean(0)), 0
    if scenario.full_duplex:
        g_cci, g_ap = (
            np.sqrt(gain) * normals(rng, count, *gain.shape)
            for gain in (known["beta_cci"], between_aps(scenario, known)[ap][:, ap])
        )
        if "g_ap" in known:  # one block, of which the receivers know this much
            g_cci = known["g_cci_est"] + np.sqrt(known["err_cci"]) * normals(rng, *g_cci.shape)
            g_ap = known["g_ap"][None]
        at_ues += np.einsum("skl,sl->sk", g_cci, sent[:, k:])
        left = np.einsum("sab,sb->sa", g_ap, radiated)
        at_aps, subtracted = at_aps + left, (10 ** (scenario.ap_cancellation_db / 20) - 1) * left
    if scenario.adc_bits:
        arriving = at_aps + subtracted
        mean_w = (np.abs(arriving) ** 2).mean(0)
        if "h_ul_est" in known:  # one block is too short for the gain control to follow
            mean_w = at_converters(scenario, known, power_w[k:], ap_power_w)[ap]
        at_aps = converter(scenario, arriving, mean_w, rng) - subtracted
    received = np.concatenate([at_ues, np.einsum("sln,sn->sl", combiners, at_aps)], 1)
    wanted = (received * sent.conj()).mean(0) / np.maximum(power_w, 1e-300) * sent
    sinr = (np.abs(wanted) ** 2).mean(0) / np.maximum((np.abs(received - wanted) ** 2).mean(0), 1e-300)
    return scenario.time_share * np.log2(1 + sinr), ap_power_w


def both_rates(env, seed, count, converter=additive):
    """A drop's first rates (U,) by the model and by the simulation. All APs send and listen."""
    env, rng = env.unwrapped, np.random.default_rng(seed)
    env.reset(seed=seed)
    scenario, known, info = env.scenario, env.knowledge(), env.step(np.full(env.action_space.shape, 0.6))[4]
    if scenario.bound == "hardening":
        blocks = simulated_blocks(scenario, known, count, rng, converter)
    else:
        blocks = blocks_around(known, count, rng)
    dl, ul = np.split(known["clusters"], [scenario.num_dl])
    claims = np.sqrt(known["beta_dl"]) * dl
    powers_w = scenario.ap_budget_w * claims / claims.sum(0), scenario.ul_budget_w * ul.any(1)
    if "link_power_w" in info:
        powers_w = info["link_power_w"], info["power_w"][scenario.num_dl :]
    beams = beams_of_blocks(scenario, known | {"association": dl}, blocks, *powers_w)
    return info["rate"], measured_rates(scenario, known, blocks[0], beams, info["power_w"], rng, converter)[0]
