"""The equivariant policy's distribution over a task's actions, for a batch of observations."""

import torch
from torch import Tensor

from fdcf_gym.agents.heads import HEADS, Networks
from fdcf_gym.tasks.spaces import TaskSpaces


class ActionDistribution:
    """The product of the heads' distributions, with the methods that Stable-Baselines3 calls."""

    def __init__(self, networks: Networks, spaces: TaskSpaces, observations: Tensor) -> None:
        self._spaces, fields = spaces, spaces.observed.split(observations.float())
        self._heads = [head(networks, spaces, fields) for head in HEADS[spaces.task.form]]

    def get_actions(self, deterministic: bool = False) -> Tensor:
        fields = [head.act(deterministic) for head in self._heads]
        return torch.cat([field.flatten(1) for field in fields], -1) if fields[1:] else fields[0]

    def log_prob(self, actions: Tensor) -> Tensor:
        fields = self._spaces.acted.split(actions.reshape(len(actions), -1)).values()
        return torch.stack(
            [head.log_prob(field) for head, field in zip(self._heads, fields, strict=True)]
        ).sum(0)

    def entropy(self) -> None:
        """None, which makes Stable-Baselines3 estimate it from `log_prob`."""

    def value(self) -> Tensor:
        return self._heads[0].value()
