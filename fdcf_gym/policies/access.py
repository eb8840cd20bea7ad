"""Reaching the bare environments inside whatever a user holds: wrappers, vectors, other processes."""

import pickle
import re
from types import SimpleNamespace
from typing import Any

import numpy as np

from fdcf_gym.policies.source import Env
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.spaces import Described, TaskSpaces

# Where the inner layer is kept by most wrappers, a VecEnv's, PettingZoo's converters, and our two adapters.
_LINKS = ("env", "venv", "aec_env", "batch", "_env")


def inner_layers(env: Env) -> list[Env]:
    """The layers directly inside this one: one for a wrapper, several for a vector, none for a bare env."""
    attributes = {} if isinstance(env, Described) else getattr(env, "__dict__", {})
    if "envs" in attributes:
        return list(attributes["envs"])
    return [attributes[link] for link in _LINKS if link in attributes][:1]


def layers(env: Env) -> list[Env]:
    """Every wrapper, vector and bare environment of `env` in this process, outermost first."""
    return [env, *(layer for inner in inner_layers(env) for layer in layers(inner))]


def is_remote(layer: Env) -> bool:
    """Whether this layer is a vector whose environments run in other processes."""
    return not {"remotes", "parent_pipes"}.isdisjoint(getattr(layer, "__dict__", {}))


def call_remote(layer: Env, method: str, *arguments: object) -> list[Any]:
    return list((layer.env_method if hasattr(layer, "env_method") else layer.call)(method, *arguments))


def from_each(env: Env, name: str) -> list[Any]:
    """An attribute of each bare environment, single or batched; a method is called."""
    values = []
    for layer in layers(env):
        if isinstance(layer, Described):
            values.append(layer.value_of(name))
        elif is_remote(layer):
            values += map(pickle.loads, call_remote(layer, "packed_value_of", name))
    return values


def library_name(layer: Env) -> str:
    """The layer's class name if it is Gymnasium's, Stable-Baselines3's or ours, and unpatched; else ''."""
    is_from_library = type(layer).__module__.startswith(("gymnasium.", "stable_baselines3.", "fdcf_gym."))
    is_patched = not {"step", "reset"}.isdisjoint(getattr(layer, "__dict__", {}))
    return type(layer).__name__ if is_from_library and not is_patched else ""


def remote_wrappers(layer: Env) -> set[str]:
    """The names of the wrappers in other processes, parsed from their `str`."""
    pairs = zip(call_remote(layer, "__str__"), from_each(layer, "__str__"), strict=True)
    return {name for whole, inner in pairs for name in re.split("[<>]", whole.replace(inner, "")) if name}


def bare(env: Env) -> Env:
    """The bare environments in this process, for a policy's pickle: many wrappers do not pickle."""
    bare_envs = [layer for layer in layers(env) if isinstance(layer, Described)]
    return env if isinstance(env, Described) else SimpleNamespace(envs=bare_envs)


def single_space(env: Env, kind: str) -> Any:
    """The "observation" or "action" space of one environment, as the outermost layer shows it."""
    # A VecEnv's spaces are one environment's already, and it would pass the question on inward.
    prefix = "" if hasattr(env, "env_method") or not hasattr(env, f"single_{kind}_space") else "single_"
    return getattr(env, f"{prefix}{kind}_space", None)


def spaces_of(env: Env) -> TaskSpaces:
    """The `TaskSpaces` of the bare environment."""
    spaces: list[TaskSpaces] = from_each(env, "task_spaces")
    return spaces[0] if spaces else TaskSpaces.of(single_space(env, "observation"))


def threads_of(env: Env) -> int:
    """The threads that a policy may use: as many as a native vector in this process steps on."""
    return max(
        (getattr(layer, "threads", 1) for layer in layers(env) if isinstance(layer, Described)), default=1
    )


def knowledge_of(env: Env) -> list[Arrays]:
    """The `knowledge()` of every network in `env`, in one flat list."""
    answers = from_each(env, "knowledge")  # a dict from a single environment, a list from a batch
    return [known for answer in answers for known in ([answer] if isinstance(answer, dict) else answer)]


def is_current(env: Env, observations: Array) -> bool:
    """Whether these are the observations that the bare environments show now."""
    current = from_each(env, "current_observations")
    if not current or any(batch is None for batch in current):
        return False
    # A pickled observation may come from other versions of the libraries, which round differently.
    return same(observations, np.concatenate(current), atol=1e-4)


def same(array: Array, batch: Array, atol: float = 1e-6) -> bool:
    """Whether two arrays are equal up to rounding. `array` may lack the axis of a batch of one."""
    return array.size == batch.size and np.allclose(array.reshape(batch.shape), batch, rtol=1e-5, atol=atol)
