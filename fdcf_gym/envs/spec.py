"""An environment's spec that goes to JSON, as Minari stores it, whatever form its settings were given in."""

import os
from collections.abc import Mapping
from dataclasses import fields, replace
from enum import Enum
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from fdcf_gym.inputs.channels import ChannelFunction
from fdcf_gym.inputs.functions import named_function
from fdcf_gym.inputs.gains import Gains
from fdcf_gym.inputs.layout import Layout
from fdcf_gym.inputs.path_loss import PathLoss
from fdcf_gym.inputs.radio_map import RadioMap
from fdcf_gym.inputs.routes import Routes
from fdcf_gym.policies.source import PolicySource
from fdcf_gym.scenario import FIELD_NAMES, Scenario
from fdcf_gym.scenario.scenario_file import SCENARIO_FORMAT
from fdcf_gym.support.copies import ByValue
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.imports import import_callable, is_import_name


class Spec(EnvSpec):
    """Gymnasium's `EnvSpec`, extended to settings that hold arrays, paths or functions."""

    def to_json(self) -> str:
        keywords = dict(self.kwargs)
        if isinstance(scenario := keywords.get("scenario"), Scenario):
            keywords["scenario"] = {"format": SCENARIO_FORMAT} | {
                name: getattr(scenario, name) for name in FIELD_NAMES
            }
        return EnvSpec.to_json(replace(self, kwargs=_plain(keywords)))

    def __getstate__(self) -> dict[str, object]:
        functions = {name: ByValue(value) for name, value in self.kwargs.items() if callable(value)}
        return vars(self) | {"kwargs": self.kwargs | functions}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EnvSpec) and vars(self) == vars(other)


def _plain(value: Any) -> Any:
    """A setting's value as JSON can hold it, and as `gym.make` can read it back."""
    if isinstance(value, ChannelFunction):
        return _function_name("channels", value.function)
    if isinstance(value, Gains | Layout | RadioMap):
        if os.path.isfile(value.name):
            return value.name
        if isinstance(value, Layout):
            return _plain(value.positions)
        return {
            name: _plain({"real": array.real, "imag": array.imag} if np.iscomplexobj(array) else array)
            for name, array in value.as_arrays().items()
        }
    if isinstance(value, Routes):
        return [route.tolist() for route in value.as_list()]
    if isinstance(value, list | tuple) and value and np.ndim(value[0]) == 2:  # routes of several lengths
        return list(map(_plain, value))
    if isinstance(value, PolicySource):
        return value.name
    if isinstance(value, Mapping):
        return {
            name: _function_name(name, item) if callable(item) else _plain(item)
            for name, item in value.items()
        }
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple) or hasattr(value, "__array__") or hasattr(value, "toarray"):
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
        return (np.stack([array.real, array.imag], -1) if np.iscomplexobj(array) else array).tolist()
    return value


def _function_name(setting: str, value: object) -> str:
    """The name by which a function can be imported again. A function that has none is refused."""
    if isinstance(value, PathLoss) and value.is_built_in:
        return value.name
    named = named_function(setting, value)
    name, function = (
        (value.name, value.function) if isinstance(value, PathLoss) else (str(named), named.function)
    )
    if not is_import_name(name) or import_callable(name) != function:
        raise UserError(
            f"JSON cannot hold {setting} {name}. Define it at the top of a module, so that "
            "'module:function' names it."
        )
    return name


class KeepsSpec:
    """A mixin that turns the `spec` that Gymnasium sets on a finished environment into a `Spec`."""

    @property
    def spec(self) -> EnvSpec | None:
        spec: EnvSpec | None = vars(self).get("spec")
        return spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        names = (entry.name for entry in fields(EnvSpec) if entry.init)
        vars(self)["spec"] = converted = spec and Spec(**{name: getattr(spec, name) for name in names})
        if converted:  # a mapping that was given may be an open file, or hold what is no array
            loaded = {
                name: getattr(vars(self)["settings"].scenario, name)
                for name in ("gains", "channels", "radio_map")
            }
            mappings = {name: value for name, value in converted.kwargs.items() if isinstance(value, Mapping)}
            converted.kwargs = converted.kwargs | {
                name: loaded.get(name) or dict(value) for name, value in mappings.items()
            }
