"""Correlated fading by the local scattering model of Demir, Björnson and Sanguinetti (2021).

Each AP is a line of antennas half a wavelength apart. A UE's paths arrive around its azimuth φ and elevation
θ, with normal deviations of Δ. Two antennas d apart then correlate by f(φ + θ) · f(φ - θ), where
f(x) = Σ J_s(πd / 2) exp(jsx - s²Δ²) over all integers s. That series spares the model's double integral.
"""

import math
from functools import lru_cache

import numpy as np

from fdcf_gym.model.drop import Drops
from fdcf_gym.model.geometry import geometry_of
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array

_NEGLIGIBLE = 1e-15


@lru_cache(maxsize=4)
def _series_weights(antennas: int, spread_rad: float) -> Array:
    """The weights (2, terms, lags) of cos(sx) in f's real part, and of sin(sx) in its imaginary part."""
    from scipy.special import jv

    order = np.arange(2 * antennas + 17)[:, None]
    weights = jv(order, np.pi / 2 * np.arange(antennas)) * np.exp(-((order * spread_rad) ** 2))
    weights *= np.where(order, 2, 1)  # for -s as well
    terms = np.flatnonzero(np.abs(weights).max(1) > _NEGLIGIBLE)[-1] + 1
    return np.stack([weights * (order % 2 == 0), weights * (order % 2)])[:, :terms]


def _series(weights: Array, phasor: Array) -> Array:
    """f(x) for each lag, (angles, lags), where `phasor` (angles,) is exp(jx)."""
    powers = np.empty((weights.shape[1], phasor.size), complex)
    powers[0] = 1
    for order in range(1, len(powers)):
        np.multiply(powers[order - 1], phasor, out=powers[order])
    even, odd = (part.T @ powers.view(float) for part in weights)
    return np.asarray((even[:, ::2] + 1j * odd[:, 1::2]).T)


def correlations(azimuth: Array, elevation: Array, antennas: int, spread_deg: float) -> Array:
    """The spatial correlation matrices (..., n, n), with diagonal 1. Angles (...) come as exp(j · angle)."""
    weights = _series_weights(antennas, math.radians(spread_deg))
    first, second = (_series(weights, (azimuth * turn).ravel()) for turn in (elevation, elevation.conj()))
    by_lag, place = first * second, np.arange(antennas)
    by_lag = np.concatenate([by_lag, by_lag[:, :0:-1].conj()], 1)  # so that a negative lag is an index too
    return by_lag.take(place - place[:, None], 1).reshape(*azimuth.shape, antennas, antennas)


def _direction(vector: Array) -> Array:
    length = np.abs(vector)
    return np.asarray(np.divide(vector, length, out=np.ones_like(vector), where=length > 0))


def with_covariances(scenario: Scenario, drops: Drops) -> Drops:
    """The drops with the covariances that `angular_spread_deg` gives them, if it is set."""
    if scenario.angular_spread_deg is None:
        return drops
    way = geometry_of(scenario).way(
        drops.arrays["ap_position"][:, None], drops.arrays["ue_position"][..., None]
    )
    angles = _direction(way), _direction(np.abs(way) + 1j * scenario.ap_height_m)
    cov = correlations(*angles, int(scenario.antennas[0]), scenario.angular_spread_deg)
    cov *= drops.arrays["beta"][..., None, None]
    return Drops(drops.keys, drops.arrays | {"cov": cov})
