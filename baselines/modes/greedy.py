"""The policy `greedy`, for modes."""

from functools import partial

import numpy as np

from fdcf_gym.model.modes import BOTH, strongest_modes
from fdcf_gym.policies.base import Baseline
from fdcf_gym.policies.source import Env
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.mode_worth import ModeWorth

SWEEPS = 4
LEAST_GAIN = 1e-3  # bit/s/Hz: the model is not trusted with less


class Greedy(Baseline):
    """One AP after another takes the mode that the approximate model values most. It knows only the gains.

    It climbs from `strongest`, and from `both` where that is allowed, and keeps the better result.
    """

    def __init__(self, env: Env, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._act(np.zeros((1, self.spaces.observed.size), np.float32))  # so no decision pays for compiling

    def choose(self, fields: Arrays) -> Array:
        worth = ModeWorth(self.scenario)
        gains, reliance, order = worth.read(fields)
        climb = partial(worth.climb, gains, order, sweeps=SWEEPS, least_gain=LEAST_GAIN, threads=self.threads)
        modes, reached = climb(strongest_modes(self.scenario, reliance))
        if self.scenario.num_modes <= BOTH:
            return modes
        from_both, also_reached = climb(np.full(modes.shape, BOTH))
        return np.where((also_reached >= reached)[:, None], from_both, modes)
