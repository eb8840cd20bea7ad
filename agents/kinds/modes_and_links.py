"""The agents that choose each AP's mode, or which links are on."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor
from torch.distributions import Bernoulli, Categorical, Distribution

from fdcf_gym.agents.heads import Head, Networks
from fdcf_gym.agents.kinds import base
from fdcf_gym.agents.kinds.base import AgentKind, Loss, Mix
from fdcf_gym.agents.modules import LinkNet, ModeNet
from fdcf_gym.agents.networks import link as link_net
from fdcf_gym.agents.networks import mode as mode_net
from fdcf_gym.envs.rules import Rule
from fdcf_gym.envs.runner import Runner
from fdcf_gym.envs.settings import Settings
from fdcf_gym.model.objective import objective_of
from fdcf_gym.tasks.links import LINKS

_OUTAGE_PRICE = 1.0  # of reward for each UE in outage, so that no gain is bought with it
_ENTROPY_BONUS = 1e-3  # a nat, as a share of the reward; without it, all APs soon settle on doing both
_IMITATION_BONUS = 0.3  # for a nat of the log probability of the teacher's links


class EachAloneHead(Head):
    """Discrete choices that are drawn independently: a mode for each AP, or a switch for each link."""

    distribution: Distribution
    _state: Tensor  # (B, APs or streams, width)

    def act(self, deterministic: bool) -> Tensor:
        return self.distribution.mode if deterministic else self.distribution.sample()

    def log_prob(self, action: Tensor) -> Tensor:
        return torch.sum(self.distribution.log_prob(action), -1)

    def value(self) -> Tensor:
        return self.networks.summed_value(self._state)


class ModeHead(EachAloneHead):
    def _run(self) -> None:
        logits, self._state = self.networks.modes(self.spaces.scenario, self.fields)
        self.distribution = Categorical(logits=logits, validate_args=False)


class LinkHead(EachAloneHead):
    def _run(self) -> None:
        logits, state = self.networks.switches(self.spaces.scenario, self.fields)
        self._state = (self.fields["link_load"][..., None] * state).sum(2)
        self.distribution: Bernoulli = Bernoulli(logits=logits.flatten(1), validate_args=False)

    def act(self, deterministic: bool) -> Tensor:
        return (self.distribution.logits >= 0).float() if deterministic else super().act(deterministic)


def _tried(head: EachAloneHead, runner: Runner) -> tuple[Loss, float]:
    """The policy gradient of modes or links, and the mean reward over the tries' spread.

    Each try is measured against the others on its drop.
    """
    scenario = runner.settings.scenario
    has_floor = objective_of(scenario).floor_penalty and not scenario.own_objective
    tries = head.distribution.sample(torch.Size([base.TRIES]))
    infos = [runner.try_choice(action) for action in tries.long().numpy()]
    reward, outage = (np.array([info[name] for info in infos]).T for name in ("reward", "outage"))
    worth = reward - (_OUTAGE_PRICE if has_floor else 0.0) * scenario.num_ues * outage
    loss = base.policy_gradient(head.log_prob(tries).T.flatten(), worth, reward.size)
    scale = np.abs(reward).mean() / (np.sqrt(worth.var(-1).mean()) + 1e-3)
    return loss._replace(reward=float(reward.mean())), scale


def mode_losses(networks: Networks, settings: Settings, rng: np.random.Generator) -> Iterator[Loss]:
    runner = Runner(settings, base.DROPS)
    while True:
        head = ModeHead(networks, settings.spaces, base.reset_in_tries(runner, rng))
        loss, scale = _tried(head, runner)
        # Like the loss, the entropy is divided by the tries' spread, or it would fade as the policy sharpens.
        yield loss._replace(bonus=_ENTROPY_BONUS * scale * head.distribution.entropy().sum(-1).mean())


def link_losses(networks: Networks, settings: Settings, rng: np.random.Generator) -> Iterator[Loss]:
    """The policy gradient, with a bonus for choosing as `greedy` does. Without it, too many links stay on."""
    runner = Runner(settings, base.DROPS)
    teacher = Rule(LINKS, settings.changed("pilot", link_rule="greedy"), runner.state)
    while True:
        head = LinkHead(networks, settings.spaces, base.reset_in_tries(runner, rng))
        taught = torch.tensor(teacher.choose(), dtype=torch.float32)
        loss, _ = _tried(head, runner)
        if taught.all() or settings.scenario.own_objective:  # `greedy` was not made for this case
            yield loss
        else:
            yield loss._replace(bonus=_IMITATION_BONUS * head.log_prob(taught).mean())


_HALF_APS = {"ap_duplex": "half"}
# Users stack the agents, so these also train with other agents as their rules.
# Every third network of the modes' mix is small, so that interference limits it, and not noise.
_MODE_MIX: Mix = (
    {},
    _HALF_APS,
    {"num_aps": 4, "antennas_per_ap": 2, "num_dl": 2, "num_ul": 2, "radius_m": 100},
    {"watt_price": 0.5},
    base.TWENTY,
    {"num_aps": 16, "antennas_per_ap": 2, "num_dl": 10, "num_ul": 10, "radius_m": 150},
    {"num_aps": 40, "num_dl": 5, "num_ul": 12, "pilot_rule": "pretrained", "power_rule": "pretrained"},
    {"beamforming": "mmse", "num_aps": 48},
    {"num_aps": 16, "antennas_per_ap": 1, "num_dl": 10, "num_ul": 10, "radius_m": 200},
    {},
    _HALF_APS | {"num_aps": 48, "num_dl": 12, "num_ul": 6, "pilot_rule": "random"},
    {"num_aps": 6, "antennas_per_ap": 4, "num_dl": 5, "num_ul": 3, "radius_m": 200},
    {"watt_price": 0.1, "num_aps": 40, "num_dl": 6, "num_ul": 8},
    base.TWENTY | {"pilot_rule": "pretrained"},
    {"num_aps": 24, "antennas_per_ap": 2, "num_dl": 8, "num_ul": 14, "radius_m": 250},
    {"num_aps": 90, "num_dl": 14, "num_ul": 6, "antennas_per_ap": 1},
    {"duplex": "half", "num_aps": 24, "num_dl": 6, "num_ul": 6, "antennas_per_ap": 4},
    {"num_aps": 32, "antennas_per_ap": 4, "num_dl": 12, "num_ul": 10, "radius_m": 300},
    {"pilot_rule": "pretrained"},
    _HALF_APS,
    {"num_aps": 10, "antennas_per_ap": 2, "num_dl": 12, "num_ul": 8, "radius_m": 120},
    {"watt_price": 0.5},
    _HALF_APS | {"watt_price": 1.0, "num_aps": 48, "num_dl": 8, "num_ul": 8},
    {"num_aps": 8, "antennas_per_ap": 1, "num_dl": 3, "num_ul": 4, "radius_m": 150},
    {"beamforming": "mr", "num_aps": 32, "num_dl": 6, "num_ul": 6},
    {},
    {"num_aps": 4, "antennas_per_ap": 2, "num_dl": 2, "num_ul": 2, "radius_m": 100},
    {"pilot_rule": "pretrained", "link_rule": "pretrained"},
    {},
    {"num_aps": 16, "antennas_per_ap": 2, "num_dl": 10, "num_ul": 10, "radius_m": 150},
)
_LINK_MIX: Mix = (
    {},
    base.TWENTY,
    base.AGENT_RULES,
    {"num_aps": 40, "num_dl": 6, "num_ul": 16},
    {"beamforming": "mmse", "num_aps": 48},
    {},
    base.TWENTY | base.AGENT_RULES,
    {"num_aps": 90, "num_dl": 14, "num_ul": 6, "antennas_per_ap": 1},
    base.AGENT_RULES | {"num_aps": 40, "num_dl": 8, "num_ul": 8, "power_rule": "pretrained"},
    {},
    {"watt_price": 0.5, "mode_rule": "pretrained"},
    {"duplex": "half", "num_aps": 24, "num_dl": 6, "num_ul": 6, "antennas_per_ap": 4},
    {"beamforming": "mr", "num_aps": 32, "num_dl": 6, "num_ul": 6},
)

MODE = AgentKind(
    networks={"modes": ModeNet},
    critic_inputs=mode_net.WIDTH,
    heads=(ModeHead,),
    losses=(mode_losses,),
    mix=_MODE_MIX,
    needs_centred_rewards=True,
)
LINK = AgentKind(
    networks={"switches": LinkNet},
    critic_inputs=link_net.WIDTH,
    heads=(LinkHead,),
    losses=(link_losses,),
    mix=_LINK_MIX,
    needs_centred_rewards=True,
)
