"""The policy `search`, over pilots."""

import numpy as np

from fdcf_gym.baselines.pilots.overlap import overlap_assignment
from fdcf_gym.baselines.search import Search
from fdcf_gym.model.pilots import strongest_first
from fdcf_gym.support.types import Array, Arrays


class PilotSearch(Search):
    task, draws = "pilot", 24
    _last = b"", np.zeros(0)  # the last drop's (gains, pilots), reused at each UE's turn and in each block

    def _search(self, known: Arrays, fields: Arrays) -> Array:
        beta = self._runner.network.beta[0]
        if self._last[0] != (gains := beta.tobytes() + known["beta_ap"].tobytes()):
            start, order = (
                overlap_assignment(self.scenario, beta[None])[0],
                strongest_first(self.scenario, beta),
            )
            self._last = gains, self._climb(start, order, sweeps=2)
        return self._last[1]
