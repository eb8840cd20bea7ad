"""The channel G between the APs' antennas, which holds for a drop, and what the processor knows of it."""

import math

import numpy as np

from fdcf_gym.model.drop import Drop
from fdcf_gym.model.fading import AP_ERROR_STREAM, AP_STREAM, complex_normals
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array


def self_interference(scenario: Scenario) -> tuple[float, float]:
    """The line-of-sight and the scattered amplitude of an entry in an AP's own Rician block."""
    power, k_factor = scenario.own_ap_gain, 10 ** (scenario.rician_k_db / 10)
    return (power * k_factor / (k_factor + 1)) ** 0.5, (power / (k_factor + 1)) ** 0.5


def with_self_interference(scenario: Scenario, beta_ap: Array) -> Array:
    """The gains between APs (..., M, M), with each AP's gain to itself on the diagonal."""
    return np.asarray(beta_ap + scenario.own_ap_gain * np.eye(scenario.num_aps))


def unknown_ap_gains(scenario: Scenario, beta_ap: Array) -> Array:
    """The variance (..., M, M) of the error in the processor's estimate of G."""
    return scenario.ap_unknown_share * with_self_interference(scenario, beta_ap)


def _rayleigh(scenario: Scenario, key: int, stream: int, gains: Array) -> Array:
    """A Rayleigh channel (N, N) between all antennas, with the `gains` (M, M) between their APs."""
    ap = scenario.antenna_ap
    normals = complex_normals(key, stream, ap.size**2).reshape(ap.size, ap.size)
    return np.asarray(np.sqrt(gains)[ap][:, ap] * normals)


def draw_ap_channel(scenario: Scenario, drop: Drop) -> Array:
    """The true `g_ap` (N, N), with a row for each receiving antenna, after cancellation."""
    direct, scattered = self_interference(scenario)
    is_same_ap = scenario.antenna_ap[:, None] == scenario.antenna_ap
    drawn = _rayleigh(scenario, drop.key, AP_STREAM, drop.beta_ap + scattered**2 * np.eye(scenario.num_aps))
    between = drawn if drop.channels is None else math.sqrt(scenario.ap_leak) * drop.channels["g_ap"]
    return np.where(is_same_ap, direct + drawn, between)


def estimate_weights(scenario: Scenario) -> tuple[float, float]:
    """The weights (a, b) in G's estimate a · G + b · G', where G' is independent and has G's gains."""
    unknown = scenario.ap_unknown_share
    return 1 - unknown, math.sqrt(unknown * (1 - unknown))


def estimate_ap_channel(scenario: Scenario, drop: Drop) -> Array:
    """The central processor's estimate of G, (N, N). It is exact unless `ap_csi_error_db` is set."""
    (true_weight, error_weight), g_ap = estimate_weights(scenario), draw_ap_channel(scenario, drop)
    if not scenario.ap_unknown_share:
        return g_ap
    gains = with_self_interference(scenario, drop.beta_ap)
    return true_weight * g_ap + error_weight * _rayleigh(scenario, drop.key, AP_ERROR_STREAM, gains)
