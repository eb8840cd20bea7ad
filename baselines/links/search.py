"""The policy `search`, over links."""

import numpy as np

from fdcf_gym.baselines.search import Search
from fdcf_gym.support.types import Array, Arrays


class LinkSearch(Search):
    """Flips each link once, scored on the block's channel estimates, which an agent knows too."""

    task, draws = "link", 1

    def _search(self, known: Arrays, fields: Arrays) -> Array:
        state, load = self._runner.state, fields["link_load"].ravel()
        state.network.adopt(known)
        self.spaces.world.recall(fields, state)
        heaviest_first = np.argsort(-load, kind="stable")[: np.count_nonzero(load)]
        return self._climb(np.ones(load.size, int), heaviest_first, sweeps=1)
