"""`per-ue:NAME`: a policy from `parallel_env`, which acts for one UE from that UE's own observation."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np

from fdcf_gym.policies.access import spaces_of
from fdcf_gym.policies.base import check_raw
from fdcf_gym.policies.runs import SavedAgent, read_zip
from fdcf_gym.policies.source import Env, PolicySource, Predictor, asker, build_own
from fdcf_gym.support.errors import UserError, require_extra
from fdcf_gym.support.imports import import_callable, is_import_name, source_digest
from fdcf_gym.support.types import Array
from fdcf_gym.tasks.per_ue import ue_observations
from fdcf_gym.tasks.powers import POWERS
from fdcf_gym.tasks.spaces import TaskSpaces

PER_UE = "per-ue:"
PER_UE_METHOD = "user's, UE by UE"


class ByRows:
    """Asks a policy for a row of the action for each row of the UEs' observations."""

    def __init__(self, policy: Predictor) -> None:
        self._policy = policy

    def predict(
        self, observation: Array, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Array, Any]:
        if episode_start is not None:
            episode_start = np.repeat(episode_start, len(observation) // np.size(episode_start))
        offered = {"state": state, "episode_start": episode_start, "deterministic": deterministic}
        actions, state = asker(self._policy)(observation, **offered)
        if np.shape(actions) not in ((len(observation),), (len(observation), 1)):
            raise UserError(
                f"A policy that acts UE by UE is given a row for each of {len(observation)} UEs, and "
                f"must return one number for each; not an action of shape {np.shape(actions)}."
            )
        return np.asarray(actions), state


class PerUe(ByRows):
    """Such a policy, on the power task's own observations."""

    def __init__(self, policy: Predictor, spaces: TaskSpaces) -> None:
        super().__init__(policy)
        self._spaces = spaces

    def predict(
        self, observation: Array, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Array, Any]:
        observed = self._spaces.checked_observation(observation)
        check_raw(self._spaces, observed, "This policy")
        rows = ue_observations(self._spaces, observed)
        actions, state = super().predict(
            rows.reshape(-1, rows.shape[-1]), state, episode_start, deterministic
        )
        return actions.reshape(rows.shape[:-1]), state


def _build_own(name: str, factory: Callable[..., object], env: Env, seed: int | None) -> Predictor:
    spaces = spaces_of(env)
    own = resolve_name("fdcf_gym:parallel_env")(
        scenario=spaces.scenario, episode_blocks=spaces.episode_blocks
    )
    return PerUe(build_own(name, factory, own, seed), spaces)


def _build_zip(saved: SavedAgent, env: Env, seed: int | None) -> Predictor:
    return PerUe(resolve_name("fdcf_gym.agents.zips:load_ue_zip")(saved, env), spaces_of(env))


def find_per_ue(name: str, spaces: TaskSpaces) -> PolicySource:
    inner = name.removeprefix(PER_UE)
    if spaces.task.name != POWERS.own_task:
        raise UserError(
            f"{name!r} chooses a UE's power, so it plays the task 'power', not {spaces.task.name!r}."
        )
    if inner.endswith(".zip") and os.path.isfile(inner):
        require_extra("agents", f"The policy {name!r}")
        saved = read_zip(Path(inner))
        return PolicySource(name, partial(_build_zip, saved), PER_UE_METHOD, saved.digest)
    if not is_import_name(inner):
        raise UserError(
            f"{PER_UE} must be followed by a .zip file that exists, or by module:factory; not {inner!r}."
        )
    require_extra("multiagent", f"The policy {name!r}")
    build = partial(_build_own, name, import_callable(inner))
    return PolicySource(name, build, PER_UE_METHOD, source_digest(inner), is_own_code=True)
