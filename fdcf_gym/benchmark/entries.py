"""Turns an entry of `compare` (a name, an object, a pair with its environment, or seeds) into players."""

import inspect
import math
import os
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, cast

from fdcf_gym.benchmark.cases import Case
from fdcf_gym.benchmark.methods import Player, named_players
from fdcf_gym.benchmark.scoring import in_own_view, score_built
from fdcf_gym.envs.base import BaseEnv
from fdcf_gym.envs.settings import Settings
from fdcf_gym.jobs.workers import Workers
from fdcf_gym.policies.access import from_each, layers, library_name, single_space, spaces_of
from fdcf_gym.policies.base import Policy
from fdcf_gym.policies.lookup import find_policy, find_seeds, model_source
from fdcf_gym.policies.per_ue import ByRows
from fdcf_gym.policies.source import Env, PolicySource, Predictor, sees_future, trained_steps
from fdcf_gym.policies.views import build_for, hides_queues
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.types import Record
from fdcf_gym.tasks.teams import team_of
from fdcf_gym.wrappers.copy import EnvCopy
from fdcf_gym.wrappers.driver import AsRows, Masked, has_masks
from fdcf_gym.wrappers.effects import Wrapping, plain_layer
from fdcf_gym.wrappers.policy import Unwrapping
from fdcf_gym.wrappers.sb3_metadata import (
    Sb3Metadata,
    TrainedWrappedError,
    check_as_trained,
    check_rows_as_trained,
    through_wrappers,
)


def settings_of(env: Env) -> Settings:
    """The settings of an environment, wrapped or not. All members of a vector must have the same."""
    per_env: list[Settings] = from_each(env, "settings")
    if not per_env:
        raise UserError(
            f"{type(env).__name__} is not an fdcf-gym environment, nor a wrapper or a vector of one."
        )
    first = per_env[0].record(), per_env[0].digests()
    if any((other.record(), other.digests()) != first for other in per_env[1:]):
        raise UserError("These environments differ in their settings. Compare on one of them at a time.")
    return per_env[0]


def is_parallel(env: Env) -> bool:
    """Whether this is a PettingZoo multi-agent environment."""
    return hasattr(env, "possible_agents")


def envs_of(entry: object) -> list[Env]:
    """The environments that an entry brings. `players_of` explains a tuple that holds two policies."""
    if isinstance(entry, list):
        return [env for seed in entry for env in envs_of(seed)]
    if not (isinstance(entry, tuple) and len(entry) == 2):
        return []
    policy, env = entry
    return envs_of(policy) + ([] if _is_policy(env) else [env])


def _is_policy(entry: object) -> bool:
    return hasattr(entry, "predict") or isinstance(entry, str | os.PathLike)


class _Copy:
    """A policy on a copy of its environment. In one process, the same copy plays every drop, in order."""

    def __init__(self, policy: Predictor, env: Env, case: Case) -> None:
        self._env = EnvCopy(env, case.played)
        self._rebind = self._env.rebinder(policy)

    @cached_property
    def _built(self) -> tuple[Env, Predictor]:
        env, *_ = built = self._env.build()
        policy = self._rebind(built)
        if not is_parallel(env):
            return env, Masked(policy, env) if has_masks(env) else policy
        return AsRows(env), ByRows(policy, math.prod(team_of(spaces_of(env)).entries().shape))

    def __call__(self, seed: int) -> tuple[Env, Predictor]:
        return self._built


def _keeps_spaces(env: Env, case: Case) -> bool:
    """Whether observations and actions have the same entries at this value of the sweep as in `env`."""

    def entries(settings: Settings) -> tuple[object, ...]:
        spaces = settings.spaces
        num_dl = None if spaces.form.fits_any_size else spaces.scenario.num_dl  # sizes can agree by chance
        return spaces.observed.size, list(spaces.observed.places), spaces.action_space(), num_dl

    settings = from_each(env, "settings")[0]
    return not case.changes or entries(settings) == entries(settings.swept(**case.changes))


def _check_fit(label: str, env: Env, case: Case) -> None:
    if not _keeps_spaces(env, case):
        changes = ", ".join(f"{name}={value}" for name, value in case.changes.items())
        raise UserError(
            f"{label!r} cannot play at {changes}, where the observations or actions are not those of its "
            "environment. Give it as 'module:factory', which is built for each value, or use "
            "EquivariantPolicy with no wrapper that changes observations or actions."
        )


def _object_player(source: PolicySource, policy: Any, env: Env, case: Case, workers: Workers) -> Player:
    """The player for an object with `predict`, which plays through a copy of `env` and its wrappers."""
    method = team_of(spaces_of(env)).method if is_parallel(env) else "user's"
    label, network = source.name, getattr(policy, "policy", policy)
    if hasattr(env, "agent_iter"):
        raise UserError(
            f"{label!r} has an environment of turns. Give it pettingzoo.utils.aec_to_parallel(env)."
        )
    _check_fit(label, env, case)
    settings = from_each(env, "settings")[0].swept(**case.changes)
    if hasattr(network, "for_space"):  # the equivariant policy, which reads its scenario from its space
        space = settings.spaces.observation_space() if case.changes else single_space(env, "observation")
        policy = network.for_space(space)
    elif hasattr(policy, "get_parameters") and hasattr(policy, "observation_space"):  # Stable-Baselines3's
        if is_parallel(env):
            check_rows_as_trained(env, repr(label), Sb3Metadata(vars(policy)))
        else:
            check_as_trained(Wrapping(env), repr(label), Sb3Metadata(vars(policy)))
        policy = network if workers.count > 1 else policy  # a model's logger and environment do not pickle
    run = partial(score_built, _Copy(policy, env, case))
    source = replace(source, method=method, view=None, sees_future=source.sees_future or sees_future(policy))
    return Player(run, source, settings, getattr(env, "num_envs", 1))


def _build_with(source: PolicySource, weights: Record, env: Env, seed: int | None) -> Predictor:
    agent: Any = source.build(env, seed)
    agent.policy.load_state_dict(weights)
    return cast(Predictor, agent)


def _as_it_stands(policy: Policy, source: PolicySource) -> PolicySource:
    """A source that rebuilds a policy from `make_policy`, with the user's changes to its weights."""
    weights = policy.torch_weights()
    return replace(source, build=partial(_build_with, source, weights)) if weights else source


def _paired_players(label: str, pair: tuple[object, Env], case: Case, workers: Workers) -> list[Player]:
    """The players of an entry (policy, its_env), marked with the rules and settings in which it differs."""
    policy, env = pair
    if _is_policy(env):
        raise UserError(f"{label!r} is a tuple, which means (policy, its_env). Give seeds as a list: [a, b].")
    settings, shared = settings_of(env).swept(**case.changes), case.shared
    varied = tuple(case.varied(label, settings).items())
    rules = {
        name: rule
        for name, rule in settings.rules.items()
        if (rule.name, rule.digest) != (shared.rules[name].name, shared.rules[name].digest)
    }
    players = []
    for player in players_of(label, policy, env, case, workers):
        view = in_own_view(player.settings, player.source).task.view
        own_view = "" if shared.task.view in (settings.task.view, view) else view
        own_rules = (*rules.items(), *player.rules)
        players.append(player._replace(rules=own_rules, varied=varied, own_view=own_view))
    return players


def _as_built(policy: Any, env: Env, seed: int | None) -> Any:
    return policy.for_space(env.bare_space()) if hasattr(policy, "for_space") else policy


def players_of(label: str, entry: object, env: Env, case: Case, workers: Workers) -> list[Player]:
    """An entry's players, one for each training seed. `env` holds its settings, before any sweep."""
    if isinstance(entry, list) and entry:
        players = [player for seed in entry for player in players_of(label, seed, env, case, workers)]
        if any(player.varied != players[0].varied for player in players):
            raise UserError(
                f"The seeds of {label!r} differ in their settings, so they cannot make one row. "
                "Give each setting a label of its own."
            )
        return players
    if isinstance(entry, tuple) and len(entry) == 2:
        return _paired_players(label, entry, case, workers)
    settings = case.played(from_each(env, "settings")[0])
    if isinstance(entry, Masked):  # its masks must come from the copy that it plays in
        entry = entry.policy
    if isinstance(entry, Unwrapping):
        if entry.source.is_own_code:  # it may have learnt since it was made
            source = PolicySource(label, entry.source.build)
            return [_object_player(source, entry.bare_policy, plain_layer(env), case, workers)]
        entry = entry.bare_policy if isinstance(entry.bare_policy, Policy) else entry.source
    if isinstance(entry, Policy) and entry.source:
        entry = _as_it_stands(entry, entry.source)
    if isinstance(entry, str | os.PathLike | PolicySource):
        subclassed = [
            layer for layer in layers(env) if isinstance(layer, BaseEnv) and not library_name(layer)
        ]
        try:
            if not (subclassed and find_seeds(entry, settings.spaces)[0].is_users):
                return named_players(entry, settings)
            env = subclassed[0]  # a user's own policy may be made for it
            if case.changes:
                _check_fit(label, env, case)
                env = EnvCopy(env, lambda unswept: unswept.swept(**case.changes)).build()[0]
            entry = build_for(find_policy(entry, settings.spaces), env, 0)
        except TrainedWrappedError as error:
            entry = through_wrappers(Wrapping(env), repr(label), error)
    if isinstance(entry, type) and not isinstance(
        inspect.getattr_static(entry, "predict", None), staticmethod | classmethod
    ):
        raise UserError(f"{label!r} is the class {entry.__name__}. Give an object: {entry.__name__}(...).")
    if not callable(getattr(entry, "predict", None)):
        raise UserError(
            f"{label!r} must be a policy's name, an object with predict(), (policy, its_env), or a list of "
            f"those as the seeds of one method; not {type(entry).__name__}."
        )
    network = getattr(entry, "policy", entry)
    source = model_source(label, partial(_as_built, network), getattr(entry, "observation_space", None))
    source = replace(source, trained_steps=trained_steps(entry))
    # A model that was trained without traffic, or at another size, is built anew if no wrapper is in the way.
    is_resized = hasattr(network, "for_space") and not _keeps_spaces(env, case)
    if (hides_queues(source, settings.spaces) or is_resized) and Wrapping(env).is_plain:
        return named_players(source, settings)
    return [_object_player(source, entry, env, case, workers)]
