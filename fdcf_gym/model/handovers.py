"""Handovers: a UE that gains APs is interrupted, and leaving an AP is free."""

import numpy as np

from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array


def share_of_step_left(scenario: Scenario, gained: Array) -> Array:
    """The factor on the rate of a UE that has gained this many APs. Nothing carries over to the next step."""
    interrupted_s = (gained > 0) * (scenario.handover_s + gained * scenario.handover_ap_s)
    return np.asarray(np.maximum(1 - interrupted_s / max(scenario.step_s, 1e-300), 0))
