"""The policy `search`, over modes."""

import numpy as np

from fdcf_gym.baselines.search import Search
from fdcf_gym.model.modes import BOTH, strongest_modes
from fdcf_gym.support.types import Array, Arrays


class ModeSearch(Search):
    task, draws = "mode", 12

    def _search(self, known: Arrays, fields: Arrays) -> Array:
        scenario, network = self.scenario, self._runner.network
        network.set_pilots(np.tile(known["pilots"], (self.draws, 1)))
        starts = [strongest_modes(scenario, network.beta[0])]
        starts += [np.full(scenario.num_aps, BOTH)] if scenario.num_modes > BOTH else []
        return self._climb(max(starts, key=self._score), range(scenario.num_aps), sweeps=2)
