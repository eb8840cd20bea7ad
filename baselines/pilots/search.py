"""The policy `search`, over pilots."""

import numpy as np

from fdcf_gym.baselines.pilots.overlap import overlap_assignment
from fdcf_gym.baselines.search import Search
from fdcf_gym.model.pilots import strongest_first
from fdcf_gym.support.types import Array, Arrays


class PilotSearch(Search):
    task, draws = "pilot", 24
    # The last drop's gains and its pilots, which are reused at each UE's turn and in each block.
    _gains, _pilots = b"", np.zeros(0)

    def _search(self, known: Arrays, fields: Arrays) -> Array:
        beta = self._runner.network.beta[0]
        if self._gains != (gains := beta.tobytes() + known["beta_ap"].tobytes()):
            start, order = overlap_assignment(self.scenario, beta[None]), strongest_first(self.scenario, beta)
            self._gains, self._pilots = gains, self._climb(start[0], order, sweeps=2)
        return self._pilots
