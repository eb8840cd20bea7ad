"""The method "gradient" for schedules: an actor-critic that compares tries on the same packets and fading."""

from collections.abc import Iterator

import numpy as np
import torch

from fdcf_gym.agents.heads import Networks
from fdcf_gym.agents.schedule_choice import ScheduleChoice
from fdcf_gym.envs.runner import Runner
from fdcf_gym.envs.settings import Settings
from fdcf_gym.tasks.schedule.queue_features import QueueReader
from fdcf_gym.training.losses import Loss, reset_in_tries

_DROPS, _TRIES, _BLOCKS = 12, 4, 10  # played for each update
_TRACE = 0.7  # the λ of generalised advantage estimation


def schedule_losses(
    networks: Networks, settings: Settings, rng: np.random.Generator, discount: float
) -> Iterator[Loss]:
    """The actor-critic loss of the schedule network.

    Its reward counts lost packets, not delivered ones: under a discount, those would pay for mere haste.
    """
    runner, read = Runner(settings, _DROPS * _TRIES), QueueReader(settings.spaces.scenario)

    def choose() -> ScheduleChoice:
        fields = runner.spaces.observed.split(runner.observe())
        return ScheduleChoice(networks.schedule, networks.critic, read(fields), fields["pilots"])

    reset_in_tries(runner, rng, _TRIES)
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
            ue_rewards = (
                step.reward[:, None] / action.shape[1] if runner.spaces.own_objective else -step.info["lost"]
            )
            rewards.append(torch.tensor(ue_rewards).float())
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
            reset_in_tries(runner, rng, _TRIES)
        yield Loss(loss, runner.batch * len(rewards), float(np.mean(earned)))
