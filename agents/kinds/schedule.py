"""The agent that schedules packets, and its actor-critic, which compares tries on the same packets."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.distributions import Bernoulli, Normal

from fdcf_gym.agents.heads import Head, Networks
from fdcf_gym.agents.kinds import base
from fdcf_gym.agents.kinds.base import AgentKind, Loss
from fdcf_gym.agents.modules import Layers
from fdcf_gym.agents.networks import schedule as schedule_net
from fdcf_gym.baselines.schedule.triage import queues_of
from fdcf_gym.envs.runner import Runner
from fdcf_gym.envs.settings import Settings
from fdcf_gym.model.traffic import LEAST_SERVED
from fdcf_gym.support.types import Array, Record
from fdcf_gym.tasks.form import Step
from fdcf_gym.tasks.schedule.queue_features import QueueReader
from fdcf_gym.tasks.spaces import TaskSpaces

_DROPS, _TRIES, _BLOCKS = 12, 4, 10  # played for each update
_TRACE = 0.7  # the λ of generalised advantage estimation


class ScheduleHead(Head):
    """For each waiting UE, whether it is served and with what weight.

    A caller that steps through one drop can keep a `reader`, which reuses what depends only on the gains.
    """

    def __init__(
        self,
        networks: Networks,
        spaces: TaskSpaces,
        fields: dict[str, Tensor],
        reader: QueueReader | None = None,
    ) -> None:
        self._read = reader or QueueReader(spaces.scenario)
        super().__init__(networks, spaces, fields)

    def _run(self) -> None:
        fields = {name: field.detach().cpu().numpy() for name, field in self.fields.items()}
        skips_idle = bool(getattr(self.networks.schedule, "skips_idle", False))  # old pickles lack it
        queues = queues_of(self._read, self.spaces.scenario, fields, skips_idle)
        arrays, device = schedule_net.inputs_of(queues, fields["pilots"]), self.fields["pilots"].device
        inputs = schedule_net.Inputs(*(torch.from_numpy(array).to(device) for array in arrays))
        entry, logit, state = schedule_net.forward(list(self.networks.schedule.children()), inputs)
        self._entry = Normal(entry, 0.2, validate_args=False)
        self._serve = Bernoulli(logits=logit, validate_args=False)
        self._waiting = inputs.waiting
        self.ue_values: Tensor = self.networks.critic(torch.cat([inputs.features, state.detach()], -1))[
            ..., 0
        ]

    def act(self, deterministic: bool) -> Tensor:
        entry = self._entry.mean if deterministic else self._entry.sample().clamp_min(LEAST_SERVED)
        serve = self._serve.logits > 0 if deterministic else self._serve.sample()
        return torch.where(serve * self._waiting > 0, entry, -1.0)

    def log_prob(self, action: Tensor) -> Tensor:
        served = (action > -1).float()
        per_ue: Tensor = self._serve.log_prob(served) + served * self._entry.log_prob(action)
        return torch.sum(self._waiting * per_ue, -1)

    def value(self) -> Tensor:
        return self.ue_values.sum(-1, keepdim=True)


def ue_rewards(spaces: TaskSpaces, step: Step) -> Array:
    """What each UE (B, U) is trained on, in packets: minus its losses and its share of the watts' price.

    Under a discount, delivered packets would pay for mere haste. A user's own reward is shared out evenly.
    """
    scenario = spaces.scenario
    if spaces.own_objective:
        return step.reward[:, None] / scenario.num_ues
    price = scenario.watt_price * step.info["consumed_w"] / scenario.packet_se
    return np.asarray(-step.info["lost"] - price[:, None] / scenario.num_ues)


def schedule_losses(
    networks: Networks, settings: Settings, rng: np.random.Generator, discount: float
) -> Iterator[Loss]:
    runner, reader = Runner(settings, _DROPS * _TRIES), QueueReader(settings.spaces.scenario)

    def choose() -> ScheduleHead:
        return ScheduleHead(networks, runner.spaces, base.observed_fields(runner), reader)

    base.reset_in_tries(runner, rng, _TRIES)
    while True:
        # The tries start each update from the same queues, so that more of their luck cancels.
        runner.state.memory = {
            name: array[::_TRIES].repeat(_TRIES, 0) for name, array in runner.state.memory.items()
        }
        rewards: list[torch.Tensor] = []
        log_probs, values, earned, is_over = [], [], [], False
        while len(rewards) < _BLOCKS and not is_over:
            action = (choice := choose()).act(deterministic=False)
            step = runner.step(action.double().numpy())
            log_probs.append(choice.log_prob(action))
            values.append(choice.ue_values)
            rewards.append(torch.tensor(ue_rewards(runner.spaces, step)).float())
            earned.append(step.reward.mean())
            is_over = step.truncated
        # The critic has a value for each UE, which gives it that many more targets to learn from.
        next_value, gae = choose().ue_values.detach(), torch.zeros(1)
        advantages: list[torch.Tensor] = []
        for value, reward in zip(reversed(values), reversed(rewards), strict=True):
            gae = reward + discount * next_value - value.detach() + discount * _TRACE * gae
            next_value, advantages = value.detach(), [gae, *advantages]
        per_ue, stacked_values = torch.stack(advantages), torch.stack(values)
        tries = per_ue.sum(-1).reshape(len(rewards), _DROPS, _TRIES)
        advantage = (tries - tries.mean(-1, keepdim=True)).flatten(1)
        loss = -(advantage / (advantage.std() + 1e-3) * torch.stack(log_probs)).mean()
        loss += 0.1 * (stacked_values - (stacked_values.detach() + per_ue)).square().mean()
        if is_over:
            base.reset_in_tries(runner, rng, _TRIES)
        yield Loss(loss, runner.batch * len(rewards), float(np.mean(earned)))


def _load(mbps: float) -> Record:
    return {"dl_traffic_mbps": mbps, "ul_traffic_mbps": mbps}


def _deadline(blocks: int) -> Record:
    return {"step_s": 0.01, "deadline_s": blocks / 100, "episode_blocks": min(10 * blocks, 100)}


SCHEDULE = AgentKind(
    networks={"schedule": partial(Layers, schedule_net.LAYOUT)},
    critic_inputs=schedule_net.FEATURES + schedule_net.WIDTH,
    heads=(ScheduleHead,),
    losses=(schedule_losses,),
    mix=(
        {},
        base.TWENTY | _load(20),
        _deadline(5) | {"packet_mbit": 1, "num_aps": 40, "num_dl": 5, "num_ul": 9},
        {},
        _load(45) | {"num_aps": 48, "num_dl": 9, "num_ul": 6, "mode_rule": "strongest"},
        base.TWENTY | _load(20),
        {},
        _deadline(20) | {"packet_mbit": 3, "num_aps": 32, "num_dl": 6, "num_ul": 6},
    ),
    peak_learning_rate=1.5e-3,
    is_discounted=True,
)
