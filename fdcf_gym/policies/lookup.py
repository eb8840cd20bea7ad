"""From a name, a folder or a file to a policy."""

import os
import re
import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from pkgutil import resolve_name

from fdcf_gym.inputs.functions import NamedFunction, named_function
from fdcf_gym.policies.base import Baseline, ClassicalPolicy, MarginBaseline
from fdcf_gym.policies.catalogue import (
    BASELINES,
    BUILT_IN_NAMES,
    FIRST_NAMES,
    MARGIN_SIGN,
    PRETRAINED,
    PRETRAINED_LARGE_SCALE,
    BuiltInName,
    as_built_in,
    baseline_class,
    baselines_for,
    is_built_in,
    policy_names,
    shipped_run,
    task_baseline,
    why_unsupported,
)
from fdcf_gym.policies.per_ue import find_team_policy
from fdcf_gym.policies.runs import RECORD_FILE, SavedAgent, read_run, read_zip, seed_runs
from fdcf_gym.policies.source import Env, PolicySource, Predictor, build_own, sees_future, trained_steps
from fdcf_gym.support.errors import UserError, check_choice, require_extra
from fdcf_gym.support.imports import import_callable, is_import_name, source_digest
from fdcf_gym.tasks.spaces import TaskSpaces
from fdcf_gym.tasks.table import FULL_VIEW, LARGE_SCALE, TASKS, Task

_LARGEST_MARGIN_DB = 300


def _build_baseline(decision: str, name: str, env: Env, seed: int | None) -> Predictor:
    return baseline_class(decision, name)(env, seed)


def _build_with_margin(
    baseline: type[MarginBaseline], margin_db: float, env: Env, seed: int | None
) -> Predictor:
    policy = baseline(env, seed)
    policy.margin_db = margin_db
    return policy


def _build_pair(pilots: str, powers: str, env: Env, seed: int | None) -> Predictor:
    policy, partner = baseline_class("powers", powers)(env, seed), baseline_class("pilots", pilots)(env, seed)
    assert isinstance(policy, Baseline) and isinstance(partner, Baseline)
    policy.partners["pilots"] = partner
    return policy


def _build_agent(loader: str, saved: SavedAgent, env: Env, seed: int | None) -> Predictor:
    agent: Predictor = resolve_name(f"fdcf_gym.agents.{loader}")(saved, env, seed)
    return agent


def read_run_for(name: str, folder: Path, task: str) -> SavedAgent:
    """Read a training run, and refuse one that was trained for another task."""
    run = read_run(folder)
    if run.record["task"] != task:
        raise UserError(
            f"The agent {name!r} was trained for the task {run.record['task']!r}, not {task!r}. "
            f"Use it with that task, or train another with: fdcf train --task {task}"
        )
    return run


def _find_run(name: str, folder: Path, task: str) -> PolicySource:
    return run_source(name, read_run_for(name, folder, task))


def run_source(name: str, run: SavedAgent) -> PolicySource:
    """The source for an agent of `fdcf train`."""
    task = run.record["task"]
    is_equivariant = run.record["policy"] == "equivariant"
    if is_equivariant:
        build = partial(_build_agent, TASKS[task].form.agent_planner or "networks.agent:NumpyAgent", run)
    else:
        require_extra("agents", f"The policy {name!r}")
        build = partial(_build_agent, "loading:load_run", run)
    return PolicySource(
        name,
        build,
        run.method,
        run.digest,
        view=run.view,
        follows=(run.objective,),
        uses_approximate_model=is_equivariant
        and TASKS[task].in_view(run.view).form.agent_uses_approximate_model,
        trained_without_clusters=not run.had_clusters,
        trained_steps=run.trained_steps,
    )


def _baseline_source(
    name: str, build: Callable[[Env, int | None], Predictor], baseline: type[ClassicalPolicy], task: Task
) -> PolicySource:
    return PolicySource(
        name,
        build,
        view=baseline.view,
        knows=baseline.knows,
        follows=(task.default_objective,) if baseline.follows == () else baseline.follows,
        uses_approximate_model=baseline.uses_approximate_model,
        ignores_clusters=baseline.ignores_clusters,
        sees_future=baseline.sees_future,
    )


def _find_built_in(name: str, spaces: TaskSpaces, role: str) -> PolicySource | None:
    task = spaces.task
    if cause := why_unsupported(task.name, name, spaces.scenario):
        raise UserError(f"{role} {name!r} {cause}")
    if name == PRETRAINED_LARGE_SCALE:
        return _find_run(name, shipped_run(spaces.for_task(task.name, LARGE_SCALE)), task.name)
    if name == PRETRAINED:
        return _find_run(name, shipped_run(spaces), task.name)
    if baseline := task_baseline(task.name, name):
        return _baseline_source(name, partial(_build_baseline, task.main_decision.name, name), baseline, task)
    pilots, _, powers = name.partition("+")
    # `random` draws a whole action, so it cannot take one decision of a pair.
    is_pair = task.looks_ahead and pilots in BASELINES["pilots"] and "random" not in (pilots, powers)
    if is_pair and (baseline := task_baseline(task.name, powers)):
        return _baseline_source(name, partial(_build_pair, pilots, powers), baseline, task)
    if name not in BUILT_IN_NAMES:
        return None
    others = ", ".join(other for other in TASKS if name in baselines_for(other))
    hint = f", or a pair such as '{name}+newton'" if task.looks_ahead and name in BASELINES["pilots"] else ""
    raise UserError(
        f"{role} {name!r} is for the tasks {others}, and cannot act in {task.name!r}. "
        f"Choose from: {', '.join(policy_names(task.name))}{hint}."
    )


def _find_with_margin(name: str, spaces: TaskSpaces, role: str) -> PolicySource:
    """The source for a name such as `hysteresis@6`."""
    plain, _, margin = name.partition(MARGIN_SIGN)
    _find_built_in(plain, spaces, role)  # refuses a baseline that cannot act here
    baseline = task_baseline(spaces.task.name, plain)
    if not (baseline and issubclass(baseline, MarginBaseline)):
        raise UserError(f"{role} {name!r}: {plain!r} has no margin to set. Write {plain!r}.")
    if not (re.fullmatch(r"(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", margin) and float(margin) <= _LARGEST_MARGIN_DB):
        raise UserError(
            f"{role} {name!r}: the margin must be a number of dB from 0 to {_LARGEST_MARGIN_DB}, "
            f"as in '{plain}{MARGIN_SIGN}{baseline.margin_db:g}'."
        )
    return _baseline_source(name, partial(_build_with_margin, baseline, float(margin)), baseline, spaces.task)


def model_source(
    name: str, build: Callable[[Env, int | None], Predictor], space: object, digest: str = ""
) -> PolicySource:
    """The source for a Stable-Baselines3 model, with the view and objective that its `space` records."""
    if not (note := getattr(space, "fdcf", None)):
        return PolicySource(name, build, "user's", digest, view=None)
    objective = note["scenario"]["objective"]
    follows = (note.get("own_objective") or objective,)
    return PolicySource(name, build, "user's", digest, view=note.get("view", FULL_VIEW), follows=follows)


def _own_source(
    name: str, build: Callable[[Env, int | None], Predictor], digest: str, factory: object
) -> PolicySource:
    source = PolicySource(name, build, "user's", digest, is_own_code=True, view=None)
    return replace(source, sees_future=sees_future(factory), trained_steps=trained_steps(factory))


def find_policy(name: object, spaces: TaskSpaces, role: str = "policy") -> PolicySource:
    """The source for a built-in name, a run's folder, a `.zip` or 'module:factory'. `role` words errors."""
    if isinstance(name, PolicySource):
        return name
    if not isinstance(name, str | os.PathLike):
        raise UserError(f"{role} must be a policy's name, a run's folder or 'module:factory', not {name!r}.")
    can_be_hidden = not isinstance(name, BuiltInName)
    name = as_built_in(str(os.fspath(name)))
    if team_source := find_team_policy(name, spaces):
        return team_source
    if can_be_hidden and name in BUILT_IN_NAMES - FIRST_NAMES and os.path.isfile(Path(name, RECORD_FILE)):
        folder = os.path.join(os.curdir, name)
        warnings.warn(
            f"{role} {name!r} is taken to be the run in the folder {folder}, which hides the built-in policy "
            f"of that name. Write {folder!r} for the run, or rename the folder for the built-in one.",
            stacklevel=2,
        )
        name = folder
    if built_in := _find_built_in(name, spaces, role):
        return built_in
    if name and os.path.isdir(name):
        return _find_run(name, Path(name), spaces.task.name)
    if MARGIN_SIGN in name and is_built_in(name) and not os.path.exists(name):
        return _find_with_margin(name, spaces, role)
    if name.endswith(".zip") and os.path.isfile(name):
        require_extra("agents", f"The policy {name!r}")
        saved = read_zip(Path(name))
        space = resolve_name("fdcf_gym.agents.zips:observation_space")(saved, spaces.task.name)
        source = model_source(name, partial(_build_agent, "zips:load_zip", saved), space, saved.digest)
        return replace(source, trained_steps=saved.trained_steps)
    if is_import_name(name):
        factory = import_callable(name)
        return _own_source(name, partial(build_own, name, factory), source_digest(name), factory)
    if name.endswith(".zip"):
        raise UserError(f"{role} {name!r}: there is no such file. Give the path that model.save wrote.")
    if os.sep in name or "/" in name:
        raise UserError(f"{role} {name!r}: there is no such run folder. Give the --out folder of fdcf train.")
    try:
        check_choice(role, name, policy_names(spaces.task.name))
    except UserError as error:
        raise UserError(f"{error} A run's folder or 'module:factory' works too.") from None
    raise AssertionError(name)


def _build_from_factory(factory: NamedFunction, env: Env, seed: int | None) -> Predictor:
    return build_own(factory, factory.function, env, seed)


def find_rule(rule: object, spaces: TaskSpaces, setting: str) -> PolicySource:
    """The source for the value of a `..._rule`: what `find_policy` takes, or a factory such as a class."""
    if callable(rule):
        factory = named_function(setting, rule)
        checksum = source_digest(factory) if factory.partition(":")[0] in sys.modules else ""
        source = _own_source(str(factory), partial(_build_from_factory, factory), checksum, rule)
    else:
        source = find_policy(rule, spaces, setting)
    if source.sees_future:
        raise UserError(
            f"{setting} {source.name!r} sees coming steps, and its choices would give them away. "
            f"Choose another rule, or play it as a policy of the task {spaces.task.name!r}."
        )
    return source


def find_seeds(name: object, spaces: TaskSpaces) -> list[PolicySource]:
    """One policy, or each run in a folder from `fdcf train --seeds`."""
    if isinstance(name, str | os.PathLike) and os.fspath(name) not in BUILT_IN_NAMES:
        return [find_policy(run, spaces) for run in seed_runs(Path(name))] or [find_policy(name, spaces)]
    return [find_policy(name, spaces)]
