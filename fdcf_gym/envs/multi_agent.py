"""The tasks with many agents, as PettingZoo parallel environments: an agent for each UE, or for each AP."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike
from pettingzoo import ParallelEnv

from fdcf_gym.envs.single import FDCellFreeEnv
from fdcf_gym.envs.viewer import RENDER_METADATA
from fdcf_gym.support.errors import UserError, checked_choice
from fdcf_gym.support.info import info_of
from fdcf_gym.support.types import Array, Arrays, Record
from fdcf_gym.tasks.link_powers.per_ap import ap_observations, link_action, rewards_without_each_ap
from fdcf_gym.tasks.powers.per_ue import ue_observations
from fdcf_gym.tasks.table import FULL_VIEW
from fdcf_gym.tasks.teams import TEAMS

_BOUND = 25.0
_SHARED_KEYS = ("sum_se", "outage", "consumed_w", "reward")
Outcome = tuple[Array, float, bool, bool, Record]  # of the single environment's step


class _TeamEnv(ParallelEnv, ABC):  # type: ignore[misc]
    """A single environment played by many agents, each with one row of the observation and the action."""

    def __init__(self, reward: str, task: str, settings: Record) -> None:
        reward, team = checked_choice("reward", reward, ("shared", "own")), TEAMS[task]
        self._env, self._shared = FDCellFreeEnv(task, **settings), reward == "shared"
        if self._env.view != FULL_VIEW:
            raise UserError(
                f"In the parallel environment each {team.member} has its own observation: leave view out."
            )
        self.scenario = scenario = self._env.scenario
        if scenario.has_traffic:
            raise UserError("The parallel environment has no traffic. Use gym.make for objective='deadline'.")
        if scenario.own_objective and not self._shared:
            raise UserError(f"An objective function has no term for each {team.member}. Use reward='shared'.")
        self.possible_agents = self._names()
        self.agents: list[str] = []
        self.render_mode, self.state_space = self._env.render_mode, self._env.observation_space
        observed, acted = team.row_sizes(self._env.runner.spaces)
        self.observation_spaces = {
            agent: spaces.Box(-_BOUND, _BOUND, (observed,)) for agent in self.possible_agents
        }
        self.action_spaces = {agent: spaces.Box(-1.0, 1.0, (acted,)) for agent in self.possible_agents}
        self._state: Array | None = None

    @abstractmethod
    def _names(self) -> list[str]: ...

    @abstractmethod
    def _rows(self, state: Array) -> Array:
        """Each agent's observation, given the single agent's."""

    @abstractmethod
    def _play(self, rows: Array) -> tuple[Outcome, Array, Arrays]:
        """Step with one row of actions an agent. Returns the outcome, and rewards and info by agent."""

    @property
    def np_random(self) -> np.random.Generator:
        """The generator of the drops, from which SuperSuit's wrappers draw their seeds."""
        return self._env.np_random

    def observation_space(self, agent: str) -> spaces.Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Box:
        return self.action_spaces[agent]

    def _observe(self, state: Array) -> dict[str, Array]:
        self._state = state
        return dict(zip(self.possible_agents, self._rows(state), strict=True))

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Arrays, dict[str, Record]]:
        # PettingZoo's own checker passes {"options": 1}, which is no user's mistake.
        user_options = {name: value for name, value in (options or {}).items() if name != "options"}
        state, _ = self._env.reset(seed=seed, options=user_options)
        self.agents = list(self.possible_agents)
        return self._observe(state), {agent: {} for agent in self.agents}

    def step(
        self, actions: dict[str, ArrayLike]
    ) -> tuple[Arrays, dict[str, float], dict[str, bool], dict[str, bool], dict[str, Record]]:
        agents = self.agents
        if not agents:
            raise ResetNeeded("No episode is under way: call reset() before step().")
        if not isinstance(actions, dict):
            raise UserError(f"Give the actions as a dict by agent, not as {type(actions).__name__}.")
        (size,) = self.action_spaces[agents[0]].shape
        if wrong := [
            agent
            for agent in (*agents, *actions)
            if agent not in agents or np.size(actions.get(agent, [])) != size
        ]:
            count = "one number" if size == 1 else f"{size} numbers"
            raise UserError(
                f"Give {count} for each of {agents[0]} to {agents[-1]}; {wrong[0]!r} does not fit."
            )
        rows = np.array([np.ravel(actions[agent]) for agent in agents])
        (state, shared_reward, terminated, truncated, info), agent_rewards, agent_info = self._play(rows)
        rewards = {
            agent: shared_reward if self._shared else agent_rewards.item(row)
            for row, agent in enumerate(agents)
        }
        infos = {
            agent: info_of(agent_info, row) | {name: info[name] for name in _SHARED_KEYS}
            for row, agent in enumerate(agents)
        }
        self.agents = [] if terminated or truncated else agents
        return (
            self._observe(state),
            rewards,
            dict.fromkeys(agents, terminated),
            dict.fromkeys(agents, truncated),
            infos,
        )

    def state(self) -> Array:
        """The single-agent observation, for a central critic."""
        self._env.runner.note_read()
        if self._state is None:
            raise ResetNeeded("There is no state yet: call reset() before state().")
        return self._state.copy()

    def render(self) -> object:
        return self._env.render()

    def close(self) -> None:
        self._env.close()


class FDCellFreeParallelEnv(_TeamEnv):
    """Agents `dl_0`, ..., `ul_0`, ... each give their entry of the power action."""

    metadata: ClassVar[dict[str, Any]] = RENDER_METADATA | {"name": "fdcf_power_v0"}

    def __init__(self, reward: str = "shared", task: str = "power", **settings: Any) -> None:
        super().__init__(reward, checked_choice("task of UEs", task, ["power"]), settings)

    def _names(self) -> list[str]:
        counts = {"dl": self.scenario.num_dl, "ul": self.scenario.num_ul}
        return [f"{direction}_{index}" for direction, count in counts.items() for index in range(count)]

    def _rows(self, state: Array) -> Array:
        return ue_observations(self._env.runner.spaces, state)

    def _play(self, rows: Array) -> tuple[Outcome, Array, Arrays]:
        runner = self._env.runner
        memory_and_block = runner.state.memory.get("mean_rate"), runner.state.blocks_played
        *_, info = outcome = self._env.step(rows[:, 0])
        ue_rewards = runner.form.objective.ue_rewards(info["rate"][None], *memory_and_block)[0]
        ue_rewards = ue_rewards - self.scenario.watt_price * info["consumed_w"] / len(rows)
        return outcome, ue_rewards, {name: info[name] for name in ("rate", "se", "power_w")}


class FDCellFreeApEnv(_TeamEnv):
    """Agents `ap_0`, `ap_1`, ... each give the powers of their own links."""

    metadata: ClassVar[dict[str, Any]] = RENDER_METADATA | {"name": "fdcf_link_power_v0"}

    def __init__(self, reward: str = "shared", **settings: Any) -> None:
        super().__init__(reward, "link-power", settings)
        if not self.scenario.num_dl:
            raise UserError("With no DL UE, an AP has no link to power. Raise num_dl, or use gym.make.")

    def _names(self) -> list[str]:
        return [f"ap_{index}" for index in range(self.scenario.num_aps)]

    def _rows(self, state: Array) -> Array:
        if self.agents or self.scenario.ues_move:  # else the one step has changed nothing that is observed
            self._problem = self._env.problem()
        return ap_observations(self._problem)

    def _play(self, rows: Array) -> tuple[Outcome, Array, Arrays]:
        if rows.dtype.kind not in "fiub":
            raise UserError("Each AP's action must be an array of real numbers.")
        _, reward, *_, info = outcome = self._env.step(action := link_action(self._problem, rows))
        ap_rewards = np.zeros(0) if self._shared else reward - rewards_without_each_ap(self._problem, action)
        return outcome, ap_rewards, {"ap_power_w": info["ap_power_w"], "link_power_w": info["link_power_w"].T}


def make_parallel_env(reward: str, task: str = "power", **settings: Any) -> Any:
    kinds = {"power": FDCellFreeParallelEnv, "link-power": FDCellFreeApEnv}
    if str(task).lower() not in kinds:
        raise UserError(f"The parallel environment plays the 'power' task or 'link-power', not {task!r}.")
    return kinds[task.lower()](reward, **settings)
