"""The policy `heap`: the paper's Algorithm 1."""

import numpy as np

from fdcf_gym.model.pilots import heap_assignment
from fdcf_gym.policies.base import Baseline
from fdcf_gym.support.types import Array, Arrays


class Heap(Baseline):
    on_learning_curve = True

    def choose(self, fields: Arrays) -> Array:
        return np.array([heap_assignment(self.scenario, beta) for beta in self.spaces.beta(fields)])
