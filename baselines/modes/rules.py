"""The policies `both` and `strongest`."""

import numpy as np

from fdcf_gym.model.modes import BOTH, strongest_modes
from fdcf_gym.policies.base import Baseline
from fdcf_gym.support.types import Array, Arrays


class Both(Baseline):
    def choose(self, fields: Arrays) -> Array:
        return np.full((len(fields["gain"]), self.scenario.num_aps), BOTH)


class Strongest(Baseline):
    def choose(self, fields: Arrays) -> Array:
        return strongest_modes(self.scenario, self.spaces.beta(fields))
