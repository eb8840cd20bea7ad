"""The policies `heap`, `dcc` and `greedy`."""

import zlib

import numpy as np

from fdcf_gym.model.pilots import heap_assignment, ue_costs
from fdcf_gym.policies.base import Baseline
from fdcf_gym.policies.source import Env
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.form import GAINS_ONLY

_MAX_MOVES = 20


class Heap(Baseline):
    """The paper's Algorithm 1."""

    on_learning_curve = True

    def choose(self, fields: Arrays) -> Array:
        return np.array([heap_assignment(self.scenario, beta) for beta in self.spaces.beta(fields)])


def dcc_pilots(beta: Array, num_pilots: int) -> Array:
    """Pilots (B, UEs) for one training phase's gains (B, UEs, M).

    The first UEs get a pilot each. Every later UE takes the pilot that is weakest at its strongest AP.
    """
    envs = np.arange(len(beta))
    pilots, pilot_gain = np.empty(beta.shape[:2], np.int64), np.zeros((len(beta), num_pilots, beta.shape[2]))
    for ue, ue_beta in enumerate(beta.swapaxes(0, 1)):
        pilots[:, ue] = ue if ue < num_pilots else pilot_gain[envs, :, ue_beta.argmax(-1)].argmin(-1)
        pilot_gain[envs, pilots[:, ue]] += ue_beta
    return pilots


class Dcc(Baseline):
    """Algorithm 4.1 of Demir, Björnson and Sanguinetti."""

    knows = GAINS_ONLY

    def choose(self, fields: Arrays) -> Array:
        beta, phases = self.spaces.beta(fields), self.scenario.training_phase
        pilots = np.empty(beta.shape[:2], np.int64)
        for phase in np.unique(phases):
            pilots[:, phases == phase] = dcc_pilots(beta[:, phases == phase], self.scenario.num_pilots)
        return pilots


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
    """The rule of Ngo, Ashikhmin, Yang, Larsson and Marzetta (2017), from random pilots."""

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
            for ues in (phases == phase for phase in np.unique(phases)):
                env_pilots[ues] = greedy_pilots(scenario, beta[ues], start[ues])
        return pilots
