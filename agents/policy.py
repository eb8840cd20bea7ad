"""The permutation-equivariant Stable-Baselines3 policy."""

import copy
import inspect
import traceback
import weakref
from typing import Any

from gymnasium import Space
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor

from fdcf_gym.agents.heads import ActionDistribution, Networks
from fdcf_gym.agents.kinds import kind_of
from fdcf_gym.policies.base import check_raw
from fdcf_gym.support.errors import UserError
from fdcf_gym.tasks.spaces import TaskSpaces


def _model_being_built() -> "weakref.ref[BaseAlgorithm] | None":
    """The model that is constructing a policy, found on the call stack: Stable-Baselines3 passes none."""
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        if frame.f_code.co_name == "_setup_model" and isinstance(
            model := frame.f_locals.get("self"), BaseAlgorithm
        ):
            return weakref.ref(model)
    return None


class EquivariantPolicy(ActorCriticPolicy):
    """A policy for PPO and A2C that fits any task and any size of network.

    Its weights are shared across UEs, APs and pilots, so they fit a network of any size, and permuting
    the UEs of a direction permutes the action. It reads the task and the sizes from the observation
    space, and needs observations and rewards as the environment gives them, without `VecNormalize`.
    Loaded into another environment, it follows that one's scenario.

    Args:
        observation_space: that of an fdcf-gym environment. The algorithm passes it, as it does the rest.

    Raises:
        ValueError: for a compact view, changed observations, `net_arch` or `use_sde`; and when it learns
            powers for a function or for traffic, since its critic needs the reward's formula.

    Example:
        >>> model = PPO(EquivariantPolicy, env, gamma=0)
    """

    def _build(self, lr_schedule: Schedule) -> None:
        if self.use_sde or self.net_arch not in ({"pi": [64, 64], "vf": [64, 64]}, []):
            raise UserError("EquivariantPolicy has its own layers and noise: leave out use_sde and net_arch.")
        self._spaces = TaskSpaces.of(self.observation_space)
        kind = kind_of(self._spaces.task)
        self._model = _model_being_built()
        self.networks = Networks(kind.networks, kind.critic_inputs)
        optimizer: Any = self.optimizer_class
        self.optimizer = optimizer(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)

    def _follow_model(self) -> None:
        """Takes up the spaces of the model's environment, which `load(env=...)` and `set_env` may change."""
        model = self._model and self._model()
        if not (model and model.env and model.policy is self):
            return
        if model.env.observation_space is not self.observation_space:
            self._adopt(model.env.observation_space)
            model.observation_space = self.observation_space  # which is what a save holds

    def _adopt(self, observation_space: Space[Any]) -> None:
        spaces = TaskSpaces.of(observation_space)
        task = self._spaces.task
        if (spaces.task.name, spaces.task.view) != (task.name, task.view):
            raise UserError(f"This EquivariantPolicy is for the {task.view} view of the task {task.name!r}.")
        self._spaces, self.observation_space = spaces, observation_space
        self.action_space = spaces.action_space()

    def for_space(self, observation_space: Space[Any]) -> "EquivariantPolicy":
        """A policy with the same weights for another scenario, of any size."""
        other = copy.copy(self)
        EquivariantPolicy._adopt(other, observation_space)
        return other

    def __getstate__(self) -> dict[str, Any]:
        self._follow_model()
        return vars(self) | {"_model": None}

    def set_training_mode(self, mode: bool) -> None:
        self.training = mode  # no layer has a mode, and visiting them all would slow each decision

    def get_distribution(self, obs: Any) -> Any:
        self._follow_model()
        check_raw(self._spaces, obs.detach().cpu().numpy(), "EquivariantPolicy")
        task, fields = self._spaces.task, self._spaces.observed.split(obs.float())
        if not (heads := kind_of(task).heads):
            raise UserError(
                f"In the task {task.name!r}, the equivariant network reads more than observations "
                f"hold. Train it with: fdcf train --task {task.name}. For PPO, see fdcf_gym.parallel_env."
            )
        return ActionDistribution([head(self.networks, self._spaces, fields) for head in heads])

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
