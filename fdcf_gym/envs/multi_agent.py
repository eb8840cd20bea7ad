"""The power task as a PettingZoo parallel environment, with one agent for each UE."""

from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike
from pettingzoo import ParallelEnv

from fdcf_gym.envs.single import FDCellFreeEnv
from fdcf_gym.envs.viewer import RENDER_METADATA
from fdcf_gym.support.errors import UserError, checked_choice
from fdcf_gym.support.types import Array, Arrays, Record
from fdcf_gym.tasks.per_ue import ue_observation_size, ue_observations
from fdcf_gym.tasks.table import FULL_VIEW

_BOUND = 25.0


class FDCellFreeParallelEnv(ParallelEnv):  # type: ignore[misc]
    """Agents `dl_0`, ..., `ul_0`, ... each give their entry of the power action."""

    metadata: ClassVar[dict[str, Any]] = RENDER_METADATA | {"name": "fdcf_power_v0"}

    def __init__(self, reward: str = "shared", task: str = "power", **settings: Any) -> None:
        reward = checked_choice("reward", reward, ("shared", "own"))
        if str(task).lower() != "power":
            raise UserError(f"The parallel environment plays the 'power' task, not {task!r}.")
        self._env, self._shared = FDCellFreeEnv(task, **settings), reward == "shared"
        if self._env.view != FULL_VIEW:
            raise UserError("In the parallel environment each UE has its own observation: leave view out.")
        self.scenario = scenario = self._env.scenario
        if scenario.has_traffic:
            raise UserError("The parallel environment has no traffic. Use gym.make for objective='deadline'.")
        if scenario.own_objective and not self._shared:
            raise UserError("An objective function has no term for each UE. Use reward='shared'.")
        self.possible_agents = [f"dl_{k}" for k in range(scenario.num_dl)] + [
            f"ul_{k}" for k in range(scenario.num_ul)
        ]
        self.agents: list[str] = []
        self.render_mode, self.state_space = self._env.render_mode, self._env.observation_space
        local = (ue_observation_size(self._env.runner.spaces),)
        self.observation_spaces = {
            agent: spaces.Box(-_BOUND, _BOUND, local) for agent in self.possible_agents
        }
        self.action_spaces = {agent: spaces.Box(-1.0, 1.0, (1,)) for agent in self.possible_agents}
        self._state: Array | None = None

    def observation_space(self, agent: str) -> spaces.Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Box:
        return self.action_spaces[agent]

    def _observe(self, state: Array) -> dict[str, Array]:
        self._state = state
        return dict(zip(self.possible_agents, ue_observations(self._env.runner.spaces, state), strict=True))

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Arrays, dict[str, Record]]:
        # PettingZoo's own checker passes {"options": 1}, which is no user's mistake.
        given = {name: value for name, value in (options or {}).items() if name != "options"}
        state, _ = self._env.reset(seed=seed, options=given)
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
        if wrong := [
            agent
            for agent in (*agents, *actions)
            if agent not in agents or np.size(actions.get(agent, [])) != 1
        ]:
            raise UserError(
                f"Give one number for each of {agents[0]} to {agents[-1]}; {wrong[0]!r} does not fit."
            )
        runner = self._env.runner
        before = runner.state.memory, runner.network.block
        state, shared, _, truncated, info = self._env.step([np.ravel(actions[agent])[0] for agent in agents])
        own = runner.form.objective.ue_rewards(info["rate"][None], *before)[0]
        own = own - self.scenario.watt_price * info["consumed_w"] / len(agents)
        rewards = {agent: shared if self._shared else own.item(ue) for ue, agent in enumerate(agents)}
        infos = {
            agent: {name: info[name].item(ue) for name in ("rate", "se", "power_w")}
            | {name: info[name] for name in ("sum_se", "outage", "consumed_w", "reward")}
            for ue, agent in enumerate(agents)
        }
        self.agents = [] if truncated else agents
        return (
            self._observe(state),
            rewards,
            dict.fromkeys(agents, False),
            dict.fromkeys(agents, truncated),
            infos,
        )

    def state(self) -> Array:
        """The single-agent observation, for a central critic."""
        if self._state is None:
            raise ResetNeeded("There is no state yet: call reset() before state().")
        return self._state.copy()

    def render(self) -> object:
        return self._env.render()

    def close(self) -> None:
        self._env.close()
