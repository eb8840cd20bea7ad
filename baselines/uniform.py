"""The policy `random`."""

import numpy as np

from fdcf_gym.policies.base import ClassicalPolicy
from fdcf_gym.policies.source import Env
from fdcf_gym.support.types import Array
from fdcf_gym.tasks.form import NOTHING


class Uniform(ClassicalPolicy):
    """Draws each entry of the action uniformly at random."""

    view, knows = None, NOTHING

    def __init__(self, env: Env, seed: int | None = None) -> None:
        super().__init__(env)
        # A stream apart from that of an environment with the same seed, whose draws place the nodes.
        self._rng = np.random.default_rng(seed).spawn(1)[0]

    def _act(self, observations: Array) -> Array:
        entries = self.spaces.entries
        actions = entries.sample(self._rng, (len(observations),))
        return actions if entries.choices else actions.astype(np.float32)
