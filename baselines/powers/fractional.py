"""The policy `fractional`: each UE's power in proportion to its cluster's summed gain to the power -1/2."""

import numpy as np

from fdcf_gym.baselines.powers.base import PowerPolicy
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.support.types import Array, Arrays


class Fractional(PowerPolicy):
    def levels(self, problem: PowerProblem, fields: Arrays) -> Array:
        knowledge = self._knowledge()
        beta = np.array([np.concatenate([known["beta_dl"], known["beta_ul"]]) for known in knowledge])
        if self._has_clusters:
            beta *= [known["clusters"] for known in knowledge]
        gain = beta.sum(-1)
        gain *= [known.get("scheduled", np.ones(gain.shape[1], bool)) for known in knowledge]
        return problem.in_proportion(np.where(gain > 0, gain, np.inf) ** -0.5)
