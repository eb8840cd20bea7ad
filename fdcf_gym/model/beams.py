"""The centralised beamformers, and how any beamformer's beams are finished.

A beam is applied without conjugation: its gain is Σ h · beam. A beamformer's function returns precoders as
columns (N, K), as users see them. Everywhere else, all beams are rows.
"""

import numpy as np

from fdcf_gym.model.antennas import beam_loads, filtered, unit_rows
from fdcf_gym.model.local_beams import mr_moments
from fdcf_gym.model.modes import BOTH, antennas_in_use
from fdcf_gym.scenario import Scenario
from fdcf_gym.scenario.beamformer import Beamformer
from fdcf_gym.support.types import Array, Arrays

# Singular values under this share of the largest are rounding: such estimates are parallel.
_RANK_TOLERANCE = 1e-10


def ap_channel(known: Arrays) -> Array:
    """The channel between the APs' antennas (N, N), as the processor knows it."""
    return known["g_ap_est" if "g_ap_est" in known else "g_ap"]


def estimate_error(known: Arrays, direction: str) -> Array:
    """The errors of the "dl" or "ul" estimates: covariances (UEs, M, n, n) if known, else variances."""
    return known.get(f"err_cov_{direction}", known[f"err_{direction}"])


def _in_use(scenario: Scenario, known: Arrays) -> Array:
    return antennas_in_use(scenario, known.get("modes", np.full(scenario.num_aps, BOTH)))


def _estimates(scenario: Scenario, known: Arrays) -> tuple[Array, Array]:
    """The DL estimates at the antennas that send, and the UL estimates at those that listen."""
    sending, listening = _in_use(scenario, known)
    return known["h_dl_est"] * sending, known["h_ul_est"] * listening


def masked(scenario: Scenario, known: Arrays, precoders: Array, combiners: Array) -> tuple[Array, Array]:
    """The beams as rows, zeroed on APs that do not serve them, on links that are off, and for silent UEs."""
    (sending, listening), num_dl = _in_use(scenario, known), scenario.num_dl
    if "association" in known:
        sending = sending * known["association"][:, scenario.antenna_ap]
    if "scheduled" in known:
        served = known["scheduled"][:, None]
        sending, listening = sending * served[:num_dl], listening * served[num_dl:]
    return precoders.T * sending, combiners * listening


def make_beams(scenario: Scenario, known: Arrays, association: Array | None = None) -> tuple[Array, Array]:
    """The precoders (K, N) and combiners (L, N) that are played: masked, and of unit norm.

    `association` (K, M) marks the links that are on. By default all are.
    """
    assert scenario.beamformer.function, "local beams are made for a whole drop"
    all_on = np.ones((scenario.num_dl, scenario.num_aps), bool)
    known = known | {"association": all_on if association is None else association}
    precoders, combiners = masked(scenario, known, *scenario.beamformer.function(scenario, known))
    return unit_rows(precoders), unit_rows(combiners)


def downlink_leaks(scenario: Scenario, known: Arrays, precoders: Array) -> Array:
    """Each DL stream as the APs' own receivers are known to hear it, (K, N)."""
    return precoders @ ap_channel(known).T if scenario.full_duplex else np.zeros_like(precoders)


def unknown_leaks(scenario: Scenario, known: Arrays, precoders: Array) -> Array:
    """The mean power (K, M) that an AP's antenna hears of each DL stream, beyond `downlink_leaks`."""
    if not (scenario.full_duplex and "err_ap" in known):
        return np.zeros((len(precoders), scenario.num_aps))
    return np.asarray(beam_loads(scenario, precoders) @ known["err_ap"].T)


def maximum_ratio(scenario: Scenario, known: Arrays) -> tuple[Array, Array]:
    """MR precoders (N, K) and combiners (L, N): the conjugates of the channel estimates."""
    dl, ul = _estimates(scenario, known)
    return dl.conj().T, ul.conj()


def _pseudo_inverse(estimates: Array) -> Array:
    """The transposed pseudo-inverse of `estimates` (UEs, N), whose rows are the ZF beams."""
    # Strengths span many decades; unit rows leave only the angles to condition the inverse.
    norm = np.linalg.norm(estimates, axis=-1, keepdims=True)
    inverse = np.linalg.pinv(unit_rows(estimates), rtol=_RANK_TOLERANCE).T
    return np.asarray(inverse / np.where(norm > 0, norm, np.inf))


def zero_forcing(scenario: Scenario, known: Arrays) -> tuple[Array, Array]:
    """ZF precoders (N, K) and combiners (L, N), which null the other estimates of their direction."""
    dl, ul = _estimates(scenario, known)
    return _pseudo_inverse(dl).T, _pseudo_inverse(ul)


def _mmse_rows(
    scenario: Scenario, estimates: Array, error: Array, power_w: float, leaks: Array, noise_w: Array
) -> Array:
    """One direction's MMSE beams (UEs, N), for UEs that each have the power `power_w`.

    `leaks` (any, N) are further signals to suppress, each at one AP's budget. `noise_w` is (M,).
    """
    if not len(estimates):
        return estimates
    floor = power_w * error.sum(0, keepdims=True)
    if error.ndim == 2:
        whitener = unwhitener = (floor + noise_w) ** -0.5
    else:
        whitener = np.linalg.inv(np.linalg.cholesky(floor + noise_w[:, None, None] * np.eye(error.shape[-1])))
        unwhitener = whitener.conj().mT
    heard = np.concatenate([np.sqrt(power_w) * estimates, np.sqrt(scenario.ap_budget_w) * leaks])
    # With the whitened rows W, the covariance is WᴴW + I. Inverting it through the SVD of W stays exact
    # where signals are so far over the noise that adding I would round away.
    left, singular, right = np.linalg.svd(filtered(scenario, whitener, heard), full_matrices=False)
    beams = filtered(scenario, unwhitener, (left[: len(estimates)] * (singular / (singular**2 + 1))) @ right)
    return np.asarray(beams.conj() * estimates.any(axis=1, keepdims=True) / np.sqrt(power_w))


def mmse(scenario: Scenario, known: Arrays) -> tuple[Array, Array]:
    """MMSE precoders (N, K) and combiners (L, N). The combiners also suppress the APs' own downlink."""
    (dl, ul), noise_w = _estimates(scenario, known), np.full(scenario.num_aps, scenario.noise_w)
    precoders = _mmse_rows(scenario, dl, estimate_error(known, "dl"), scenario.ap_budget_w, dl[:0], noise_w).T
    sent = unit_rows(masked(scenario, known, precoders, ul)[0])
    leaks = downlink_leaks(scenario, known, sent) * _in_use(scenario, known)[1]
    noise_w += scenario.ap_budget_w * unknown_leaks(scenario, known, sent).sum(0)
    return precoders, _mmse_rows(
        scenario, ul, estimate_error(known, "ul"), scenario.ul_budget_w, leaks, noise_w
    )


MAXIMUM_RATIO = Beamformer(maximum_ratio, mr_moments, nulls=False, is_modelled=True)
ZERO_FORCING = Beamformer(zero_forcing, needs_antenna_per_ue=True, is_modelled=True)
MMSE = Beamformer(mmse, suppresses_downlink=True, is_modelled=True)
