"""The networks of `networks/` as torch modules, with what only training needs."""

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from fdcf_gym.agents.networks import link, link_margin, mode, pilot, power
from fdcf_gym.agents.networks.layers import Dense, Flag, Layout, Perceptron
from fdcf_gym.agents.observed import ObservedProblem
from fdcf_gym.scenario import Scenario


def _linear(inputs: int, outputs: int, silent: bool) -> nn.Linear:
    layer = nn.Linear(inputs, outputs)
    if silent:
        nn.init.zeros_(layer.weight)
        nn.init.zeros_(layer.bias)
    return layer


def mlp(inputs: int, hidden: int, outputs: int, *, silent: bool = False) -> nn.Sequential:
    """A perceptron with one hidden layer. With `silent`, its output starts at zero."""
    last = _linear(hidden, outputs, silent)
    return nn.Sequential(nn.Linear(inputs, hidden), nn.SiLU(), last)


def module_for(layout: Layout) -> nn.Module:
    """Untrained torch layers, which a network's formulas take in place of its saved ones."""
    match layout:
        case Dense():
            return _linear(*layout)
        case Perceptron(inputs, hidden, outputs, silent):
            return mlp(inputs, hidden, outputs, silent=silent)
        case list():
            return nn.ModuleList(map(module_for, layout))
    return Layers(layout)


class Layers(nn.Module):
    """Named layers and flags, as attributes. A flag is on, unless weights are loaded that lack it."""

    def __init__(self, layout: dict[str, Any]) -> None:
        super().__init__()
        for name, part in layout.items():
            if isinstance(part, Flag):
                self.register_buffer(name, torch.ones(1))
            else:
                self.add_module(name, module_for(part))

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any) -> None:
        for name in self._buffers:
            state_dict.setdefault(prefix + name, torch.zeros(1))
        super()._load_from_state_dict(state_dict, prefix, *rest)


class LinkMarginNet(Layers):
    forward = link_margin.forward

    def __init__(self) -> None:
        super().__init__(link_margin.LAYOUT)


class LinkNet(Layers):
    forward = link.forward

    def __init__(self) -> None:
        super().__init__(link.LAYOUT)


class ModeNet(Layers):
    forward = mode.forward

    def __init__(self) -> None:
        super().__init__(mode.LAYOUT)


class PowerNet(Layers):
    ask = power.ask

    def __init__(self, layers: int = power.DEPTH) -> None:
        super().__init__({"layers": [power.LAYER] * layers})

    def forward(self, problem: ObservedProblem) -> tuple[Tensor, Tensor]:
        """Levels within the limits (B, U), and each UE's last state (B, U, width)."""
        asked, state = self.ask(problem)
        return problem.within_limits(asked), state


class Pairs(NamedTuple):
    """The embeddings of UEs and of pairs of UEs, from which pilots are scored."""

    nodes: Tensor  # (B, U, features)
    described: Tensor  # (B, U, U, width): what the column's UE would mean to the row's, on one pilot
    order: Tensor  # (B, U), strongest first

    def repeated(self, times: int) -> "Pairs":
        return Pairs(*(part.repeat_interleave(times, 0) for part in self))


class PilotNet(Layers):
    def __init__(self) -> None:
        super().__init__(pilot.LAYOUT)

    def pairs(self, scenario: Scenario, gain: Tensor) -> Pairs:
        nodes, described, strength = pilot.describe(self, scenario, gain)
        return Pairs(nodes, described, strength.argsort(dim=-1, descending=True, stable=True))

    def logits_for(self, pairs: Pairs, ue: Tensor, on_pilot: Tensor) -> Tensor:
        """The pilots' logits (B, τ) for UE `ue` (B,). `on_pilot` (B, U, τ) marks those assigned so far."""
        env = torch.arange(len(ue), device=ue.device)
        logits: Tensor = pilot.logits(self, pairs.nodes[env, ue], on_pilot.mT @ pairs.described[env, ue])
        return logits

    @torch.no_grad()
    def assign(self, pairs: Pairs, num_pilots: int, deterministic: bool) -> Tensor:
        """A pilot index for every UE, (B, U)."""
        on_pilot = pairs.nodes.new_zeros((*pairs.order.shape, num_pilots))
        env = torch.arange(len(on_pilot), device=on_pilot.device)
        for ue in pairs.order.T.repeat(pilot.ROUNDS if deterministic else 1, 1):
            on_pilot[env, ue] = 0
            on_pilot[env, ue, choose(self.logits_for(pairs, ue, on_pilot), deterministic)] = 1
        return on_pilot.argmax(-1)

    def log_prob(self, pairs: Pairs, pilots: Tensor, num_pilots: int) -> Tensor:
        """The log probability (B,) that `assign` draws these pilots. All turns are scored at once."""
        turn = pairs.order.argsort(-1)
        on_pilot = functional.one_hot(pilots, num_pilots).to(pairs.nodes.dtype)
        given_before = on_pilot.mT[:, None] * (turn[:, None] < turn[..., None])[:, :, None]
        logits: Tensor = pilot.logits(self, pairs.nodes, given_before @ pairs.described)
        return (logits.log_softmax(-1) * on_pilot).sum((1, 2))


def choose(logits: Tensor, deterministic: bool) -> Tensor:
    return logits.argmax(-1) if deterministic else torch.multinomial(logits.softmax(-1), 1)[:, 0]
