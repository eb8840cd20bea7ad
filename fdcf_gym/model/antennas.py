"""Arithmetic on the antennas of each AP.

An error or a filter at one AP is a single number under uncorrelated fading, and a matrix (n, n) under
correlated fading. These functions take either, so that each formula of the model is written once.
"""

import numpy as np

from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array


def per_ap(scenario: Scenario, per_antenna: Array) -> Array:
    """Sum the last axis from N antennas to M APs."""
    return np.add.reduceat(per_antenna, np.cumsum(scenario.antennas) - scenario.antennas, axis=-1)


def unit_rows(rows: Array) -> Array:
    """Each row over its norm. Zero rows stay zero."""
    norm = np.linalg.norm(rows, axis=-1, keepdims=True)
    unit: Array = rows / np.where(norm > 0, norm, 1)
    return unit


def by_ap(scenario: Scenario, rows: Array) -> Array:
    """From (..., N) to (..., M, n), where every AP has n antennas."""
    return rows.reshape(*rows.shape[:-1], scenario.num_aps, scenario.num_antennas // scenario.num_aps)


def filtered(scenario: Scenario, filters: Array, rows: Array) -> Array:
    """Each AP's part of `rows` (J, N), times its number in `filters` (J, M) or its matrix in (J, M, n, n)."""
    if filters.ndim == rows.ndim:
        return np.asarray(filters[..., scenario.antenna_ap] * rows)
    return np.asarray((filters @ by_ap(scenario, rows)[..., None]).reshape(rows.shape))


def existing_antennas(scenario: Scenario) -> Array:
    """(M, n) for the largest AP's n: true for each antenna that an AP has, and false for padding."""
    return np.arange(scenario.antennas.max()) < scenario.antennas[:, None]


def beam_loads(scenario: Scenario, beams: Array) -> Array:
    """The power (..., M) that each beam (..., N) puts on each AP."""
    return per_ap(scenario, beams.real**2 + beams.imag**2)


def through_error(scenario: Scenario, error: Array, beams: Array, per_link: bool = False) -> Array:
    """The mean power vᵀ C v* that each beam v (I, N) gets through each error C, (J, M) or (J, M, n, n).

    Returns (J, I), or (J, I, M) if each AP's part is wanted.
    """
    if error.ndim == 2:
        error, products = error[..., None], beam_loads(scenario, beams)[..., None]
    else:
        parts = by_ap(scenario, beams)
        products = parts[..., None] * parts[..., None, :].conj()
        error, products = (
            array.reshape(*array.shape[:2], parts.shape[-1] ** 2) for array in (error, products)
        )
    power = (
        np.einsum("jmx,imx->jim", error, products)
        if per_link
        else np.tensordot(error, products, ((1, 2), (1, 2)))
    )
    return np.asarray(np.maximum(power.real, 0))
