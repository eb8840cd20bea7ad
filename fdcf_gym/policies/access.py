"""Reaching the bare environments inside whatever a user holds: wrappers, vectors, other processes."""

import pickle
import re
from types import SimpleNamespace
from typing import Any

import numpy as np

from fdcf_gym.policies.source import Env
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.spaces import Described, TaskSpaces

# Where a layer keeps the next: most wrappers, a VecEnv's, PettingZoo's converters, and our two adapters.
_LINKS = ("env", "venv", "aec_env", "batch", "_env")


def inner_layers(env: Env) -> list[Env]:
    own = {} if isinstance(env, Described) else getattr(env, "__dict__", {})
    return list(own["envs"]) if "envs" in own else [own[link] for link in _LINKS if link in own][:1]


def layers(env: Env) -> list[Env]:
    """All that is in this process, each before those inside it."""
    return [env, *(layer for inner in inner_layers(env) for layer in layers(inner))]


def is_remote(layer: Env) -> bool:
    """Whether it holds environments in other processes."""
    return not {"remotes", "parent_pipes"}.isdisjoint(getattr(layer, "__dict__", {}))


def call_remote(layer: Env, method: str, *arguments: object) -> list[Any]:
    return list((layer.env_method if hasattr(layer, "env_method") else layer.call)(method, *arguments))


def from_each(env: Env, name: str) -> list[Any]:
    """An attribute of each bare environment, single or batched; a method is called."""
    found = []
    for layer in layers(env):
        if isinstance(layer, Described):
            found.append(layer.value_of(name))
        elif is_remote(layer):
            found += map(pickle.loads, call_remote(layer, "packed_value_of", name))
    return found


def library_name(layer: Env) -> str:
    """The name of the layer's class if it comes from a library that we know, and else nothing."""
    is_known = type(layer).__module__.startswith(("gymnasium.", "stable_baselines3.", "fdcf_gym."))
    is_patched = not {"step", "reset"}.isdisjoint(getattr(layer, "__dict__", {}))
    return type(layer).__name__ if is_known and not is_patched else ""


def remote_wrappers(layer: Env) -> set[str]:
    """The names of the wrappers in other processes, which tell no more of themselves than their `str`."""
    pairs = zip(call_remote(layer, "__str__"), from_each(layer, "__str__"), strict=True)
    return {name for whole, inner in pairs for name in re.split("[<>]", whole.replace(inner, "")) if name}


def bare(env: Env) -> Env:
    """What a policy's copy takes along: no wrappers, since many do not pickle, and no other processes."""
    found = [layer for layer in layers(env) if isinstance(layer, Described)]
    return env if isinstance(env, Described) else SimpleNamespace(envs=found)


def single_space(env: Env, kind: str) -> Any:
    """The "observation" or "action" space of one environment, as the outermost layer shows it."""
    # A VecEnv's spaces are one environment's already, and it would pass the question on inward.
    prefix = "" if hasattr(env, "env_method") or not hasattr(env, f"single_{kind}_space") else "single_"
    return getattr(env, f"{prefix}{kind}_space", None)


def spaces_of(env: Env) -> TaskSpaces:
    """Those of the bare environment."""
    found: list[TaskSpaces] = from_each(env, "task_spaces")
    return found[0] if found else TaskSpaces.of(single_space(env, "observation"))


def threads_of(env: Env) -> int:
    """How many a batch of decisions may use: as many as a native batch in this process steps on."""
    return max(
        (getattr(layer, "threads", 1) for layer in layers(env) if isinstance(layer, Described)), default=1
    )


def knowledge_of(env: Env) -> list[Arrays]:
    return [each for own in from_each(env, "knowledge") for each in ([own] if isinstance(own, dict) else own)]


def is_current(env: Env, observations: Array) -> bool:
    """Whether these are the observations that the bare environments show now."""
    now = from_each(env, "current_observations")
    if not now or any(each is None for each in now):
        return False
    return same(observations, np.concatenate(now))


def same(given: Array, batch: Array) -> bool:
    """Equal but for rounding, where a batch of one may have lost its axis."""
    return given.size == batch.size and np.allclose(given.reshape(batch.shape), batch, rtol=1e-5, atol=1e-6)
