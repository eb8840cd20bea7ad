"""An environment, single or batched, whose action is shared among the agents of a `Team`."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from fdcf_gym.envs.base import BaseEnv
from fdcf_gym.model.link_formulas import LINK_POWER_FORMULAS
from fdcf_gym.support.errors import UserError, checked_choice
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.link_powers import LINK_POWERS
from fdcf_gym.tasks.table import FULL_VIEW
from fdcf_gym.tasks.teams import TEAMS, Played, team_of

SHARED_KEYS = ("sum_se", "outage", "consumed_w", "reward")  # of `info`, which every agent is told
_BOUND = 25.0


def checked_team_task(task: object) -> str:
    if str(task).lower() not in TEAMS:
        raise UserError(f"Many agents can play the 'power' task, 'link-power' or 'cluster', not {task!r}.")
    return str(task).lower()


class Sharing:
    """Turns a batch's observations into rows for its agents, and their actions into a step.

    Arrays lead with the batch and then the agents.
    """

    def __init__(self, env: BaseEnv, reward: str) -> None:
        self.env, self.team = env, team_of(env.runner.spaces)
        self.has_own_rewards = checked_choice("reward", reward, ("shared", "own")) == "own"
        if env.view != FULL_VIEW:
            raise UserError(f"Here each {self.team.member} has its own observation: leave view out.")
        if cause := self.team.why_unsupported(self.has_own_rewards):
            raise UserError(cause)
        self._seen: Any = None

    def __getstate__(self) -> dict[str, object]:
        return {"env": self.env, "has_own_rewards": self.has_own_rewards}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, team=team_of(state["env"].runner.spaces), _seen=None)

    def observation_space(self) -> spaces.Box:
        return spaces.Box(-_BOUND, _BOUND, (self.team.row_size(),))

    def rows(self, observations: Array) -> Array:
        """The agents' observations, from the batch's present ones."""
        runner = self.env.runner
        self._seen = self.team.read(
            observations, lambda: runner.spaces.coming_problem(runner.state, self.env.scenario)
        )
        return self.team.rows(self._seen)

    def step(self, actions: Array, step: Callable[[Array], Arrays]) -> tuple[Array, Arrays]:
        """The agents' rewards and `info`. `step` steps the environment, and returns the batch's `info`."""
        runner, entries = self.env.runner, self.team.entries()
        if self._seen is None:  # as in a copy
            self.rows(runner.observe())
        if actions.dtype.kind not in "fiub" or not np.isfinite(actions).all():
            raise UserError(
                f"Each {self.team.member}'s action must hold real numbers, and no NaN or infinity."
            )
        actions = entries.checked(actions.reshape(*actions.shape[:2], *entries.shape))
        before, action = copy.copy(runner.state), self.team.action(self._seen, actions)
        info = step(action)
        if not self.has_own_rewards:
            return info["reward"][:, None].repeat(actions.shape[1], 1), self.team.agent_info(info)
        rule = runner.settings.rules[LINK_POWERS.rule].name
        played = Played(self._seen, before, action, info, rule in LINK_POWER_FORMULAS)
        return self.team.own_rewards(played), self.team.agent_info(info)
