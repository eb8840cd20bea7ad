"""The network that chooses the powers, by message passing between UEs.

Each layer sees the SINRs and AP loads that the powers so far would give, and corrects those powers.
"""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from fdcf_gym.agents import design
from fdcf_gym.agents.layers import mlp
from fdcf_gym.agents.observed import ObservedProblem
from fdcf_gym.model.objective import FAIR_OFFSET


def _graph_at(problem: ObservedProblem, level: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Node features (B, U, F), interference shares (B, U, U), and how far streams load the same busy APs."""
    scenario = problem.scenario
    num_dl, num_ul = scenario.num_dl, scenario.num_ul
    heard = problem.inr * level[:, None]
    disturbance = heard.sum(-1) + 1
    shares = heard / disturbance[..., None]
    sinr = problem.snr * level / disturbance
    log_sinr, steepness = torch.log(sinr + 1e-6), sinr / (1 + sinr)

    floor = design.log_floor_sinr(scenario)
    margin = log_sinr - floor if floor > -math.inf else torch.full_like(sinr, design.NO_FLOOR_MARGIN)
    weight = 1 / (FAIR_OFFSET + problem.mean_rate)
    weight = weight / weight.mean(-1, keepdim=True)
    harm = ((weight * steepness)[:, None] @ shares)[:, 0]

    load = problem.ap_share * level[:, :num_dl, None]
    use = load.sum(1)
    closeness = use / (use.amax(-1, keepdim=True) + design.POWER_TINY) - 1
    prices = torch.stack([use, torch.exp(5 * closeness), torch.exp(20 * closeness)], -1)
    on_aps = functional.pad(load @ prices, (0, 0, 0, num_ul))
    crowding = (load * (prices[..., 1] / (use + 1e-6))[:, None]) @ load.mT

    features = [
        (torch.arange(sinr.shape[1], device=sinr.device) < num_dl).to(sinr.dtype).expand_as(sinr),
        torch.log1p(problem.snr) / 5 - 1,
        torch.log(level + design.POWER_TINY) / 4 + 0.5,
        level,
        torch.log(disturbance) / 3,
        log_sinr / 4,
        steepness,
        torch.tanh(margin / 2),
        torch.tanh(3 * margin),
        torch.tanh(log_sinr - log_sinr.amin(-1, keepdim=True)),
        shares.diagonal(dim1=1, dim2=2),
        torch.log1p(harm),
        torch.log(harm / (weight * steepness + 1e-6) + 0.01) / 2,
        torch.log(weight) / 2,
        torch.log1p(problem.mean_rate),
        problem.progress.expand_as(sinr),
    ]
    nodes = torch.cat([torch.stack(features, -1), torch.log1p(on_aps)], -1)
    return nodes, shares, functional.pad(crowding, (0, num_ul, 0, num_ul))


class _Layer(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.read = nn.Linear(*design.POWER_READ)
        self.send = nn.Linear(*design.POWER_SEND)
        self.update = mlp(*design.POWER_UPDATE)
        self.correct = nn.Linear(*design.POWER_CORRECT)
        nn.init.zeros_(self.correct.weight)
        nn.init.zeros_(self.correct.bias)

    def forward(
        self, state: Tensor, nodes: Tensor, shares: Tensor, crowding: Tensor
    ) -> tuple[Tensor, Tensor]:
        hidden = functional.silu(self.read(torch.cat([nodes, state], -1)))
        to_victims, to_interferers, to_neighbours, to_all = self.send(hidden).chunk(4, -1)
        received = [
            shares @ to_victims,
            shares.mT @ to_interferers,
            crowding @ to_neighbours,
            to_all.mean(1, keepdim=True).expand_as(to_all),
        ]
        state = state + self.update(torch.cat([hidden, *received], -1))
        return state, self.correct(state)[..., 0]


class PowerNet(nn.Module):
    def __init__(self, layers: int = design.POWER_LAYERS) -> None:
        super().__init__()
        self.layers = nn.ModuleList(_Layer() for _ in range(layers))

    def forward(self, problem: ObservedProblem) -> tuple[Tensor, Tensor]:
        """Levels within the limits (B, U), and each UE's last state (B, U, width)."""
        asked, state = self.ask(problem)
        return problem.within_limits(asked), state

    def ask(self, problem: ObservedProblem) -> tuple[Tensor, Tensor]:
        """As `forward`, but before the DL levels are scaled down to the APs' budgets."""
        logit = torch.zeros_like(problem.snr)
        state = logit.new_zeros((*logit.shape, design.POWER_WIDTH))
        for layer in self.layers:
            state, correction = layer(state, *_graph_at(problem, problem.within_limits(torch.sigmoid(logit))))
            logit = (logit + correction).clamp(*design.POWER_LOGIT_RANGE)
        return torch.sigmoid(logit), state
