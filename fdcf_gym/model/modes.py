"""Which direction each AP serves. Modes are (..., M)."""

import numpy as np

from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array

SLEEPS, SENDS, LISTENS, BOTH = range(4)
_DIRECTIONS = np.array([[SENDS], [LISTENS]])
_LEAST_SHARE_AWAKE = 0.1


def sends(modes: Array) -> Array:
    return np.asarray(modes & SENDS > 0)


def listens(modes: Array) -> Array:
    return np.asarray(modes & LISTENS > 0)


def antennas_in_use(scenario: Scenario, modes: Array) -> Array:
    """(..., 2, N): 1 for each antenna that sends, and then for each that listens."""
    return np.asarray(modes[..., None, :] & _DIRECTIONS > 0, float).take(scenario.antenna_ap, -1)


def reliance(beta: Array) -> Array:
    """Each AP's share of each UE's summed gain, (..., U, M)."""
    total = beta.sum(-1, keepdims=True)
    return np.asarray(beta / np.where(total > 0, total, 1))


def strongest_modes(scenario: Scenario, beta: Array) -> Array:
    """Modes in which each AP serves the direction of the UE that relies on it most.

    Under a `watt_price`, an AP on which no UE relies much sleeps.
    """
    share = reliance(beta)
    modes = np.where(share.argmax(-2) < scenario.num_dl, SENDS, LISTENS)
    return np.where(share.max(-2) < _LEAST_SHARE_AWAKE, SLEEPS, modes) if scenario.watt_price else modes
