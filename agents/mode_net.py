"""The network that chooses the APs' modes, by message passing between APs and UEs.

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
    """A network's gains over the noise: at the UL budget for UEs, and at an AP's budget between APs."""

    estimate: Tensor  # (B, U, M): the estimates' power, over all of an AP's antennas
    error: Tensor  # (B, U, M): the power of the estimation error
    between: Tensor  # (B, M, M), with an AP's own interference on the diagonal
    from_ul: Tensor  # (B, K): what each DL UE hears of the UL UEs
    near: Tensor  # (B, 2, M, M): `between`, squashed in two ways into weights of edges
    confused: Tensor  # (B, U, M): `error`, squashed into [0, 1)


def _graph(scenario: Scenario, fields: dict[str, Tensor]) -> Graph:
    estimate, error = estimate_powers(scenario, expand(fields["gain"]), fields["pilots"])
    both_at_once = float(scenario.full_duplex)
    between = both_at_once * scenario.ap_budget_w / scenario.ul_budget_w * expand(fields["gain_ap"])
    near = torch.stack([between / (between + 30), between / (between + 1) / 4], 1)
    self_interference = both_at_once * scenario.ap_budget_w * scenario.own_ap_gain / scenario.noise_w
    between = between + self_interference * torch.eye(scenario.num_aps, device=between.device)
    estimate = estimate * estimate.new_tensor(scenario.antennas) + design.MODE_TINY
    return Graph(
        estimate, error, between, both_at_once * expand(fields["gain_cci"]).sum(-1), near, error / (error + 3)
    )


def _node_features(scenario: Scenario, graph: Graph, mode_probs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """AP features, UE features, and the share of each UE's beam that each AP would have if it served it."""
    num_dl, ap_over_ul = scenario.num_dl, scenario.ap_budget_w / scenario.ul_budget_w
    sends, listens = mode_probs[..., 1] + mode_probs[..., 3], mode_probs[..., 2] + mode_probs[..., 3]
    served = torch.cat(
        [graph.estimate[:, :num_dl] * sends[:, None], graph.estimate[:, num_dl:] * listens[:, None]], 1
    )
    signal = served.sum(-1, keepdim=True) + design.MODE_TINY
    load, share = served / signal, graph.estimate / (signal - served + graph.estimate)
    use, dl_demand, ul_demand = load[:, :num_dl].sum(1), share[:, :num_dl].sum(1), share[:, num_dl:].sum(1)

    heard = 1 + (graph.between @ use[..., None])[..., 0] / 2 + graph.error[:, num_dl:].sum(1) / 2
    at_dl = 1 + ap_over_ul * (graph.error[:, :num_dl] @ use[..., None])[..., 0] / 2 + graph.from_ul / 2
    disturbance = torch.cat([at_dl, 1 + (load[:, num_dl:] @ (heard - 1)[..., None])[..., 0]], 1)[..., None]
    sinr = signal / disturbance
    ul_sensitivity = (load / disturbance)[:, num_dl:].sum(1)
    harm_ul = (graph.between @ ul_sensitivity[..., None])[..., 0] / 2
    harm_dl = ap_over_ul * (graph.error / disturbance)[:, :num_dl].sum(1) / 2
    let_in = (share / disturbance)[:, num_dl:].sum(1) * heard
    weak = share / (1 + sinr / 10)

    sums = [dl_demand, ul_demand, dl_demand * harm_ul, dl_demand * harm_dl, let_in, harm_ul, harm_dl]
    sums += [
        weak[:, :num_dl].sum(1),
        weak[:, num_dl:].sum(1),
        let_in / (ul_demand + design.MODE_TINY),
        heard / 30,
    ]
    plain = [sends, listens, *(total / (1 + total) for total in sums[:4])]
    aps = torch.cat([torch.log(torch.stack(sums, -1) + 1e-3) / 3 + 0.5, torch.stack(plain, -1)], -1)
    is_dl = (
        (torch.arange(scenario.num_ues, device=aps.device) < num_dl).to(aps.dtype)[:, None].expand_as(sinr)
    )
    ues = [is_dl, torch.log1p(signal) / 4 - 1, torch.log(disturbance) / 3, torch.log1p(sinr) / 3 - 1]
    ues += [
        1 / (1 + sinr),
        (load * load).sum(-1, keepdim=True),
        signal / graph.estimate.sum(-1, keepdim=True),
    ]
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
        hidden = functional.silu(self.read(torch.cat([aps, state], -1)))
        strong, broad, close, far, to_all = self.send(hidden).chunk(5, -1)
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
        state = state + self.update(torch.cat([hidden, torch.cat(received, -1).asinh()], -1))
        return state, self.correct(state)


class ModeNet(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.rounds = nn.ModuleList(_Round() for _ in range(design.MODE_ROUNDS))

    def forward(self, scenario: Scenario, fields: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        """Logits (B, M, modes), and each AP's last state (B, M, width)."""
        graph = _graph(scenario, fields)
        shape = (len(graph.estimate), scenario.num_aps, -1)
        traits = graph.estimate.new_tensor(mode_traits(scenario)).expand(shape)
        logits = graph.estimate.new_tensor(design.first_mode_logits(scenario)).expand(shape)
        state = graph.estimate.new_zeros(design.MODE_WIDTH).expand(shape)
        for layers in self.rounds:
            with torch.no_grad():
                aps, ues, share = _node_features(scenario, graph, logits.softmax(-1))
            state, correction = layers(
                state, torch.cat([aps, traits], -1), ues, share, graph, scenario.num_dl
            )
            logits = logits + correction
        return logits[..., : scenario.num_modes], state
