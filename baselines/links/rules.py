"""The policies `all`, `ratio`, `dcc` and `largest`."""

import numpy as np

from fdcf_gym.model.association import clustered_links, links_on
from fdcf_gym.policies.base import Baseline
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.form import GAINS_ONLY, NOTHING


class All(Baseline):
    knows = NOTHING
    on_learning_curve = True

    def choose(self, fields: Arrays) -> Array:
        return np.ones(fields["link_margin"].shape, bool)


class Ratio(Baseline):
    """The association step of the paper's Algorithm 2."""

    on_learning_curve = True

    def choose(self, fields: Arrays) -> Array:
        return links_on(fields["link_margin"])


class _Clusters(Baseline):
    """Links by one of the rules of `clustered_links`, which know only the gains."""

    knows, ignores_clusters = GAINS_ONLY, True
    rule: str

    def _links(self, known: Arrays) -> Array:
        scheduled = known.get("scheduled")
        return clustered_links(self.rule, known["beta_dl"], known["pilots"], known["modes"], scheduled)

    def choose(self, fields: Arrays) -> Array:
        return np.array([self._links(known) for known in self._knowledge()])


class Dcc(_Clusters):
    """Dynamic cooperation clusters (Demir, Björnson and Sanguinetti, Algorithm 4.1)."""

    rule = "dcc"


class Largest(_Clusters):
    """The largest-gain selection of Ngo, Tran, Duong, Matthaiou and Larsson (2018)."""

    rule = "largest"
