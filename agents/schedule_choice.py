"""The schedule network in torch, with the random choices that it learns from."""

import torch
from torch import Tensor, nn
from torch.distributions import Bernoulli, Normal

from fdcf_gym.agents import schedule_net
from fdcf_gym.model.traffic import LEAST_SERVED
from fdcf_gym.support.types import Array
from fdcf_gym.tasks.schedule.queue_features import QueueFeatures


def schedule_layers() -> nn.ModuleList:
    layers = [nn.Linear(*sizes) for sizes in schedule_net.LAYERS]
    for weights in layers[-1].parameters():  # so that an untrained agent is `triage`
        nn.init.zeros_(weights)
    return nn.ModuleList(layers)


class ScheduleChoice:
    """A distribution over schedules: for each waiting UE, whether it is served and with what weight."""

    def __init__(
        self, layers: nn.ModuleList, critic: nn.Module, queues: QueueFeatures, on_pilot: Array
    ) -> None:
        device = next(layers.parameters()).device
        arrays = schedule_net.inputs_of(queues, on_pilot)
        inputs = schedule_net.Inputs(*(torch.from_numpy(array).to(device) for array in arrays))
        entry, logit, state = schedule_net.forward(list(layers), inputs)
        self._entry, self._serve = (
            Normal(entry, 0.2, validate_args=False),
            Bernoulli(logits=logit, validate_args=False),
        )
        self._waiting = inputs.waiting
        self.ue_values: Tensor = critic(torch.cat([inputs.features, state.detach()], -1))[..., 0]

    def act(self, deterministic: bool) -> Tensor:
        entry = self._entry.mean if deterministic else self._entry.sample().clamp_min(LEAST_SERVED)
        serve = self._serve.logits > 0 if deterministic else self._serve.sample()
        return torch.where(serve * self._waiting > 0, entry, -1.0)

    def log_prob(self, action: Tensor) -> Tensor:
        served = (action > -1).float()
        per_ue: Tensor = self._serve.log_prob(served) + served * self._entry.log_prob(action)
        return torch.sum(self._waiting * per_ue, -1)
