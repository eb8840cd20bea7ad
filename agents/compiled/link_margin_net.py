"""The network for the link actions of the tasks "association" and "joint", without torch."""

import numpy as np

from fdcf_gym.agents import design
from fdcf_gym.agents.compiled.layers import Net, Weights
from fdcf_gym.support.types import Array, Arrays


class LinkMarginNet(Net):
    def _load(self, weights: Weights) -> None:
        self._score = weights.mlp("links.score", *design.MARGIN_SCORE)

    def act(self, fields: Arrays) -> Array:
        share = fields["ap_share"]
        batch, num_dl, num_aps = share.shape
        gain = fields["gain"][:, :num_dl]
        features = np.empty((batch, design.MARGIN_SCORE[0], num_dl, num_aps), np.float32)
        features[:, 0] = fields["link_margin"].clip(-design.MARGIN_LIMIT, design.MARGIN_LIMIT)
        features[:, 1], features[:, 2], features[:, 3] = share, gain, gain.max(-1, keepdims=True)
        features[:, 4], features[:, 5] = (
            fields["snr"][:, :num_dl, None],
            np.log1p(share.sum(1, keepdims=True)),
        )
        scores = self._score(features.reshape(*features.shape[:2], num_dl * num_aps).mT)
        return (design.MARGIN_SCALE * scores).clip(-1, 1)
