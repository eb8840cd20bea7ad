"""`per-ue:NAME` and `per-ap:NAME`: a policy from `parallel_env`, which acts for one UE or AP at a time."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np

from fdcf_gym.policies.access import spaces_of
from fdcf_gym.policies.base import Policy, check_raw
from fdcf_gym.policies.runs import SavedAgent, read_zip
from fdcf_gym.policies.source import Env, PolicySource, Predictor, asker, build_own, sees_future
from fdcf_gym.support.errors import UserError, require_extra
from fdcf_gym.support.imports import import_callable, is_import_name, source_digest
from fdcf_gym.support.types import Array
from fdcf_gym.tasks.link_powers.per_ap import ap_observations, link_action
from fdcf_gym.tasks.spaces import TaskSpaces
from fdcf_gym.tasks.teams import TEAMS, team_of


class ByRows:
    """A policy that all agents share: one observation row in and `size` numbers out, for each agent."""

    _size = 1

    def __init__(self, policy: Predictor, size: int = 1) -> None:
        self._policy, self._size = policy, size

    def predict(
        self, observation: Array, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Array, Any]:
        if episode_start is not None:
            episode_start = np.repeat(episode_start, len(observation) // np.size(episode_start))
        keywords = {"state": state, "episode_start": episode_start, "deterministic": deterministic}
        actions, state = asker(self._policy)(observation, **keywords)
        if np.shape(actions)[:1] != (len(observation),) or np.size(actions) != len(observation) * self._size:
            count = "one number" if self._size == 1 else f"{self._size} numbers"
            raise UserError(
                f"A policy of the parallel environment is given a row for each of {len(observation)} agents, "
                f"and must return {count} for each; not an action of shape {np.shape(actions)}."
            )
        return np.asarray(actions), state


class PerUe(ByRows):
    """A policy for one UE, adapted to the observations and actions of its task's single agent."""

    def __init__(self, policy: Predictor, spaces: TaskSpaces) -> None:
        super().__init__(policy)
        self._spaces = spaces

    def predict(
        self, observation: Array, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Array, Any]:
        observed = self._spaces.checked_observation(observation)
        check_raw(self._spaces, observed, "This policy")
        team = team_of(self._spaces)
        rows = team.rows(seen := team.read(observed.reshape(-1, observed.shape[-1]), lambda: None))
        actions, state = super().predict(
            rows.reshape(-1, rows.shape[-1]), state, episode_start, deterministic
        )
        entries = team.entries()
        actions = actions.reshape(*rows.shape[:2], *entries.shape)
        action = team.action(seen, entries.checked(actions) if entries.choices else actions)
        return action.reshape(*observed.shape[:-1], -1), state


class PerAp(Policy):
    """A policy for one AP, adapted to the task `link-power`."""

    # The inner policy's state and the episodes' starts, which `predict` sets for one call of `_act`.
    _recurrent: tuple[Any, Any] = None, np.ones(1, bool)

    def __init__(self, policy: Predictor, env: Env) -> None:
        super().__init__(env)
        self._by_rows = ByRows(policy, self.scenario.num_dl)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Array, Any]:
        if not self.scenario.ues_move:  # an episode has one step, so there is nothing to remember
            return super().predict(observation, state)
        self._recurrent = state, episode_start
        action, _ = super().predict(observation)
        return action, vars(self).pop("_recurrent")[0]

    def _act(self, observations: Array) -> Array:
        problems, actions = self._problems_now(), []
        rows = np.concatenate([ap_observations(problem) for problem in problems])
        state, starts = self._recurrent
        chosen, state = self._by_rows.predict(rows.reshape(-1, rows.shape[-1]), state, starts, True)
        if "_recurrent" in vars(self):
            self._recurrent = state, starts
        ends = np.cumsum([len(problem.links) for problem in problems])[:-1]
        for problem, own in zip(problems, np.split(chosen.reshape(*rows.shape[:-1], -1), ends), strict=True):
            actions.append(link_action(problem, own))
        return np.concatenate(actions, dtype=np.float32)


def _for_single_agent(policy: Predictor, env: Env) -> Predictor:
    spaces = spaces_of(env)
    return PerAp(policy, env) if spaces.form.agent_reads_problem else PerUe(policy, spaces)


def _build_from_factory(name: str, factory: Callable[..., object], env: Env, seed: int | None) -> Predictor:
    spaces = spaces_of(env)
    parallel = resolve_name("fdcf_gym:parallel_env")(
        task=spaces.task.name,
        scenario=spaces.scenario,
        episode_blocks=spaces.episode_blocks,
        **{name: getattr(spaces.scenario, name) for name in spaces.task.defaults},
    )
    return _for_single_agent(build_own(name, factory, parallel, seed), env)


def _build_zip(saved: SavedAgent, env: Env, seed: int | None) -> Predictor:
    return _for_single_agent(resolve_name("fdcf_gym.agents.zips:load_team_zip")(saved, env), env)


def find_team_policy(name: str, spaces: TaskSpaces) -> PolicySource | None:
    """The source for a name that starts with `per-ue:` or `per-ap:`, or None for any other."""
    teams = {task: team for task, team in TEAMS.items() if name.startswith(team.prefix())}
    if not teams:
        return None
    if spaces.task.name not in teams:
        raise UserError(
            f"{name!r} acts for one {next(iter(teams.values())).member}, so it plays the task "
            f"{' or '.join(map(repr, teams))}, not {spaces.task.name!r}."
        )
    team = team_of(spaces)
    inner = name.removeprefix(team.prefix())
    if inner.endswith(".zip") and os.path.isfile(inner):
        require_extra("agents", f"The policy {name!r}")
        saved = read_zip(Path(inner))
        build = partial(_build_zip, saved)
        return PolicySource(name, build, team.method, saved.digest, trained_steps=saved.trained_steps)
    if not is_import_name(inner):
        raise UserError(
            f"{team.prefix()} must be followed by an existing .zip file, or by module:factory; not {inner!r}."
        )
    require_extra("multiagent", f"The policy {name!r}")
    factory = import_callable(inner)
    build, digest = partial(_build_from_factory, name, factory), source_digest(inner)
    return PolicySource(name, build, team.method, digest, is_own_code=True, sees_future=sees_future(factory))
