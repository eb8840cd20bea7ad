"""The policies `all` and `ratio`."""

import numpy as np

from fdcf_gym.model.association import links_on
from fdcf_gym.policies.base import Baseline
from fdcf_gym.support.types import Array, Arrays


class All(Baseline):
    def choose(self, parts: Arrays) -> Array:
        return np.ones(parts["link_margin"].shape, bool)


class Ratio(Baseline):
    """The association step of the paper's Algorithm 2."""

    def choose(self, parts: Arrays) -> Array:
        return links_on(parts["link_margin"])
