"""The policy `random`."""

from typing import Any

import numpy as np

from fdcf_gym.policies.base import Policy
from fdcf_gym.policies.lookup import PILOT_TASKS
from fdcf_gym.support.types import Array


class Uniform(Policy):
    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env)
        # A stream apart from that of an environment with the same seed, whose draws place the nodes.
        self._rng = np.random.default_rng(seed).spawn(1)[0]

    def _act(self, observations: Array) -> Array:
        shape = (len(observations), *self.spaces.action_shape)
        if self.spaces.task in PILOT_TASKS:
            return self._rng.integers(self.scenario.num_pilots, size=shape)
        return self._rng.uniform(-1, 1, shape).astype(np.float32)
