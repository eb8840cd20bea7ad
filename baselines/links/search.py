"""The policy `search`, over links."""

import numpy as np

from fdcf_gym.baselines.search import Search
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.encoding import RATE_PER_UNIT


class LinkSearch(Search):
    """Scores on the block's own estimates, which an agent of this task knows too."""

    task, draws = "link", 1

    def _search(self, known: Arrays, fields: Arrays) -> Array:
        episode, load = self._game.episode, fields["link_load"].ravel()
        episode.network.adopt(known)
        if episode.objective.remembers:
            episode.mean_rate = RATE_PER_UNIT * fields["mean_rate"][None].astype(float)
            episode.network.block = round(fields["progress"].item() * episode.blocks)
        heaviest_first = np.argsort(-load, kind="stable")[: np.count_nonzero(load)]
        return self._climb(np.ones(load.size, int), heaviest_first, sweeps=1)
