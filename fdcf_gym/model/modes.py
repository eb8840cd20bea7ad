"""Which direction each AP serves. Modes are (..., M)."""

import numpy as np

from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array

SLEEPS, SENDS, LISTENS, BOTH = range(4)


def sends(modes: Array) -> Array:
    return np.asarray(modes & SENDS > 0)


def listens(modes: Array) -> Array:
    return np.asarray(modes & LISTENS > 0)


def antennas_in_use(scenario: Scenario, modes: Array) -> Array:
    """(..., 2, N): 1 for each antenna that sends, and then for each that listens."""
    return np.stack([sends(modes), listens(modes)], -2).astype(float).take(scenario.antenna_ap, -1)
