"""A symbol-level simulation of both bounds, which shares no code with the model."""

import numpy as np
from scipy.linalg import block_diag


def normals(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def simulated_blocks(scenario, known, count, rng):
    """True channels (count, U, N), their estimates from pilots that are really sent, and the errors."""
    ap, size = known["antenna_ap"], len(known["antenna_ap"])
    if "cov_dl" in known:
        cov = np.array([block_diag(*each) for each in np.concatenate([known["cov_dl"], known["cov_ul"]])])
    else:
        cov = np.concatenate([known["beta_dl"], known["beta_ul"]])[:, ap, None] * np.eye(size)
    values, vectors = np.linalg.eigh(cov)
    h = np.einsum("uab,sub->sua", vectors, np.sqrt(values.clip(0)) * normals(rng, count, len(cov), size))
    slots = known["pilots"] + scenario.num_pilots * (
        scenario.full_duplex & (np.arange(len(cov)) < scenario.num_dl)
    )
    energy, estimates, errors = scenario.pilot_energy, np.empty_like(h), np.empty(cov.shape, complex)
    for slot in set(slots):
        received = energy**0.5 * h[:, slots == slot].sum(1) + scenario.noise_w**0.5 * normals(
            rng, count, size
        )
        inverse = np.linalg.inv(energy * cov[slots == slot].sum(0) + scenario.noise_w * np.eye(size))
        for ue in np.flatnonzero(slots == slot):
            estimates[:, ue] = received @ (energy**0.5 * cov[ue] @ inverse).T
            errors[ue] = cov[ue] - energy * cov[ue] @ inverse @ cov[ue]
    return h, estimates, errors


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
    if name == "zf":
        dl = by_cluster(at_dl, lambda own: np.linalg.pinv(estimates[:, :k] * own, 1e-12).mT)
        ul = by_cluster(at_ul, lambda own: np.linalg.pinv(estimates[:, k:] * own, 1e-12).mT)
    elif name == "mmse":
        dl = by_cluster(
            at_dl, lambda own: mmse_rows(estimates[:, :k], errors[:k], q, noise, np.outer(own, own))
        )
        dl, leaked = dl * links[:, ap], 0
        sent = unit(dl, (np.abs(dl) ** 2).sum(2, keepdims=True))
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
        ul = mmse_rows(estimates[:, k:], errors[k:], p, noise + q * between.sum(1)[ap], own_ap)
    if "local" in name:
        dl, ul = (each / np.sqrt((np.abs(each) ** 2).mean(0) @ own_ap) for each in (dl, ul))
        dl, floor = dl * np.sqrt(link_power_w)[:, ap], scenario.noise_w + between @ link_power_w.sum(0)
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


def measured_rates(scenario, known, h, beams, power_w, rng):
    """Sends one symbol a block. A receiver takes the mean gain for signal. Also gives each AP's power."""
    (precoders, combiners), ap, k, count = beams, known["antenna_ap"], scenario.num_dl, len(h)
    sent = np.sqrt(power_w) * np.exp(2j * np.pi * rng.random((count, len(power_w))))
    radiated, noise = np.einsum("sk,skn->sn", sent[:, :k], precoders), scenario.noise_w**0.5
    at_ues = np.einsum("skn,sn->sk", h[:, :k], radiated) + noise * normals(rng, count, k)
    at_aps = np.einsum("sln,sl->sn", h[:, k:], sent[:, k:]) + noise * normals(rng, count, len(ap))
    if scenario.full_duplex:
        g_cci, g_ap = (
            np.sqrt(gain) * normals(rng, count, *gain.shape)
            for gain in (known["beta_cci"], between_aps(scenario, known)[ap][:, ap])
        )
        if "g_ap" in known:  # one block, of which the receivers know this much
            g_cci = known["g_cci_est"] + np.sqrt(known["err_cci"]) * normals(rng, *g_cci.shape)
            g_ap = known["g_ap"][None]
        at_ues += np.einsum("skl,sl->sk", g_cci, sent[:, k:])
        at_aps += np.einsum("sab,sb->sa", g_ap, radiated)
    received = np.concatenate([at_ues, np.einsum("sln,sn->sl", combiners, at_aps)], 1)
    wanted = (received * sent.conj()).mean(0) / np.maximum(power_w, 1e-300) * sent
    sinr = (np.abs(wanted) ** 2).mean(0) / np.maximum((np.abs(received - wanted) ** 2).mean(0), 1e-300)
    return scenario.time_share * np.log2(1 + sinr), np.bincount(ap, (np.abs(radiated) ** 2).mean(0))
