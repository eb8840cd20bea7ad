"""`fdcf_gym.compare`: the benchmark, for policies and environments that a program holds."""

import os
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

from fdcf_gym.benchmark.methods import Player, Row, follows, named_players, score_methods
from fdcf_gym.benchmark.report import Comparison
from fdcf_gym.benchmark.scoring import OTHER_REWARD, score_built
from fdcf_gym.envs.base import BaseEnv
from fdcf_gym.envs.settings import Settings
from fdcf_gym.jobs.functions import check_on_workers
from fdcf_gym.jobs.shards import MAX_EPISODES, evaluation_seeds
from fdcf_gym.jobs.workers import Workers
from fdcf_gym.policies.access import from_each, layers, library_name, single_space
from fdcf_gym.policies.base import Policy
from fdcf_gym.policies.catalogue import as_built_in, reference_policy
from fdcf_gym.policies.lookup import find_policy, find_seeds, model_source
from fdcf_gym.policies.per_ue import PER_UE_METHOD, ByRows
from fdcf_gym.policies.source import Env, PolicySource, Predictor
from fdcf_gym.policies.views import build_for
from fdcf_gym.scenario.functions import checked_against
from fdcf_gym.support.errors import UserError, check_choice, checked_count
from fdcf_gym.support.machine import versions
from fdcf_gym.support.types import Record
from fdcf_gym.tasks.form import GAINS_ONLY
from fdcf_gym.wrappers.copy import EnvCopy
from fdcf_gym.wrappers.driver import AsRows, Masked, has_masks
from fdcf_gym.wrappers.effects import Wrapping, plain_layer, warn_of_time_limits
from fdcf_gym.wrappers.policy import Unwrapping
from fdcf_gym.wrappers.sb3_metadata import (
    Sb3Metadata,
    TrainedWrappedError,
    check_as_trained,
    check_rows_as_trained,
    through_wrappers,
)


def _settings_of(env: Env) -> Settings:
    each: list[Settings] = from_each(env, "settings")
    if not each:
        raise UserError(
            f"{type(env).__name__} is not an fdcf-gym environment, nor a wrapper or a vector of one."
        )
    first = each[0].record(), each[0].digests()
    if any((other.record(), other.digests()) != first for other in each[1:]):
        raise UserError("These environments differ in their settings. Compare on one of them at a time.")
    return each[0]


def _check_same_network(label: str, own: Settings, shared: Settings) -> None:
    def network(settings: Settings) -> dict[str, object]:
        values = {"task": settings.task.name} | settings.record() | settings.digests()
        if "beamforming" in settings.scenario.functions:
            values["beamforming"] = "a function"  # whatever its name, `_checked` tries it on real blocks
        return {
            name: value for name, value in values.items() if name != "view" and name not in settings.rules
        }

    ours, theirs = network(own), network(shared)
    if changed := [name for name in ours if ours[name] != theirs.get(name)]:
        raise UserError(
            f"The environment of {label!r} differs in {', '.join(changed)}, so its reward could not be "
            "compared with the others'. It may differ only in view, wrappers and rules: put its wrappers "
            "around an environment with the comparison's settings."
        )


def _is_parallel(env: Env) -> bool:
    return hasattr(env, "possible_agents")


def _checked(shared: Settings, settings: Settings) -> Settings:
    """`settings`, whose functions must give at each call what those of the comparison give."""
    expected = shared.scenario.functions
    checked = {
        name: checked_against(name, function, expected[name])
        for name, function in settings.scenario.functions.items()
        if function.function != expected[name].function
    }
    return settings.changed(**checked) if checked else settings


class _Copy:
    """A policy on a copy of its environment. In one process, the same copy plays every drop, in order."""

    def __init__(self, policy: Predictor, env: Env, shared: Settings) -> None:
        self._env = EnvCopy(env, partial(_checked, shared))
        self._rebind, self._built = self._env.rebinder(policy), list[tuple[Env, Predictor]]()

    def __call__(self, seed: int) -> tuple[Env, Predictor]:
        if not self._built:
            env, *_ = built = self._env.build()
            policy = self._rebind(built)
            if _is_parallel(env):
                self._built.append((AsRows(env), ByRows(policy)))
            else:
                self._built.append((env, Masked(policy, env) if has_masks(env) else policy))
        return self._built[0]


def _object_player(label: str, policy: Any, env: Env, shared: Settings, workers: Workers) -> Player:
    method, network = PER_UE_METHOD if _is_parallel(env) else "user's", getattr(policy, "policy", policy)
    if hasattr(env, "agent_iter"):
        raise UserError(
            f"{label!r} has an environment of turns. Give it pettingzoo.utils.aec_to_parallel(env)."
        )
    if hasattr(network, "for_space"):  # the equivariant policy, which reads its scenario from its space
        policy = network.for_space(single_space(env, "observation"))
    elif hasattr(policy, "get_parameters") and hasattr(policy, "observation_space"):  # Stable-Baselines3's
        if _is_parallel(env):
            check_rows_as_trained(env, repr(label), Sb3Metadata(vars(policy)))
        else:
            check_as_trained(Wrapping(env), repr(label), Sb3Metadata(vars(policy)))
        policy = network if workers.count > 1 else policy  # a model's logger and environment cannot travel
    settings, run = from_each(env, "settings")[0], partial(score_built, _Copy(policy, env, shared))
    batch = getattr(env, "num_envs", 1)
    about = (
        settings.scenario,
        method,
        settings.task.form.knows if settings.scenario.has_blocks else GAINS_ONLY,
    )
    return Player(run, *about, batch=batch, uses_approximate_model=settings.task.form.shows_approximate_model)


def _build_with(source: PolicySource, weights: Record, env: Env, seed: int | None) -> Predictor:
    agent: Any = source.build(env, seed)
    agent.policy.load_state_dict(weights)
    return cast(Predictor, agent)


def _as_it_stands(made: Policy, source: PolicySource) -> PolicySource:
    """A policy from `make_policy` is built anew, with any change that the user has made to its weights."""
    weights = made.torch_weights()
    return replace(source, build=partial(_build_with, source, weights)) if weights else source


def _paired_players(label: str, pair: tuple[object, Env], shared: Settings, workers: Workers) -> list[Player]:
    policy, env = pair
    if hasattr(env, "predict") or isinstance(env, str | os.PathLike):
        raise UserError(f"{label!r} is a tuple, which means (policy, its_env). Give seeds as a list: [a, b].")
    _check_same_network(label, own := _settings_of(env), shared)
    rules = {
        name: rule
        for name, rule in own.rules.items()
        if (rule.name, rule.digest) != (shared.rules[name].name, shared.rules[name].digest)
    }
    return [
        each._replace(rules=(*rules.items(), *each.rules))
        for each in _players(label, policy, env, shared, workers)
    ]


def _as_built(policy: Any, env: Env, seed: int | None) -> Any:
    return policy.for_space(env.bare_space()) if hasattr(policy, "for_space") else policy


def _players(label: str, entry: object, env: Env, shared: Settings, workers: Workers) -> list[Player]:
    """One for each seed of the entry. `shared` holds the comparison's settings, and `env` the entry's."""
    if isinstance(entry, list) and entry:
        return [player for seed in entry for player in _players(label, seed, env, shared, workers)]
    if isinstance(entry, tuple) and len(entry) == 2:
        return _paired_players(label, entry, shared, workers)
    settings = _checked(shared, from_each(env, "settings")[0])
    if isinstance(entry, Masked):  # its masks must come from the copy that it plays in
        entry = entry.policy
    if isinstance(entry, Unwrapping):
        if entry.source.is_own_code:  # it may have learnt since it was made
            return [_object_player(label, entry.bare_policy, plain_layer(env), shared, workers)]
        entry = entry.bare_policy if isinstance(entry.bare_policy, Policy) else entry.source
    if isinstance(entry, Policy) and entry.source:
        entry = _as_it_stands(entry, entry.source)
    if isinstance(entry, str | os.PathLike | PolicySource):
        subclassed = [each for each in layers(env) if isinstance(each, BaseEnv) and not library_name(each)]
        try:
            if not (subclassed and find_seeds(entry, settings.spaces)[0].is_users):
                return named_players(entry, settings)
            env = subclassed[0]  # a user's own policy may be made for it
            entry = build_for(find_policy(entry, settings.spaces), env, 0)
        except TrainedWrappedError as error:
            entry = through_wrappers(Wrapping(env), repr(label), error)
    if not callable(getattr(entry, "predict", None)):
        raise UserError(
            f"{label!r} must be a policy's name, an object with predict(), (policy, its_env), or a list of "
            f"those as the seeds of one method; not {type(entry).__name__}."
        )
    own = partial(_as_built, getattr(entry, "policy", entry))
    source = model_source(label, own, getattr(entry, "observation_space", None))
    if "backlog" in settings.spaces.observed.places and not source.takes_queues and Wrapping(env).is_plain:
        return named_players(source, settings)  # it was trained without traffic
    return [_object_player(label, entry, env, shared, workers)._replace(follows=follows(source, settings))]


def _by_label(policies: object) -> dict[str, object]:
    if isinstance(policies, Mapping):
        labelled = [(str(label), entry) for label, entry in policies.items()]
    elif isinstance(policies, list | tuple) and all(isinstance(name, str | os.PathLike) for name in policies):
        labelled = [(str(name), name) for name in policies]
    else:
        raise UserError(
            "policies must be a list of names, or a dict from labels: {'mine': model, 'equal': 'equal'}."
        )
    if not labelled or len(dict(labelled)) < len(labelled):
        raise UserError("policies is empty, or has a label twice. Give each once.")
    return dict(labelled)


def _reward_notes(env: Env, entries: dict[str, object], rows: list[Row]) -> list[str]:
    """Wrappers that a policy has played through were watched meanwhile, and the others are tried now."""
    watched = {row.policy: row.scores[OTHER_REWARD].any() for row in rows if OTHER_REWARD in row.scores}
    envs = {label: _paired_envs(entry) for label, entry in entries.items()}
    unwatched = [each for label in entries if label not in watched for each in envs[label]]
    if not _is_parallel(env) and all(envs[label] for label in watched):
        unwatched.append(env)
    found = [*watched.values(), *(Wrapping(each).alters_rewards for each in unwatched)]
    if not any(found) and None not in found:
        return []
    return [
        f"A wrapper {'changes' if any(found) else 'may change'} the reward, but the table shows the "
        "environment's own. To score and optimise your reward, give it to gym.make as objective=function."
    ]


def _paired_envs(entry: object) -> list[Env]:
    if isinstance(entry, list):
        return [env for seed in entry for env in _paired_envs(seed)]
    return [entry[1]] if isinstance(entry, tuple) and not _is_parallel(entry[1]) else []


def run_comparison(
    env: Env,
    entries: dict[str, object],
    seeds: range,
    baseline: str | None,
    workers: Workers,
    quiet: bool = False,
    seed: int | None = None,
    report: Callable[..., Comparison] = Comparison,  # a challenge's adds its scores
) -> Comparison:
    settings = _settings_of(env)
    methods = {
        (None, label): _players(label, entry, env, settings, workers) for label, entry in entries.items()
    }
    warn_of_time_limits(env, settings)
    papers = reference_policy(settings.spaces)
    if baseline is None:
        baseline = next(
            (
                label
                for label, entry in entries.items()
                if isinstance(entry, str) and as_built_in(entry) == papers
            ),
            next(iter(entries)),
        )
    check_choice("baseline", baseline, entries)
    check_on_workers(settings, workers)
    with tempfile.TemporaryDirectory() as folder:
        rows, failures = score_methods(
            dict(methods.items()), baseline, None, seeds, Path(folder), workers, quiet
        )
    for label, failure in failures.items():
        raise UserError(f"{label!r} failed in the episode with seed {failure.seed}: {failure.message}")
    about = {"task": settings.task.name, "episodes": len(seeds), "seed": seed, "sweep": None}
    about |= {"scenario": settings.record(), "digests": settings.digests(), "versions": versions()}
    if not quiet and (notes := _reward_notes(env, entries, rows)):
        about["notes"] = notes
    return report(about | {"first_seed": seeds.start, "baseline": baseline}, rows, failures)


def compare(
    env: Env,
    policies: Sequence[str | os.PathLike[str]] | Mapping[str, object],
    *,
    episodes: int = 100,
    seed: int = 0,
    baseline: str | None = None,
    workers: int = 1,
) -> Comparison:
    """Score policies on the same drops and channels, as `fdcf benchmark` does. `env` is left as it is.

    Args:
        env: gives the task and the settings. It may be wrapped, a Gymnasium vector or a `VecEnv`.
        policies: a list of names, or a dict from labels to entries. An entry is one of these:

            - a name, as for `make_policy`, which plays on the bare environment in the view that it needs;
            - an object with `predict`, which plays through a frozen copy of the whole of `env`;
            - `(policy, its_env)`, where `its_env` may differ in view, wrappers and rules;
            - `(policy, its_parallel_env)`, where `predict` gets a row for each UE, and returns one;
            - a list of those, which are the training seeds of one method, and make one row.
        episodes: how many drops, which are random placements of the network.
        seed: which set of evaluation drops.
        baseline: the label to pair the others with; by default the paper's policy, or else the first.
        workers: processes on this machine.

    Returns:
        A `Comparison`, which prints as a table.

    Raises:
        ValueError: if a policy fails, or if its score would not be right under these wrappers.

    Example:
        >>> result = fdcf_gym.compare(env, ["equal", "newton"], episodes=2)
        >>> result.policies["newton"]["difference"] > 0
        True
    """
    seed = checked_count("seed", seed, 0, 2**32 - 1)
    seeds = evaluation_seeds(seed, checked_count("episodes", episodes, 1, MAX_EPISODES))
    processes = Workers(checked_count("workers", workers, 1, 1024))
    return run_comparison(env, _by_label(policies), seeds, baseline, processes, seed=seed)
