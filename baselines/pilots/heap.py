"""The policy `heap`: the paper's Algorithm 1."""

import numpy as np

from fdcf_gym.model.pilots import heap_assignment
from fdcf_gym.policies.base import Policy
from fdcf_gym.support.types import Array


class Heap(Policy):
    assign = staticmethod(heap_assignment)

    def _act(self, observations: Array) -> Array:
        parts = self.spaces.observed.split(observations)
        pilots = np.array([self.assign(self.scenario, beta) for beta in self.spaces.beta(parts)])
        return (
            pilots
            if self.spaces.task == "pilot"
            else pilots[np.arange(len(pilots)), parts["next_ue"].argmax(-1)]
        )
