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


class Dcc(Baseline):
    """Dynamic cooperation clusters (Demir, Björnson and Sanguinetti, Algorithm 4.1)."""

    knows = GAINS_ONLY
    rule = "dcc"

    def choose(self, fields: Arrays) -> Array:
        return np.array(
            [
                clustered_links(
                    self.rule, known["beta_dl"], known["pilots"], known["modes"], known.get("scheduled")
                )
                for known in self._knowledge()
            ]
        )


class Largest(Dcc):
    """The largest-gain selection of Ngo, Tran, Duong, Matthaiou and Larsson (2018)."""

    rule = "largest"
