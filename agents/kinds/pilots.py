"""The agents that choose pilots, all at once or one UE a step."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from fdcf_gym.agents.heads import Head, Networks
from fdcf_gym.agents.kinds import base
from fdcf_gym.agents.kinds.base import AgentKind, Loss
from fdcf_gym.agents.modules import PilotNet, choose
from fdcf_gym.agents.networks import pilot as pilot_net
from fdcf_gym.agents.observed import ObservedProblem
from fdcf_gym.envs.runner import Runner
from fdcf_gym.envs.settings import Settings
from fdcf_gym.model.rates import level_action
from fdcf_gym.policies.source import PolicySource
from fdcf_gym.support.types import Array
from fdcf_gym.tasks.spaces import TaskSpaces


class PilotHead(Head):
    """A pilot index for every UE (B, U), drawn one UE after another."""

    def _run(self) -> None:
        self._net: PilotNet = self.networks.pilots
        self._num_pilots = self.spaces.scenario.num_pilots
        self._pairs = self._net.pairs(self.spaces.scenario, self.fields["gain"])

    def act(self, deterministic: bool) -> Tensor:
        pilots = self._net.assign(self._pairs, self._num_pilots, deterministic)
        if deterministic:
            pilots = pilot_net.kept_apart(self._net, self.spaces.scenario, self._pairs.order, pilots)
        return pilots

    def log_prob(self, action: Tensor) -> Tensor:
        return self._net.log_prob(self._pairs, action.long(), self._num_pilots)

    def value(self) -> Tensor:
        nodes = self._pairs.nodes
        waiting = self.fields["pilots"].sum(-1) == 0 if "pilots" in self.fields else nodes[..., 0] * 0
        return torch.sum(self.networks.critic(torch.cat([nodes, waiting[..., None]], -1)), 1)


class PilotTurnHead(PilotHead):
    """The pilot index (B,) of the one UE whose turn it is."""

    def _logits(self) -> Tensor:
        return self._net.logits_for(self._pairs, self.fields["next_ue"].argmax(-1), self.fields["pilots"])

    def act(self, deterministic: bool) -> Tensor:
        return choose(self._logits(), deterministic)

    def log_prob(self, action: Tensor) -> Tensor:
        return self._logits().log_softmax(-1).gather(1, action.long().reshape(-1, 1))[:, 0]


class PilotScoreHead(PilotHead):
    """Pilots as the scores (B, U, τ) of the task "joint": 1 for the chosen pilot, and -1 for the rest."""

    def act(self, deterministic: bool) -> Tensor:
        return 2.0 * functional.one_hot(super().act(deterministic), self._num_pilots) - 1

    def log_prob(self, action: Tensor) -> Tensor:
        return super().log_prob(action.argmax(-1))


class _OwnPowers:
    """The joint agent's powers, as the power rule under which it tries its pilots."""

    def __init__(self, networks: Networks, spaces: TaskSpaces) -> None:
        self._networks, self._spaces = networks, spaces

    @torch.no_grad()
    def predict(self, observation: Array, *_: object, **__: object) -> tuple[Array, None]:
        fields = self._spaces.observed.split(torch.from_numpy(observation))
        level, _ = self._networks.power(ObservedProblem.of(self._spaces, fields))
        return base.flat_action(level_action(level)), None


def pilot_losses(networks: Networks, settings: Settings, rng: np.random.Generator) -> Iterator[Loss]:
    """The policy gradient of whole pilot assignments."""
    scenario = settings.scenario
    steps_per_block = settings.spaces.form.block_steps
    if settings.task.looks_ahead:
        agent_powers = _OwnPowers(networks, settings.spaces.for_task("power"))
        settings = settings.changed("pilot", power_rule=PolicySource("own", lambda env, seed: agent_powers))
    runner = Runner(settings.changed("pilot"), base.DROPS * base.TRIES)
    while True:
        gain = base.reset_in_tries(runner, rng, base.TRIES)["gain"]
        pairs = networks.pilots.pairs(scenario, gain).repeated(base.TRIES)
        pilots = networks.pilots.assign(pairs, scenario.num_pilots, deterministic=False)
        reward = runner.step(pilots.numpy()).reward
        log_prob = networks.pilots.log_prob(pairs, pilots, scenario.num_pilots)
        yield base.policy_gradient(log_prob, reward, runner.batch * steps_per_block)


PILOT = AgentKind({"pilots": PilotNet}, pilot_net.NODE_FEATURES + 1, (PilotHead,), (pilot_losses,))
PILOT_IN_TURN = replace(PILOT, heads=(PilotTurnHead,))
