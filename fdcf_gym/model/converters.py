"""Coarse analogue-to-digital converters at the APs, by the additive model.

Each AP's gain control follows its mean input power. So each antenna gains white noise of
`scenario.distortion` times the mean power that it receives. The processor subtracts the APs' own downlink
after the converters, and cannot remove that noise.
"""

import numpy as np

from fdcf_gym.model.ap_channel import with_self_interference
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array


def pilot_clarity(scenario: Scenario, beta: Array) -> Array:
    """The thermal noise over all the noise (..., U, M) that each UE's pilot meets at each AP."""
    same_phase = 1.0 * (scenario.training_phase[:, None] == scenario.training_phase)
    pilot_snr = scenario.pilot_energy / (scenario.num_pilots * scenario.noise_w)
    return np.asarray(1 / (1 + scenario.distortion + (scenario.distortion * pilot_snr * same_phase) @ beta))


def with_uplink_distortion(scenario: Scenario, error: Array, beta: Array, is_matrix: bool = False) -> Array:
    """The UL estimates' errors, plus the converters' noise for a watt of each UE. No combiner nulls either.

    `beta` is (..., L, M), and `error` has that shape or, if `is_matrix`, a matrix for each link.
    """
    if not scenario.distortion:
        return error
    noise = scenario.distortion * beta
    return np.asarray(error + (noise[..., None, None] * np.eye(error.shape[-1]) if is_matrix else noise))


def downlink_distortion(scenario: Scenario, beta_ap: Array) -> Array | float:
    """The converters' noise (..., M, M) at the row's AP for each watt from the column's, in full duplex.

    It follows the gains before cancellation. `beta_ap` holds those after it.
    """
    if not scenario.distortion:
        return 0.0
    return scenario.distortion / scenario.ap_leak * with_self_interference(scenario, beta_ap)
