"""The heads of the equivariant policy: each is a distribution over one field of the action."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import torch
from torch import Tensor, nn
from torch.distributions import Bernoulli, Categorical, Distribution, Normal
from torch.nn import functional

from fdcf_gym.agents import design, link_power_net, schedule_net
from fdcf_gym.agents.layers import mlp
from fdcf_gym.agents.link_margin_net import LinkMarginNet
from fdcf_gym.agents.link_net import LinkNet
from fdcf_gym.agents.mode_net import ModeNet
from fdcf_gym.agents.observed import ObservedProblem
from fdcf_gym.agents.pilot_net import PilotNet, choose
from fdcf_gym.agents.power_net import PowerNet
from fdcf_gym.agents.schedule_choice import ScheduleChoice, schedule_layers
from fdcf_gym.model.rates import level_action
from fdcf_gym.support.errors import UserError
from fdcf_gym.tasks.form import Form
from fdcf_gym.tasks.link_powers import LinkPowerForm
from fdcf_gym.tasks.links import LinkForm
from fdcf_gym.tasks.links.association import Association, Joint
from fdcf_gym.tasks.modes import ModeForm
from fdcf_gym.tasks.pilots import PilotForm, PilotsInTurn
from fdcf_gym.tasks.powers import PowerForm
from fdcf_gym.tasks.powers.large_scale import LargeScalePowers, predicted_problem
from fdcf_gym.tasks.schedule import ScheduleForm
from fdcf_gym.tasks.schedule.queue_features import QueueFeatures
from fdcf_gym.tasks.spaces import TaskSpaces
from fdcf_gym.tasks.table import Task


class Networks(nn.Module):
    """The networks that a task's heads need, and a critic. No weight's shape depends on K, L, M or τ."""

    power: PowerNet
    power_log_std: nn.Parameter
    links: LinkMarginNet
    pilots: PilotNet
    modes: ModeNet
    switches: LinkNet
    schedule: nn.ModuleList
    link_power: nn.ModuleList

    def __init__(self, task: Task) -> None:
        super().__init__()
        for head in HEADS[task.form]:
            for name, make in head.weights.items():
                setattr(self, name, make())
        self.critic = mlp(HEADS[task.form][0].critic_inputs, 32, 1, silent=True)


class Head(ABC):
    """A distribution over one field of the action, built anew for each batch of observed `fields`."""

    weights: ClassVar[dict[str, Callable[[], nn.Module | Tensor]]]  # constructors, by names in saved runs
    critic_inputs: ClassVar[int]

    def __init__(self, networks: Networks, spaces: TaskSpaces, fields: dict[str, Tensor]) -> None:
        self.networks, self.spaces, self.fields = networks, spaces, fields
        self._run()

    @abstractmethod
    def _run(self) -> None: ...

    @abstractmethod
    def act(self, deterministic: bool) -> Tensor: ...

    @abstractmethod
    def log_prob(self, action: Tensor) -> Tensor: ...

    def value(self) -> Tensor:
        """The critic's value (B, 1), in the reward's units, with no gradient to the actor.

        Only the first head of a task has one.
        """
        raise NotImplementedError


class _NormalHead(Head):
    normal: Normal

    def act(self, deterministic: bool) -> Tensor:
        return self.normal.mean if deterministic else self.normal.sample()

    def log_prob(self, action: Tensor) -> Tensor:
        log_prob: Tensor = self.normal.log_prob(action).flatten(1).sum(-1)
        return log_prob


class PowerHead(_NormalHead):
    """A Gaussian over the power actions (B, U), around the power network's output."""

    weights: ClassVar = {"power": PowerNet, "power_log_std": lambda: nn.Parameter(torch.tensor(-2.3))}
    critic_inputs = design.POWER_WIDTH

    def _run(self) -> None:
        self._problem = ObservedProblem.of(self.spaces, self.fields)
        self._level, self._state = self._levels()
        mean = level_action(self._level)
        # Powers span decades, so each is explored in proportion to its size.
        deviation = self.networks.power_log_std.exp() * (mean.detach() + 1.001)
        self.normal = Normal(mean, deviation, validate_args=False)

    def _levels(self) -> tuple[Tensor, Tensor]:
        level, state = self.networks.power(self._problem)
        return level, state

    def value(self) -> Tensor:
        if self.spaces.own_objective or self.spaces.scenario.has_traffic:
            raise UserError(
                "EquivariantPolicy's critic for powers needs the reward's formula, which this objective does "
                "not have. Train 'MlpPolicy' instead."
            )
        # The channels move the reward far more than exploration does, so the critic starts from the
        # reward of the mean action, and learns only the rest.
        with torch.no_grad():
            mean_action_reward = self._problem.block_reward(
                self._problem.within_limits(self._level), self.spaces.episode_blocks
            )
        per_ue: Tensor = self.networks.critic(
            functional.layer_norm(self._state.detach(), (self.critic_inputs,))
        )
        return mean_action_reward[:, None] + per_ue.sum(1)


class LargeScaleHead(PowerHead):
    """Powers from the large-scale gains alone, by a shallower power network."""

    weights: ClassVar = PowerHead.weights | {"power": lambda: PowerNet(design.LARGE_SCALE_LAYERS)}

    def _levels(self) -> tuple[Tensor, Tensor]:
        return self.networks.power.ask(self._problem)  # unscaled: the APs' loads here are only approximate


class LinkMarginHead(_NormalHead):
    """A Gaussian over the link actions (B, K, M) of the tasks "association" and "joint"."""

    weights: ClassVar = {"links": LinkMarginNet}
    deviation = 0.3

    def _run(self) -> None:
        self.normal = Normal(self.networks.links(self.fields), self.deviation, validate_args=False)


class PilotHead(Head):
    """A pilot index for every UE (B, U), drawn one UE after another."""

    weights: ClassVar = {"pilots": PilotNet}
    critic_inputs = design.PILOT_NODE_FEATURES + 1

    def _run(self) -> None:
        self._net, self._num_pilots = self.networks.pilots, self.spaces.scenario.num_pilots
        self._pairs = self._net.pairs(self.spaces.scenario, self.fields["gain"])

    def act(self, deterministic: bool) -> Tensor:
        return self._net.assign(self._pairs, self._num_pilots, deterministic)

    def log_prob(self, action: Tensor) -> Tensor:
        return self._net.log_prob(self._pairs, action.long(), self._num_pilots)

    def value(self) -> Tensor:
        nodes = self._pairs.nodes
        waiting = self.fields["pilots"].sum(-1) == 0 if "pilots" in self.fields else nodes[..., 0] * 0
        per_ue: Tensor = self.networks.critic(torch.cat([nodes, waiting[..., None]], -1))
        return per_ue.sum(1)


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


class EachAloneHead(Head):
    """Discrete choices that are drawn independently: a mode for each AP, or a switch for each link."""

    distribution: Distribution
    _state: Tensor  # (B, APs or streams, critic_inputs)

    def act(self, deterministic: bool) -> Tensor:
        return self.distribution.mode if deterministic else self.distribution.sample()

    def log_prob(self, action: Tensor) -> Tensor:
        log_prob: Tensor = self.distribution.log_prob(action).sum(-1)
        return log_prob

    def value(self) -> Tensor:
        per_node: Tensor = self.networks.critic(
            functional.layer_norm(self._state.detach(), (self.critic_inputs,))
        )
        return per_node.sum(1)


class ModeHead(EachAloneHead):
    weights: ClassVar = {"modes": ModeNet}
    critic_inputs = design.MODE_WIDTH

    def _run(self) -> None:
        logits, self._state = self.networks.modes(self.spaces.scenario, self.fields)
        self.distribution = Categorical(logits=logits, validate_args=False)


class LinkHead(EachAloneHead):
    weights: ClassVar = {"switches": LinkNet}
    critic_inputs = design.LINK_WIDTH

    def _run(self) -> None:
        logits, state = self.networks.switches(self.spaces.scenario, self.fields)
        self._state = (self.fields["link_load"][..., None] * state).sum(2)
        self.distribution: Bernoulli = Bernoulli(logits=logits.flatten(1), validate_args=False)

    def act(self, deterministic: bool) -> Tensor:
        return (self.distribution.logits >= 0).float() if deterministic else super().act(deterministic)


class ScheduleHead(Head):
    weights: ClassVar = {"schedule": schedule_layers}
    critic_inputs = schedule_net.FEATURES + schedule_net.WIDTH

    def _run(self) -> None:
        fields = {name: field.detach().cpu().numpy() for name, field in self.fields.items()}
        queues = QueueFeatures(predicted_problem(self.spaces.scenario, fields), fields)
        self._choice = ScheduleChoice(self.networks.schedule, self.networks.critic, queues, fields["pilots"])

    def act(self, deterministic: bool) -> Tensor:
        return self._choice.act(deterministic)

    def log_prob(self, action: Tensor) -> Tensor:
        return self._choice.log_prob(action)

    def value(self) -> Tensor:
        return self._choice.ue_values.sum(-1, keepdim=True)


def _link_power_layers() -> nn.ModuleList:
    layers = [nn.Linear(*sizes) for sizes in link_power_net.LAYERS]
    for layer in layers[1::2]:  # so that an untrained agent takes plain fixed-point steps
        nn.init.zeros_(layer.weight)
        nn.init.zeros_(layer.bias)
    return nn.ModuleList(layers)


class LinkPowerHead(_NormalHead):
    """A holder of the gradient method's weights. It cannot act, since observations lack the problem."""

    weights: ClassVar = {"link_power": _link_power_layers}
    critic_inputs = 1

    def _run(self) -> None:
        raise UserError(
            "In the task 'link-power', the equivariant network reads problem(), which an observation does "
            "not hold. Train it with: fdcf train --task link-power. For PPO, see fdcf_gym.parallel_env."
        )


HEADS: dict[type[Form], tuple[type[Head], ...]] = {  # one for each field of the action
    PowerForm: (PowerHead,),
    LargeScalePowers: (LargeScaleHead,),
    Association: (PowerHead, LinkMarginHead),
    Joint: (PowerHead, LinkMarginHead, PilotScoreHead),
    PilotForm: (PilotHead,),
    PilotsInTurn: (PilotTurnHead,),
    ModeForm: (ModeHead,),
    LinkForm: (LinkHead,),
    ScheduleForm: (ScheduleHead,),
    LinkPowerForm: (LinkPowerHead,),
}
