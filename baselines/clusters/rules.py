"""The policies `all`, `strongest`, `dcc` and `largest`, which forget the clusters of the last step."""

from typing import ClassVar

from fdcf_gym.model.cluster_rules import CLUSTER_FORMULAS
from fdcf_gym.policies.base import Baseline
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.powers.large_scale import observed_modes


class _Formula(Baseline):
    """Applies one of `CLUSTER_FORMULAS` to the observed gains, pilots and modes."""

    formula: ClassVar[str]

    def choose(self, fields: Arrays) -> Array:
        network = self.spaces.beta(fields), fields["pilots"].argmax(-1), observed_modes(fields)
        return CLUSTER_FORMULAS[self.formula](self.scenario, *network)


class All(_Formula):
    """Every AP. Under `max_aps_per_ue`, that leaves each UE its strongest ones."""

    formula = "all"


class Strongest(_Formula):
    formula, on_learning_curve = "strongest", True


class Dcc(_Formula):
    """Dynamic cooperation clusters (Demir, Björnson and Sanguinetti, Algorithm 4.1)."""

    formula = "dcc"


class Largest(_Formula):
    """The largest-gain selection of Ngo, Tran, Duong, Matthaiou and Larsson (2018)."""

    formula = "largest"
