"""Policies by name. Each is imported only when it is built, so the core needs neither cvxpy nor torch."""

import importlib.util
import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from fdcf_gym.policies.runs import read_run, read_zip
from fdcf_gym.support.errors import UserError, check_choice, require_extra
from fdcf_gym.support.imports import import_callable, is_import_name, source_digest

POWER_TASKS = ("power", "association", "joint")
PILOT_TASKS = ("pilot", "pilot-sequential")

# name: (module in baselines/, class, tasks)
BASELINES = {
    "random": ("uniform", "Uniform", POWER_TASKS + PILOT_TASKS),
    "equal": ("powers.equal", "Equal", POWER_TASKS),
    "fractional": ("powers.fractional", "Fractional", POWER_TASKS),
    "max-min": ("powers.max_min", "MaxMin", POWER_TASKS),
    "zf-ia-nonrobust": ("powers.zf_ia", "NonRobustZfIa", POWER_TASKS),
    "zf-ia": ("powers.zf_ia", "ZfIa", POWER_TASKS),
    "newton": ("powers.newton", "Newton", POWER_TASKS),
    "heap": ("pilots.heap", "Heap", PILOT_TASKS),
    "overlap": ("pilots.overlap", "Overlap", PILOT_TASKS),
}


class Predictor(Protocol):
    """Stable-Baselines3's `predict`."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Any, Any]: ...


@dataclass(frozen=True)
class PolicySource:
    """A policy that has been found, with its files read, but is not yet tied to an environment."""

    name: str
    build: Callable[[Any, int | None], Predictor]  # (env, seed)
    method: str = "classical"  # how it was made
    digest: str = ""  # of its files
    is_own_code: bool = False  # then it may take only one observation at a time, and may raise anything


def asker(policy: Predictor) -> Callable[..., tuple[Any, Any]]:
    """`predict`, given only those of Stable-Baselines3's keywords that it takes."""
    accepted = inspect.signature(policy.predict).parameters
    takes_all = any(parameter.kind is parameter.VAR_KEYWORD for parameter in accepted.values())

    def ask(observation: Any, **offered: Any) -> tuple[Any, Any]:
        keywords = {name: value for name, value in offered.items() if takes_all or name in accepted}
        answer = policy.predict(observation, **keywords)
        if not (isinstance(answer, tuple) and len(answer) == 2):
            raise UserError(f"predict() must return (action, state), not {type(answer).__name__}.")
        return answer

    return ask


def baselines_for(task: str) -> list[str]:
    return [name for name, (_, _, tasks) in BASELINES.items() if task in tasks]


def paper_baseline(task: str) -> str:
    return "heap" if task in PILOT_TASKS else "zf-ia"


def _baseline_class(name: str) -> Any:
    module, class_name, _ = BASELINES[name]
    return getattr(importlib.import_module(f"fdcf_gym.baselines.{module}"), class_name)


def _build_baseline(name: str, env: Any, seed: int | None) -> Any:
    return _baseline_class(name)(env, seed)


def _build_pair(pilots: str, powers: str, env: Any, seed: int | None) -> Any:
    policy = _build_baseline(powers, env, seed)
    policy.assign_pilots = _baseline_class(pilots).assign
    return policy


def _build_agent(loader: str, saved: Any, env: Any, seed: int | None) -> Any:
    return getattr(importlib.import_module("fdcf_gym.agents.loading"), loader)(saved, env, seed)


def _build_own(name: str, factory: Callable[..., Any], env: Any, seed: int | None) -> Any:
    takes_seed = "seed" in inspect.signature(factory).parameters
    policy = factory(env, seed=seed) if takes_seed else factory(env)
    if not callable(getattr(policy, "predict", None)):
        raise UserError(f"{name} must return an object with a predict() method, not {type(policy).__name__}.")
    return policy


def _find_run(name: str, folder: Path, task: str) -> PolicySource:
    require_extra("agents", f"The policy {name!r}")
    run = read_run(folder)
    if run.record["task"] != task:
        raise UserError(
            f"The agent {name!r} was trained for the task {run.record['task']!r}, not {task!r}. "
            f"Use it with that task, or train another with: fdcf train --task {task}"
        )
    return PolicySource(name, partial(_build_agent, "load_run", run), run.method, run.digest)


def find_policy(name: Any, task: str, objective: str, role: str = "policy") -> PolicySource:
    if isinstance(name, PolicySource):
        return name
    if not isinstance(name, str | os.PathLike):
        raise UserError(f"{role} must be a policy's name, a run's folder or 'module:factory', not {name!r}.")
    name = os.fspath(name)
    fitting = [*baselines_for(task), "pretrained"]
    pilots, _, powers = name.partition("+")
    if name == "pretrained":
        agents = importlib.util.find_spec("fdcf_gym.agents")
        assert agents and agents.origin
        folder = task if task != "power" or objective == "sum" else f"power-{objective}"
        return _find_run(name, Path(agents.origin).parent / "pretrained" / folder, task)
    if name in fitting:
        return PolicySource(name, partial(_build_baseline, name))
    if task == "joint" and pilots in ("heap", "overlap") and powers in baselines_for(task)[1:]:
        return PolicySource(name, partial(_build_pair, pilots, powers))
    if name in BASELINES:
        hint = f", or a pair such as '{name}+newton'" if task == "joint" else ""
        raise UserError(
            f"{role} {name!r} is for the tasks {', '.join(BASELINES[name][2])}, and cannot act in "
            f"{task!r}. Choose from: {', '.join(fitting)}{hint}."
        )
    if name and os.path.isdir(name):
        return _find_run(name, Path(name), task)
    if name.endswith(".zip") and os.path.isfile(name):
        require_extra("agents", f"The policy {name!r}")
        saved = read_zip(Path(name))
        return PolicySource(name, partial(_build_agent, "load_zip", saved), "user's", saved.digest)
    if is_import_name(name):
        build = partial(_build_own, name, import_callable(name))
        return PolicySource(name, build, "user's", source_digest(name), is_own_code=True)
    if os.sep in name or "/" in name or name.endswith(".zip"):
        raise UserError(f"{role} {name!r}: there is no such run folder. Give the --out folder of fdcf train.")
    try:
        check_choice(role, name, fitting)
    except UserError as error:
        raise UserError(f"{error} A run's folder or 'module:factory' works too.") from None
    raise AssertionError(name)


def make_policy(name: str | os.PathLike[str], env: Any, seed: int | None = None) -> Predictor:
    """A policy for `env`, with Stable-Baselines3's `predict`.

    Args:
        name: a baseline's name, "pretrained", a run's folder, a Stable-Baselines3 `.zip` (which runs
            pickled code), or "module:factory", where `factory(env)` returns an object with `predict`.
        env: an fdcf-gym environment: single, a Gymnasium vector or a Stable-Baselines3 `VecEnv`.
        seed: for policies that draw random numbers.
    """
    from fdcf_gym.policies.base import spaces_of

    spaces = spaces_of(env)
    return find_policy(name, spaces.task, spaces.scenario.objective).build(env, seed)
