"""Link actions, from one small network that every AP-UE link shares."""

import torch
from torch import Tensor, nn

from fdcf_gym.agents import design
from fdcf_gym.agents.layers import mlp


class LinkMarginNet(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.score = mlp(*design.MARGIN_SCORE, silent=True)  # so an untrained agent follows the paper's rule

    def forward(self, fields: dict[str, Tensor]) -> Tensor:
        """(B, K, M), not yet clipped."""
        share = fields["ap_share"]
        num_dl = share.shape[1]
        gain = fields["gain"][:, :num_dl]
        features = [
            fields["link_margin"].clamp(-design.MARGIN_LIMIT, design.MARGIN_LIMIT),
            share,
            gain,
            gain.amax(-1, keepdim=True),
            fields["snr"][:, :num_dl, None],
            share.sum(1, keepdim=True).log1p(),
        ]
        scores: Tensor = self.score(torch.stack(torch.broadcast_tensors(*features), -1))[..., 0]
        return design.MARGIN_SCALE * scores
