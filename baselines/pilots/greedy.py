"""The policy `greedy` (Ngo, Ashikhmin, Yang, Larsson and Marzetta, 2017)."""

import zlib

import numpy as np

from fdcf_gym.model.pilots import ue_costs
from fdcf_gym.policies.base import Baseline
from fdcf_gym.policies.source import Env
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays

_MAX_MOVES = 20


def greedy_pilots(scenario: Scenario, beta: Array, start: Array) -> Array:
    """One training phase's pilots: move the worst-off UE to the least loaded pilot, until it is there."""
    pilots, strength, others = start.copy(), beta.sum(-1), 1 - np.eye(len(beta))
    for _ in range(_MAX_MOVES):
        worst = ue_costs(scenario, beta, (others * (pilots[:, None] == pilots)) @ beta).argmax()
        load = np.bincount(pilots, strength * others[worst], scenario.num_pilots)
        if load[pilots[worst]] <= load.min():
            break
        pilots[worst] = load.argmin()
    return pilots


class Greedy(Baseline):
    def __init__(self, env: Env, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._seed = seed or 0

    def choose(self, fields: Arrays) -> Array:
        scenario, phases = self.scenario, self.scenario.training_phase
        pilots = np.empty(fields["gain"].shape[:2], np.int64)
        for env_pilots, beta, observed in zip(pilots, self.spaces.beta(fields), fields["gain"], strict=True):
            # Seeded by the drop, so that each turn of the sequential task gets the same random start.
            rng = np.random.default_rng([self._seed, zlib.crc32(observed.argmax(-1).tobytes())])
            start = rng.integers(scenario.num_pilots, size=len(env_pilots))
            for phase in np.unique(phases):
                env_pilots[phases == phase] = greedy_pilots(
                    scenario, beta[phases == phase], start[phases == phase]
                )
        return pilots
