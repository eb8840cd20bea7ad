"""The network that assigns pilots, one UE at a time and strongest first.

One network describes how each pair of UEs overlaps across the APs. Another scores each pilot for a UE,
from the summed descriptions of the UEs that are on it already.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from fdcf_gym.agents import design
from fdcf_gym.agents.layers import mlp
from fdcf_gym.agents.observed import expand
from fdcf_gym.scenario import Scenario

_MAX_CHUNK = 2**20  # entries of a (B, UEs, U, M) temporary


class Pairs(NamedTuple):
    """The embeddings of UEs and of pairs of UEs, from which pilots are scored."""

    nodes: Tensor  # (B, U, features)
    described: Tensor  # (B, U, U, width): what the column's UE would mean to the row's, on one pilot
    order: Tensor  # (B, U), strongest first

    def repeated(self, times: int) -> "Pairs":
        return Pairs(*(part.repeat_interleave(times, 0) for part in self))


def _features(scenario: Scenario, gain: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Node features, pair features, which pairs train together (U, U), and each UE's strength."""
    snr = expand(gain) + design.PILOT_TINY
    phase = torch.tensor(scenario.training_phase, device=gain.device)
    same_phase = (phase[:, None] == phase).to(gain.dtype)
    antennas = torch.tensor(scenario.antennas, dtype=gain.dtype, device=gain.device)
    strength = (snr * antennas).sum(-1)
    profile = snr * antennas / strength[..., None]
    busy = same_phase @ profile / same_phase.sum(-1, keepdim=True)  # how far the UE's phase relies on each AP
    weights = torch.stack([antennas.expand_as(snr), busy * scenario.num_aps], -1)
    pilot_noise = scenario.ul_budget_w / scenario.pilot_energy

    rows, confused = max(_MAX_CHUNK // snr.numel(), 1), []
    for row_snr, weight in zip(snr.split(rows, 1), weights.split(rows, 1), strict=True):
        common = row_snr[:, :, None] * snr[:, None] / (row_snr[:, :, None] + snr[:, None] + pilot_noise)
        confused.append(common @ weight)
    amount = torch.cat(confused, 1)
    lost = (amount[..., 0] / strength[..., None]).clamp_max(1)
    spread = functional.normalize(profile, dim=-1)
    alike = profile.sqrt() @ profile.sqrt().mT
    one_way = [torch.log(lost + 1e-5) / 4 + 1, lost, torch.log1p(amount[..., 1] / scenario.num_aps) / 2]
    pairs = [*one_way, *(part.mT for part in one_way), alike, spread @ spread.mT]
    pairs.append(torch.log1p(amount[..., 0] / scenario.num_antennas) / 2)

    is_dl = (torch.arange(len(phase), device=gain.device) < scenario.num_dl).to(gain.dtype)
    nodes = [
        is_dl,
        torch.log1p(strength) / 4 - 1.5,
        profile.amax(-1),
        torch.log1p((snr * busy).sum(-1)) / 4 - 1,
        torch.log(same_phase.sum(-1) / scenario.num_pilots),
    ]
    return torch.stack(torch.broadcast_tensors(*nodes), -1), torch.stack(pairs, -1), same_phase, strength


class PilotNet(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.describe = mlp(*design.PILOT_DESCRIBE)
        self.score = mlp(*design.PILOT_SCORE)

    def pairs(self, scenario: Scenario, gain: Tensor) -> Pairs:
        nodes, pairs, same_phase, strength = _features(scenario, gain)
        ends = torch.broadcast_tensors(nodes[:, :, None], nodes[:, None])
        described = self.describe(torch.cat([pairs, *ends], -1)) * same_phase[..., None]
        return Pairs(nodes, described, strength.argsort(dim=-1, descending=True, stable=True))

    def _logits(self, nodes: Tensor, on_each_pilot: Tensor) -> Tensor:
        ue_features = nodes[..., None, :].expand(*on_each_pilot.shape[:-1], -1)
        scores: Tensor = self.score(torch.cat([on_each_pilot, ue_features], -1))[..., 0]
        pilots = torch.arange(scores.shape[-1], device=scores.device)
        return design.PILOT_SHARPNESS * scores - design.PILOT_TIE_BREAK * pilots

    def logits_for(self, pairs: Pairs, ue: Tensor, on_pilot: Tensor) -> Tensor:
        """The pilots' logits (B, τ) for UE `ue` (B,). `on_pilot` (B, U, τ) marks those assigned so far."""
        env = torch.arange(len(ue), device=ue.device)
        return self._logits(pairs.nodes[env, ue], on_pilot.mT @ pairs.described[env, ue])

    @torch.no_grad()
    def assign(self, pairs: Pairs, num_pilots: int, deterministic: bool) -> Tensor:
        """A pilot index for every UE, (B, U)."""
        on_pilot = pairs.nodes.new_zeros((*pairs.order.shape, num_pilots))
        env = torch.arange(len(on_pilot), device=on_pilot.device)
        for ue in pairs.order.T.repeat(design.PILOT_ROUNDS if deterministic else 1, 1):
            on_pilot[env, ue] = 0
            on_pilot[env, ue, choose(self.logits_for(pairs, ue, on_pilot), deterministic)] = 1
        return on_pilot.argmax(-1)

    def log_prob(self, pairs: Pairs, pilots: Tensor, num_pilots: int) -> Tensor:
        """The log probability (B,) that `assign` draws these pilots. All turns are scored at once."""
        turn = pairs.order.argsort(-1)
        on_pilot = functional.one_hot(pilots, num_pilots).to(pairs.nodes.dtype)
        given_before = on_pilot.mT[:, None] * (turn[:, None] < turn[..., None])[:, :, None]
        logits = self._logits(pairs.nodes, given_before @ pairs.described)
        return (logits.log_softmax(-1) * on_pilot).sum((1, 2))


def choose(logits: Tensor, deterministic: bool) -> Tensor:
    return logits.argmax(-1) if deterministic else torch.multinomial(logits.softmax(-1), 1)[:, 0]
