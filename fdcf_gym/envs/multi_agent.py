"""The tasks with many agents, as PettingZoo parallel environments: an agent for each UE, or for each AP."""

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike
from pettingzoo import ParallelEnv

from fdcf_gym.envs.sharing import SHARED_KEYS, Sharing, checked_team_task
from fdcf_gym.envs.single import FDCellFreeEnv
from fdcf_gym.envs.viewer import RENDER_METADATA
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.info import info_of
from fdcf_gym.support.types import Array, Arrays, Record


class FDCellFreeParallelEnv(ParallelEnv):  # type: ignore[misc]
    """A single environment played by many agents, each with one row of the observation and the action."""

    metadata = RENDER_METADATA | {"name": "fdcf_power_v0"}

    def __init__(self, reward: str = "shared", task: str = "power", **settings: Any) -> None:
        self._env = FDCellFreeEnv(task := checked_team_task(task), **settings)
        self._sharing = sharing = Sharing(self._env, reward)
        self.metadata = RENDER_METADATA | {"name": f"fdcf_{task.replace('-', '_')}_v0"}
        self.scenario, self.possible_agents = self._env.scenario, sharing.team.names()
        self.agents: list[str] = []
        self.render_mode, self.state_space = self._env.render_mode, self._env.observation_space
        self.observation_spaces = {agent: sharing.observation_space() for agent in self.possible_agents}
        self.action_spaces = {agent: sharing.team.entries().space() for agent in self.possible_agents}
        self._state: Array | None = None

    def __setstate__(self, state: Record) -> None:
        self.__dict__.update(state)
        if "_sharing" not in state:  # a pickle of format 2 or before
            self._sharing = Sharing(self._env, "shared" if state["_shared"] else "own")

    @property
    def np_random(self) -> np.random.Generator:
        """The generator of the drops, from which SuperSuit's wrappers draw their seeds."""
        return self._env.np_random

    def observation_space(self, agent: str) -> spaces.Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def _observe(self, state: Array) -> dict[str, Array]:
        self._state = state
        return dict(zip(self.possible_agents, self._sharing.rows(state[None])[0], strict=True))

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
        size = int(np.prod(self.action_spaces[agents[0]].shape or ()))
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
        outcome: list[Any] = []

        def step(action: Array) -> Arrays:
            outcome.extend(self._env.step(action[0]))
            return {name: np.asarray(value)[None] for name, value in outcome[-1].items()}

        agent_rewards, agent_info = self._sharing.step(rows[None], step)
        state, _, terminated, truncated, info = outcome
        rewards, agent_info = (
            dict(zip(agents, agent_rewards[0].tolist(), strict=True)),
            info_of(agent_info, 0),
        )
        shared = {name: info[name] for name in SHARED_KEYS}
        infos = {agent: info_of(agent_info, row) | shared for row, agent in enumerate(agents)}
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


FDCellFreeApEnv = FDCellFreeParallelEnv  # the name in pickles of format 2
