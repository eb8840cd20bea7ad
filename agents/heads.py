"""What the equivariant policy is made of: networks, and heads that turn their outputs into actions."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor, nn
from torch.distributions import Normal
from torch.nn import functional

from fdcf_gym.agents.modules import mlp
from fdcf_gym.tasks.spaces import TaskSpaces

Constructors = Mapping[str, Callable[[], nn.Module | Tensor]]  # by the names that saved runs use


class Networks(nn.Module):
    """An agent's networks as attributes, and a critic. No weight's shape depends on K, L, M or τ."""

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def __init__(self, constructors: Constructors, critic_inputs: int) -> None:
        super().__init__()
        for name, make in constructors.items():
            setattr(self, name, make())
        self.critic = mlp(critic_inputs, 32, 1, silent=True)

    def summed_value(self, state: Tensor) -> Tensor:
        """The critic's value (B, 1) of a network's last state (B, nodes, width), summed over the nodes."""
        return torch.sum(self.critic(functional.layer_norm(state.detach(), state.shape[-1:])), 1)


class Head(ABC):
    """A distribution over one field of the action, built anew for each batch of observed `fields`."""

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


class NormalHead(Head):
    normal: Normal

    def act(self, deterministic: bool) -> Tensor:
        return self.normal.mean if deterministic else self.normal.sample()

    def log_prob(self, action: Tensor) -> Tensor:
        return torch.sum(self.normal.log_prob(action).flatten(1), -1)


class ActionDistribution:
    """The product of the heads' distributions, with the methods that Stable-Baselines3 calls."""

    def __init__(self, heads: Sequence[Head]) -> None:
        self._heads, self.value = heads, heads[0].value

    def get_actions(self, deterministic: bool = False) -> Tensor:
        fields = [head.act(deterministic) for head in self._heads]
        return fields[0] if len(fields) == 1 else torch.cat([field.flatten(1) for field in fields], -1)

    def log_prob(self, actions: Tensor) -> Tensor:
        fields = self._heads[0].spaces.acted.split(actions.reshape(len(actions), -1)).values()
        log_probs = [head.log_prob(field) for head, field in zip(self._heads, fields, strict=True)]
        return torch.stack(log_probs).sum(0)

    def entropy(self) -> None:
        """None, which makes Stable-Baselines3 estimate it from `log_prob`."""
