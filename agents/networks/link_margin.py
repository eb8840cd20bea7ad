"""Link actions, from one small network that every AP-UE link shares."""

from typing import Any

from fdcf_gym.agents.networks.layers import Perceptron, Player
from fdcf_gym.agents.networks.operations import stacked
from fdcf_gym.support.tensors import library_of
from fdcf_gym.support.types import Arrays

LAYOUT = {"score": Perceptron(6, 8, 1, silent=True)}  # so an untrained agent follows the paper's rule
_LARGEST_MARGIN = 2
_SCALE = 4  # the action's range is then within a short run's reach


def forward(net: Any, fields: dict[str, Any]) -> Any:
    """The link actions (B, K, M), not yet clipped."""
    share = fields["ap_share"]
    library, num_dl = library_of(share), share.shape[1]
    gain = fields["gain"][:, :num_dl]
    features = [
        fields["link_margin"].clip(-_LARGEST_MARGIN, _LARGEST_MARGIN),
        share,
        gain,
        library.amax(gain, -1)[..., None],
        fields["snr"][:, :num_dl, None],
        library.log1p(share.sum(1, keepdims=True)),
    ]
    return _SCALE * net.score(stacked(features))[..., 0]


class LinkMarginPlayer(Player):
    name, layout = "links", LAYOUT

    def act(self, fields: Arrays) -> Any:
        return forward(self.net, fields).clip(-1, 1)
