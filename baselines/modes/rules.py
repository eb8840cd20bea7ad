"""The policies `both` and `strongest`."""

import numpy as np

from fdcf_gym.model.modes import BOTH, LISTENS, SENDS, SLEEPS
from fdcf_gym.policies.base import Baseline
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays

_LEAST_SHARE_AWAKE = 0.1


def strongest_modes(scenario: Scenario, beta: Array) -> Array:
    """Each AP takes the direction of the UE that relies on it most. Under a price, it may sleep."""
    total = beta.sum(-1, keepdims=True)
    share = beta / np.where(total > 0, total, 1)
    modes = np.where(share.argmax(-2) < scenario.num_dl, SENDS, LISTENS)
    return np.where(share.max(-2) < _LEAST_SHARE_AWAKE, SLEEPS, modes) if scenario.watt_price else modes


class Both(Baseline):
    def choose(self, parts: Arrays) -> Array:
        return np.full((len(parts["gain"]), self.scenario.num_aps), BOTH)


class Strongest(Baseline):
    def choose(self, parts: Arrays) -> Array:
        return strongest_modes(self.scenario, self.spaces.beta(parts))
