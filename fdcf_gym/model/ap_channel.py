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


def _rayleigh(scenario: Scenario, key: int, stream: int, gains: Array) -> Array:
    ap = scenario.antenna_ap
    normals = complex_normals(key, stream, ap.size**2).reshape(ap.size, ap.size)
    return np.asarray(np.sqrt(gains)[ap][:, ap] * normals)


def draw_ap_channel(scenario: Scenario, drop: Drop) -> Array:
    """The true `g_ap` (N, N), with a row for each receiving antenna, after cancellation."""
    (direct, scattered), is_own = (
        self_interference(scenario),
        scenario.antenna_ap[:, None] == scenario.antenna_ap,
    )
    drawn = _rayleigh(scenario, drop.key, AP_STREAM, drop.beta_ap + scattered**2 * np.eye(scenario.num_aps))
    between = drawn if drop.channels is None else math.sqrt(scenario.ap_leak) * drop.channels["g_ap"]
    return np.where(is_own, direct + drawn, between)


def estimate_weights(scenario: Scenario) -> tuple[float, float]:
    """The estimate of G is the first times G, plus the second times an independent channel with G's gains."""
    unknown = scenario.ap_unknown_share
    return 1 - unknown, math.sqrt(unknown * (1 - unknown))


def estimate_ap_channel(scenario: Scenario, drop: Drop) -> Array:
    """G as the processor knows it."""
    (kept, blur), g_ap = estimate_weights(scenario), draw_ap_channel(scenario, drop)
    if not scenario.ap_unknown_share:
        return g_ap
    gains = with_self_interference(scenario, drop.beta_ap)
    return kept * g_ap + blur * _rayleigh(scenario, drop.key, AP_ERROR_STREAM, gains)
