"""The permutation-equivariant Stable-Baselines3 policy."""

from typing import Any

from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor

from fdcf_gym.agents.distribution import ActionDistribution
from fdcf_gym.agents.heads import Networks
from fdcf_gym.support.errors import UserError
from fdcf_gym.tasks.spaces import TaskSpaces


class EquivariantPolicy(ActorCriticPolicy):
    """For PPO and A2C, on any task: `PPO(EquivariantPolicy, env, gamma=0)`.

    Its weights are shared across UEs, APs and pilots, so they fit a network of any size, and permuting
    the UEs of a direction permutes the action. It reads the task and the sizes from the observation
    space, and needs observations and rewards as the environment gives them, without `VecNormalize`.
    """

    def _build(self, lr_schedule: Schedule) -> None:
        if self.use_sde or self.net_arch not in ({"pi": [64, 64], "vf": [64, 64]}, []):
            raise UserError("EquivariantPolicy has its own layers and noise: leave out use_sde and net_arch.")
        self._spaces = TaskSpaces.of(self.observation_space)
        self.networks = Networks(self._spaces.task)
        optimizer: Any = self.optimizer_class
        self.optimizer = optimizer(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)

    def set_training_mode(self, mode: bool) -> None:
        self.training = mode  # no layer has a mode, and visiting them all would slow each decision

    def get_distribution(self, obs: Any) -> Any:
        return ActionDistribution(self.networks, self._spaces, obs)

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        distribution = self.get_distribution(obs)
        actions = distribution.get_actions(deterministic)
        return actions, distribution.value(), distribution.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        distribution = self.get_distribution(obs)
        return distribution.value(), distribution.log_prob(actions), distribution.entropy()

    def predict_values(self, obs: Any) -> Tensor:
        values: Tensor = self.get_distribution(obs).value()
        return values
