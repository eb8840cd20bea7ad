"""The policies `both` and `strongest`."""

import numpy as np

from fdcf_gym.model.modes import BOTH, strongest_modes
from fdcf_gym.policies.base import Baseline
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.form import NOTHING


class Both(Baseline):
    """Every AP sends and listens at once."""

    knows = NOTHING
    on_learning_curve = True

    @classmethod
    def why_unsupported(cls, scenario: Scenario) -> str:
        if scenario.num_modes <= BOTH:
            return "has every AP send and listen at once, which ap_duplex='half' forbids. Use 'strongest'."
        return super().why_unsupported(scenario)

    def choose(self, fields: Arrays) -> Array:
        return np.full((len(fields["gain"]), self.scenario.num_aps), BOTH)


class Strongest(Baseline):
    on_learning_curve = True

    def choose(self, fields: Arrays) -> Array:
        return strongest_modes(self.scenario, self.spaces.beta(fields))
