"""Modes by message passing between APs and UEs.

Each round works out roughly what the modes so far would give, from the large-scale gains, and corrects them.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from fdcf_gym.agents import design
from fdcf_gym.agents.approximate import estimate_powers
from fdcf_gym.agents.layers import mlp
from fdcf_gym.agents.observed import expand
from fdcf_gym.agents.traits import mode_traits
from fdcf_gym.scenario import Scenario


class Graph(NamedTuple):
    """Ratios to the noise, at the UL budget for UEs and at an AP's budget between APs."""

    known: Tensor  # (B, U, M): the estimates' power, over all of an AP's antennas
    error: Tensor  # (B, U, M)
    between: Tensor  # (B, M, M), with an AP's own interference on the diagonal
    from_ul: Tensor  # (B, K): what each DL UE hears of the UL UEs
    near: Tensor  # (B, 2, M, M): two softenings of `between`
    confused: Tensor  # (B, U, M): a softening of `error`


def _graph(scenario: Scenario, fields: dict[str, Tensor]) -> Graph:
    known, error = estimate_powers(scenario, expand(fields["gain"]), fields["pilots"])
    both_at_once = float(scenario.full_duplex)
    between = both_at_once * scenario.ap_budget_w / scenario.ul_budget_w * expand(fields["gain_ap"])
    near = torch.stack([between / (between + 30), between / (between + 1) / 4], 1)
    own = both_at_once * scenario.ap_budget_w * scenario.own_ap_gain / scenario.noise_w
    between = between + own * torch.eye(scenario.num_aps, device=between.device)
    known = known * known.new_tensor(scenario.antennas) + design.MODE_TINY
    return Graph(
        known, error, between, both_at_once * expand(fields["gain_cci"]).sum(-1), near, error / (error + 3)
    )


def _look(scenario: Scenario, graph: Graph, chances: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """AP features, UE features, and the share of each UE's beam that each AP would have if it served it."""
    k, ap_over_ul = scenario.num_dl, scenario.ap_budget_w / scenario.ul_budget_w
    sends, listens = chances[..., 1] + chances[..., 3], chances[..., 2] + chances[..., 3]
    served = torch.cat([graph.known[:, :k] * sends[:, None], graph.known[:, k:] * listens[:, None]], 1)
    signal = served.sum(-1, keepdim=True) + design.MODE_TINY
    load, share = served / signal, graph.known / (signal - served + graph.known)
    use, would_use, would_lean = load[:, :k].sum(1), share[:, :k].sum(1), share[:, k:].sum(1)

    heard = 1 + (graph.between @ use[..., None])[..., 0] / 2 + graph.error[:, k:].sum(1) / 2
    at_dl = 1 + ap_over_ul * (graph.error[:, :k] @ use[..., None])[..., 0] / 2 + graph.from_ul / 2
    disturbance = torch.cat([at_dl, 1 + (load[:, k:] @ (heard - 1)[..., None])[..., 0]], 1)[..., None]
    sinr = signal / disturbance
    frailty = (load / disturbance)[:, k:].sum(1)
    harm_ul = (graph.between @ frailty[..., None])[..., 0] / 2
    harm_dl = ap_over_ul * (graph.error / disturbance)[:, :k].sum(1) / 2
    let_in = (share / disturbance)[:, k:].sum(1) * heard
    weak = share / (1 + sinr / 10)

    sums = [would_use, would_lean, would_use * harm_ul, would_use * harm_dl, let_in, harm_ul, harm_dl]
    sums += [weak[:, :k].sum(1), weak[:, k:].sum(1), let_in / (would_lean + design.MODE_TINY), heard / 30]
    plain = [sends, listens, *(each / (1 + each) for each in sums[:4])]
    aps = torch.cat([torch.log(torch.stack(sums, -1) + 1e-3) / 3 + 0.5, torch.stack(plain, -1)], -1)
    is_dl = (torch.arange(scenario.num_ues, device=aps.device) < k).to(aps.dtype)[:, None].expand_as(sinr)
    ues = [is_dl, torch.log1p(signal) / 4 - 1, torch.log(disturbance) / 3, torch.log1p(sinr) / 3 - 1]
    ues += [1 / (1 + sinr), (load * load).sum(-1, keepdim=True), signal / graph.known.sum(-1, keepdim=True)]
    return aps, torch.cat(ues, -1), share


class _Round(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.read = nn.Linear(*design.MODE_READ)
        self.send = nn.Linear(*design.MODE_SEND)
        self.answer = mlp(*design.MODE_ANSWER)
        self.update = mlp(*design.MODE_UPDATE)
        self.correct = nn.Linear(*design.MODE_CORRECT)
        nn.init.zeros_(self.correct.weight)
        nn.init.zeros_(self.correct.bias)

    def forward(
        self, state: Tensor, aps: Tensor, ues: Tensor, share: Tensor, graph: Graph, num_dl: int
    ) -> tuple[Tensor, Tensor]:
        own = functional.silu(self.read(torch.cat([aps, state], -1)))
        strong, broad, close, far, to_all = self.send(own).chunk(5, -1)
        edges = share, share.sqrt() / 3, graph.confused / 3
        answers = self.answer(torch.cat([ues, edges[0] @ strong, edges[1] @ broad], -1)).chunk(3, -1)
        received = [
            edge[:, side].mT @ answer[:, side]
            for edge, answer in zip(edges, answers, strict=True)
            for side in (slice(num_dl), slice(num_dl, None))
        ]
        received += [
            graph.near[:, 0] @ close,
            graph.near[:, 1] @ far,
            to_all.mean(1, keepdim=True).expand_as(far),
        ]
        state = state + self.update(torch.cat([own, torch.cat(received, -1).asinh()], -1))
        return state, self.correct(state)


class ModeNet(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.rounds = nn.ModuleList(_Round() for _ in range(design.MODE_ROUNDS))

    def forward(self, scenario: Scenario, fields: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        """Logits (B, M, modes), and each AP's last state (B, M, width)."""
        graph = _graph(scenario, fields)
        shape = (len(graph.known), scenario.num_aps, -1)
        traits = graph.known.new_tensor(mode_traits(scenario)).expand(shape)
        logits = graph.known.new_tensor(design.first_mode_logits(scenario)).expand(shape)
        state = graph.known.new_zeros(design.MODE_WIDTH).expand(shape)
        for each in self.rounds:
            with torch.no_grad():
                aps, ues, share = _look(scenario, graph, logits.softmax(-1))
            state, correction = each(state, torch.cat([aps, traits], -1), ues, share, graph, scenario.num_dl)
            logits = logits + correction
        return logits[..., : scenario.num_modes], state
