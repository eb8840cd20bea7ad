"""Precoders and combiners. A beam is a unit-norm row, applied without conjugation: gain = Σ h · beam."""

import numpy as np

from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array

# Singular values under this share of the largest are rounding: such estimates are parallel.
_RANK_TOLERANCE = 1e-10


def unit_rows(rows: Array) -> Array:
    """Zero rows stay zero."""
    norm = np.linalg.norm(rows, axis=-1, keepdims=True)
    unit: Array = rows / np.where(norm > 0, norm, 1)
    return unit


def per_ap(scenario: Scenario, per_antenna: Array) -> Array:
    """Sum the last axis from N antennas to M APs."""
    return np.add.reduceat(per_antenna, np.cumsum(scenario.antennas) - scenario.antennas, axis=-1)


def _zero_forcing(estimates: Array) -> Array:
    # Strengths span many decades; unit rows leave only the angles to condition the inverse.
    inverse = np.linalg.pinv(unit_rows(estimates), rtol=_RANK_TOLERANCE).T
    return unit_rows(inverse * estimates.any(axis=1, keepdims=True))


def _mmse(scenario: Scenario, estimates: Array, error: Array, power_w: float, leaks: Array) -> Array:
    """`leaks` (any, N) are further signals to suppress, each at one AP's budget."""
    heard = np.concatenate([np.sqrt(power_w) * estimates, np.sqrt(scenario.ap_budget_w) * leaks])
    floor = np.sqrt(power_w * error.sum(0)[scenario.antenna_ap] + scenario.noise_w)
    # With W = heard / floor the covariance is WᴴW + I. Inverting it through the SVD of W stays exact
    # where signals are so far over the noise that adding I would round away.
    left, singular, right = np.linalg.svd(heard / floor, full_matrices=False)
    beams = ((left[: len(estimates)] * (singular / (singular**2 + 1))) @ right).conj() / floor
    return unit_rows(beams * estimates.any(axis=1, keepdims=True))


def _beams(scenario: Scenario, estimates: Array, error: Array, power_w: float, leaks: Array) -> Array:
    if scenario.beamforming == "mr" or not len(estimates):
        return unit_rows(estimates.conj())
    if scenario.beamforming == "zf":
        return _zero_forcing(estimates)
    return _mmse(scenario, estimates, error, power_w, leaks)


def make_precoders(scenario: Scenario, h_dl_est: Array, err_dl: Array) -> Array:
    """(K, N), with all links on."""
    return _beams(scenario, h_dl_est, err_dl, scenario.ap_budget_w, leaks=h_dl_est[:0])


def make_combiners(scenario: Scenario, h_ul_est: Array, err_ul: Array, leaks: Array) -> Array:
    """(L, N). Only MMSE uses `leaks`."""
    return _beams(scenario, h_ul_est, err_ul, scenario.ul_budget_w, leaks)


def downlink_leaks(scenario: Scenario, g_ap: Array, precoders: Array) -> Array:
    """Each DL stream as the APs' own receivers hear it, (K, N)."""
    return precoders @ g_ap.T if scenario.full_duplex else np.zeros_like(precoders)
