"""What the networks make of a batch of observations: a distribution over the task's actions."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.distributions import Normal
from torch.nn import functional

from fdcf_gym.agents.layers import mlp
from fdcf_gym.agents.link_margin_net import LinkNet
from fdcf_gym.agents.pilot_net import NODE_FEATURES, PilotNet, choose
from fdcf_gym.agents.power_net import WIDTH, PowerNet
from fdcf_gym.agents.rates import Problem, level_to_action
from fdcf_gym.policies.lookup import PILOT_TASKS
from fdcf_gym.tasks.spaces import TaskSpaces

LINK_DEVIATION = 0.3


class Networks(nn.Module):
    """Those that a task needs. No weight's shape depends on K, L, M or τ."""

    def __init__(self, task: str) -> None:
        super().__init__()
        if task not in PILOT_TASKS:
            self.power = PowerNet()
            self.power_log_std = nn.Parameter(torch.tensor(-2.3))
        if task in ("association", "joint"):
            self.links = LinkNet()
        if task in (*PILOT_TASKS, "joint"):
            self.pilots = PilotNet()
        self.critic = mlp(NODE_FEATURES + 1 if task in PILOT_TASKS else WIDTH, 32, 1, silent=True)


class Decision:
    """Has the methods of a Stable-Baselines3 distribution that its algorithms call."""

    def __init__(self, networks: Networks, spaces: TaskSpaces, observations: Tensor) -> None:
        self._networks, self._spaces = networks, spaces
        self._parts = parts = spaces.observed.split(observations.float())
        self._normals: dict[str, Normal] = {}
        if "power" in spaces.acted.places:
            self._problem = Problem.observed(spaces, parts)
            self._level, self._state = networks.power(self._problem)
            mean = level_to_action(self._level)
            # Powers span decades, so each is explored in proportion to its size.
            deviation = networks.power_log_std.exp() * (mean.detach() + 1.001)
            self._normals["power"] = Normal(mean, deviation, validate_args=False)
        if "links" in spaces.acted.places:
            self._normals["links"] = Normal(networks.links(parts), LINK_DEVIATION, validate_args=False)
        if spaces.task in (*PILOT_TASKS, "joint"):
            self._pairs = networks.pilots.pairs(spaces.scenario, parts["gain"])

    def _next_logits(self) -> Tensor:
        return self._networks.pilots.logits_for(
            self._pairs, self._parts["next_ue"].argmax(-1), self._parts["pilots"]
        )

    def get_actions(self, deterministic: bool = False) -> Tensor:
        task, num_pilots = self._spaces.task, self._spaces.scenario.num_pilots
        if task == "pilot-sequential":
            return choose(self._next_logits(), deterministic)
        if task == "pilot":
            return self._networks.pilots.assign(self._pairs, num_pilots, deterministic)
        parts = [normal.mean if deterministic else normal.sample() for normal in self._normals.values()]
        if task == "joint":
            pilots = self._networks.pilots.assign(self._pairs, num_pilots, deterministic)
            parts.append(2.0 * functional.one_hot(pilots, num_pilots) - 1)
        return torch.cat([part.flatten(1) for part in parts], -1)

    def log_prob(self, actions: Tensor) -> Tensor:
        task, num_pilots = self._spaces.task, self._spaces.scenario.num_pilots
        if task == "pilot-sequential":
            return self._next_logits().log_softmax(-1).gather(1, actions.long().reshape(-1, 1))[:, 0]
        if task == "pilot":
            return self._networks.pilots.log_prob(self._pairs, actions.long(), num_pilots)
        parts = self._spaces.acted.split(actions)
        terms = [normal.log_prob(parts[name]).flatten(1).sum(-1) for name, normal in self._normals.items()]
        if task == "joint":
            terms.append(
                self._networks.pilots.log_prob(self._pairs, parts["pilot_scores"].argmax(-1), num_pilots)
            )
        return torch.stack(terms).sum(0)

    def entropy(self) -> Any:
        """None, which makes Stable-Baselines3 estimate it from `log_prob`."""
        return None

    def value(self) -> Tensor:
        """(B, 1), in the reward's own units. It passes no gradient to the actor."""
        if self._spaces.task in PILOT_TASKS:
            nodes = self._pairs.nodes
            waiting = self._parts["pilots"].sum(-1) == 0 if "pilots" in self._parts else nodes[..., 0] * 0
            per_ue: Tensor = self._networks.critic(torch.cat([nodes, waiting[..., None]], -1))
            return per_ue.sum(1)
        # The channels move the reward far more than exploration does, so the critic starts from the
        # reward of the mean action, and learns only the rest.
        with torch.no_grad():
            known = self._problem.reward(self._problem.rates(self._level), self._spaces.episode_blocks)
        per_ue = self._networks.critic(functional.layer_norm(self._state.detach(), (WIDTH,)))
        value: Tensor = known[:, None] + per_ue.sum(1)
        return value
