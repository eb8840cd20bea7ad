"""The policies `stay`, `hysteresis` and `threshold`, which avoid handovers that would gain little."""

import numpy as np

from fdcf_gym.model.clusters import cluster_size, heard_gains, strongest_aps
from fdcf_gym.policies.base import Baseline, MarginBaseline
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.powers.large_scale import observed_modes


def _heard(policy: Baseline, fields: Arrays) -> Array:
    return heard_gains(policy.scenario, policy.spaces.beta(fields), observed_modes(fields))


class Stay(Baseline):
    """Each UE keeps its cluster, however far it moves."""

    def choose(self, fields: Arrays) -> Array:
        return fields["clusters"] > 0


class Hysteresis(MarginBaseline):
    """Each UE takes its strongest APs, with those that serve it raised by the margin (3GPP's event A3)."""

    margin_db = 10.0

    def choose(self, fields: Arrays) -> Array:
        favour = np.where(fields["clusters"] > 0, self.margin, 1.0)
        return strongest_aps(_heard(self, fields) * favour, cluster_size(self.scenario))


class Threshold(MarginBaseline):
    """Each UE takes its strongest APs once its cluster's summed gain is the margin under theirs.

    After Beerten et al., arXiv 2301.07618.
    """

    margin_db, on_learning_curve = 0.6, True

    def choose(self, fields: Arrays) -> Array:
        gains, present = _heard(self, fields), fields["clusters"] > 0
        best = strongest_aps(gains, cluster_size(self.scenario))
        falls_short = self.margin * (gains * present).sum(-1) <= (gains * best).sum(-1)
        return np.where(falls_short[..., None], best, present)
