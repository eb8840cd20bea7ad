"""The network that switches AP-UE links on or off, from small layers that every link shares.

Links of one stream add up in amplitude, so each round is told what the links that are likely to go off
would do together.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from fdcf_gym.agents import design
from fdcf_gym.agents.traits import link_traits
from fdcf_gym.scenario import Scenario
from fdcf_gym.tasks.encoding import CHANGE_NATS_PER_UNIT, CHANGE_SCALE


def _features(fields: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
    """The links' features (B, K, M, F), and the effects (B, K, M, 7) that add up over a stream's links."""
    observed, load = fields["link_effects"].movedim(1, -1), fields["link_load"][..., None]
    effects = observed.sign() * torch.expm1(CHANGE_NATS_PER_UNIT * observed.abs()) / CHANGE_SCALE
    gain = effects[..., :1] - effects[..., 1:4].sum(-1, keepdim=True)
    size = effects[..., :4].abs().sum(-1, keepdim=True) + design.LINK_TINY
    features = [observed, effects[..., :4] / size, gain / size, torch.asinh(30 * gain) / 3, load.sqrt()]
    features += [torch.log(load + 1e-6) / 4 + 1.5, fields["link_share"][..., None], torch.log(size) / 4 + 1]
    return torch.cat(features, -1), torch.cat([effects, load, (effects[..., 4:] - effects[..., 3:4]) / 2], -1)


class _Round(nn.Module):
    """One round of messages from the links to their streams and APs and back, which corrects the logits."""

    def __init__(self) -> None:
        super().__init__()
        self.send = nn.Linear(*design.LINK_SEND)
        self.stream = nn.Sequential(nn.Linear(*design.LINK_STREAM), nn.SiLU())
        self.shift = nn.Linear(*design.LINK_SHIFT)
        self.ap = nn.Linear(*design.LINK_AP)
        self.update = nn.Linear(*design.LINK_UPDATE)
        self.correct = nn.Linear(*design.LINK_CORRECT)
        nn.init.zeros_(self.correct.weight)
        nn.init.zeros_(self.correct.bias)

    def forward(self, state: Tensor, streams: Tensor, fields: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        to_stream, to_ap = self.send(state).chunk(2, -1)
        at_stream = (fields["link_load"].sqrt()[..., None] * to_stream).sum(2) / 3
        at_ap = (fields["link_share"][..., None] * to_ap).sum(1)
        shift, gate = self.shift(self.stream(torch.cat([at_stream, streams], -1)))[:, :, None].chunk(2, -1)
        from_ap = self.ap(torch.cat([at_ap, fields["ap_use"][..., None]], -1))[:, None]
        state = state + functional.silu(self.update(state) * (1 + gate.tanh()) + shift + from_ap)
        return state, self.correct(state)[..., 0]


class LinkNet(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.read = nn.Linear(*design.LINK_READ)
        self.rounds = nn.ModuleList(_Round() for _ in range(design.LINK_ROUNDS))

    def forward(self, scenario: Scenario, fields: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        """The logits of being on (B, K, M), and each link's last state (B, K, M, width)."""
        features, amounts = _features(fields)
        traits = features.new_tensor(link_traits(scenario)).expand(*features.shape[:2], -1)
        stream_features = [torch.stack([fields["level"].sqrt(), 2 * fields["sinr"]], -1), traits]
        stream_features.append(torch.asinh(10 * amounts[..., 6:].sum(2)) / 2)  # the stream's UL leakage
        state, logits = (
            functional.silu(self.read(features)),
            torch.full_like(features[..., 0], design.FIRST_LOGIT),
        )
        for layers in self.rounds:
            off_effects = torch.asinh(10 * (torch.sigmoid(-logits.detach())[..., None] * amounts).sum(2)) / 2
            state, correction = layers(state, torch.cat([off_effects, *stream_features], -1), fields)
            logits = logits + correction
        return torch.where(fields["link_load"] > 0, logits, design.DEAD_LOGIT), state
