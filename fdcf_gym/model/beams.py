"""The centralised beamformers, and how any beamformer's beams are finished.

A beam is applied without conjugation: its gain is Σ h · beam. A beamformer's function returns precoders as
columns (N, K), as users see them. Everywhere else, all beams are rows.
"""

from collections.abc import Callable

import numpy as np

from fdcf_gym.model.antennas import beam_loads, filtered, unit_rows
from fdcf_gym.model.clusters import known_clusters, serving
from fdcf_gym.model.converters import downlink_distortion, with_uplink_distortion
from fdcf_gym.model.local_beams import mr_moments
from fdcf_gym.scenario import Scenario
from fdcf_gym.scenario.beamformer import Beamformer
from fdcf_gym.support.types import Array, Arrays

# Singular values under this share of the largest are rounding: such estimates are parallel.
_RANK_TOLERANCE = 1e-10
# Up to this power over the noise, a Gram matrix plus the identity keeps eight digits of the identity.
_MAX_GRAM_POWER = 1e8
# Gains of 0 leave rounding where an inverse should be 0. So a precoder is off once its links that are on hold
# under this share of its power, lest rounding be scaled up to a beam.
ROUNDING_SHARE = 1e-24


def ap_channel(known: Arrays) -> Array:
    """The channel between the APs' antennas (N, N), as the processor knows it."""
    return known["g_ap_est" if "g_ap_est" in known else "g_ap"]


def estimate_error(scenario: Scenario, known: Arrays, direction: str) -> Array:
    """The errors of the "dl" or "ul" estimates: covariances (UEs, M, n, n) if known, else variances.

    The UL's include the converters' noise, which disturbs a combiner in the same way.
    """
    error = known.get(f"err_cov_{direction}", known[f"err_{direction}"])
    if direction == "dl" or not scenario.distortion:
        return error
    sending = known["scheduled"][scenario.num_dl :, None] if "scheduled" in known else 1
    return with_uplink_distortion(scenario, error, known["beta_ul"] * sending, error.ndim > 2)


def unknown_between_aps(scenario: Scenario, known: Arrays) -> Array | None:
    """The mean gains (M, M) between APs that no combiner can null: G's error, and the converters' noise."""
    if not (scenario.full_duplex and ("err_ap" in known or scenario.distortion)):
        return None
    return np.asarray(known.get("err_ap", 0) + downlink_distortion(scenario, known["beta_ap"]))


def _by_cluster(
    scenario: Scenario, clusters: Array, rows: Array, invert: Callable[[Array, Array], Array]
) -> Array:
    """One direction's beams (UEs, N): each UE's is that of the network of its cluster's APs alone.

    `invert` is given the columns of `rows` (any, N) at a cluster's antennas, and the indices of the UEs that
    have this cluster. It returns their beams on those antennas.
    """
    beams = np.zeros((len(clusters), scenario.num_antennas), complex)
    sharing: dict[bytes, list[int]] = {}
    for ue, cluster in enumerate(clusters):
        sharing.setdefault(cluster.tobytes(), []).append(ue)
    for ues in map(np.array, sharing.values()):
        antennas = clusters[ues[0], scenario.antenna_ap].nonzero()[0]
        if antennas.size:
            beams[ues[:, None], antennas] = invert(rows.take(antennas, 1), ues)
    return beams


def _clusters(scenario: Scenario, known: Arrays) -> tuple[Array, Array]:
    """The DL and the UL UEs' clusters."""
    clusters = known_clusters(scenario, known)
    return clusters[: scenario.num_dl], clusters[scenario.num_dl :]


def masked(scenario: Scenario, known: Arrays, precoders: Array, combiners: Array) -> tuple[Array, Array]:
    """The beams as rows, zeroed on APs that do not serve them, on links that are off, and for silent UEs."""
    mask = serving(scenario, known_clusters(scenario, known), known.get("association"))
    if "scheduled" in known:
        mask = mask & known["scheduled"][:, None]
    mask = mask.take(scenario.antenna_ap, 1)
    sent = precoders.T * mask[: scenario.num_dl]
    if "association" in known and not known["association"].all():
        sent[np.vecdot(sent, sent).real < ROUNDING_SHARE * np.vecdot(precoders.T, precoders.T).real] = 0
    return sent, combiners * mask[scenario.num_dl :]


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
    if (gains := unknown_between_aps(scenario, known)) is None:
        return np.zeros((len(precoders), scenario.num_aps))
    return np.asarray(beam_loads(scenario, precoders) @ gains.T)


def maximum_ratio(scenario: Scenario, known: Arrays) -> tuple[Array, Array]:
    """MR precoders (N, K) and combiners (L, N): the conjugates of the channel estimates."""
    dl, ul = (clusters[:, scenario.antenna_ap] for clusters in _clusters(scenario, known))
    return (dl * known["h_dl_est"].conj()).T, ul * known["h_ul_est"].conj()


def _pseudo_inverse(estimates: Array, ues: Array) -> Array:
    """The ZF beams of `ues`: their rows of the transposed pseudo-inverse of `estimates` (UEs, antennas)."""
    # Strengths span many decades; unit rows leave only the angles to condition the inverse.
    norm = np.linalg.norm(estimates[ues], axis=-1, keepdims=True)
    inverse = np.linalg.pinv(unit_rows(estimates), rtol=_RANK_TOLERANCE).T[ues]
    # An antenna that hears nobody gets an exact 0, not rounding.
    return np.asarray(inverse * estimates.any(0) / np.where(norm > 0, norm, np.inf))


def zero_forcing(scenario: Scenario, known: Arrays) -> tuple[Array, Array]:
    """ZF precoders (N, K) and combiners (L, N), which null the other estimates of their direction."""
    dl, ul = _clusters(scenario, known)
    precoders = _by_cluster(scenario, dl, known["h_dl_est"], _pseudo_inverse)
    return precoders.T, _by_cluster(scenario, ul, known["h_ul_est"], _pseudo_inverse)


def _ridge_inverse(rows: Array, ues: Array) -> Array:
    """The rows `ues` of (WWᴴ + I)⁻¹ W, for the whitened `rows` W."""
    if len(ues) == 1 and np.vdot(rows, rows).real < _MAX_GRAM_POWER:  # ten times as quick as the SVD
        identity = np.eye(len(rows))
        beams = np.linalg.solve(rows.conj() @ rows.T + identity, identity[:, ues]).T @ rows
    else:  # the SVD stays exact where signals are so far over the noise that adding I would round away
        left, singular, right = np.linalg.svd(rows, full_matrices=False)
        beams = (left[ues] * (singular / (singular**2 + 1))) @ right
    return np.asarray(beams * rows[ues].any(1, keepdims=True) * rows.any(0))


def _mmse_rows(
    scenario: Scenario,
    known: Arrays,
    direction: str,
    clusters: Array,
    power_w: float,
    leaks: Array,
    noise_w: Array,
) -> Array:
    """The MMSE beams (UEs, N) of the direction "dl" or "ul", for UEs that each have the power `power_w`.

    `leaks` (any, N) are further signals to suppress, each at one AP's budget. `noise_w` is (M,).
    """
    estimates, error = known[f"h_{direction}_est"], estimate_error(scenario, known, direction)
    if not len(estimates):
        return estimates
    floor = power_w * error.sum(0, keepdims=True)
    if error.ndim == 2:
        whitener = unwhitener = (floor + noise_w) ** -0.5
    else:
        whitener = np.linalg.inv(np.linalg.cholesky(floor + noise_w[:, None, None] * np.eye(error.shape[-1])))
        unwhitener = whitener.conj().mT
    heard = np.concatenate([np.sqrt(power_w) * estimates, np.sqrt(scenario.ap_budget_w) * leaks])
    beams = _by_cluster(scenario, clusters, filtered(scenario, whitener, heard), _ridge_inverse)
    return np.asarray(filtered(scenario, unwhitener, beams).conj() / np.sqrt(power_w))


def mmse(scenario: Scenario, known: Arrays) -> tuple[Array, Array]:
    """MMSE precoders (N, K) and combiners (L, N). The combiners also suppress the APs' own downlink."""
    (dl, ul), noise_w = _clusters(scenario, known), np.full(scenario.num_aps, scenario.noise_w)
    no_leaks = np.zeros((0, scenario.num_antennas))
    precoders = _mmse_rows(scenario, known, "dl", dl, scenario.ap_budget_w, no_leaks, noise_w).T
    sent = unit_rows(masked(scenario, known, precoders, known["h_ul_est"])[0])
    floor_w = scenario.ul_noise_w + scenario.ap_budget_w * unknown_leaks(scenario, known, sent).sum(0)
    leaks = downlink_leaks(scenario, known, sent)
    return precoders, _mmse_rows(scenario, known, "ul", ul, scenario.ul_budget_w, leaks, floor_w)


MAXIMUM_RATIO = Beamformer(maximum_ratio, mr_moments, nulls=False, is_modelled=True)
ZERO_FORCING = Beamformer(zero_forcing, needs_antenna_per_ue=True, is_modelled=True)
MMSE = Beamformer(mmse, suppresses_downlink=True, is_modelled=True)
