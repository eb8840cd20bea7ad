"""An environment's spec that goes to JSON, as Minari stores it, whatever form its settings were given in."""

import os
from collections.abc import Mapping
from dataclasses import fields, replace
from enum import Enum
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from fdcf_gym.policies.source import PolicySource
from fdcf_gym.scenario import FIELD_NAMES, Scenario
from fdcf_gym.scenario.channels import ChannelFunction
from fdcf_gym.scenario.functions import named_function
from fdcf_gym.scenario.gains import Gains
from fdcf_gym.scenario.layout import Layout
from fdcf_gym.scenario.path_loss import PathLoss
from fdcf_gym.support.copies import ByValue
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.imports import import_callable, is_import_name


class Spec(EnvSpec):
    def to_json(self) -> str:
        given = dict(self.kwargs)
        if isinstance(scenario := given.get("scenario"), Scenario):
            given = {name: getattr(scenario, name) for name in FIELD_NAMES} | given | {"scenario": None}
        return EnvSpec.to_json(replace(self, kwargs=_plain(given)))

    def __getstate__(self) -> dict[str, object]:
        carried = {name: ByValue(each) for name, each in self.kwargs.items() if callable(each)}
        return vars(self) | {"kwargs": self.kwargs | carried}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EnvSpec) and vars(self) == vars(other)


def _plain(value: Any) -> Any:
    if isinstance(value, ChannelFunction):
        return _function_name("channels", value.function)
    if isinstance(value, Gains | Layout):
        if os.path.isfile(value.name):
            return value.name
        if isinstance(value, Layout):
            return _plain(value.positions)
        return {
            name: _plain({"real": array.real, "imag": array.imag} if np.iscomplexobj(array) else array)
            for name, array in value.as_arrays().items()
        }
    if isinstance(value, PolicySource):
        return value.name
    if isinstance(value, Mapping):
        return {
            name: _function_name(name, each) if callable(each) else _plain(each)
            for name, each in value.items()
        }
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple) or hasattr(value, "__array__") or hasattr(value, "toarray"):
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
        return (np.stack([array.real, array.imag], -1) if np.iscomplexobj(array) else array).tolist()
    return value


def _function_name(setting: str, given: object) -> str:
    if isinstance(given, PathLoss) and given.is_built_in:
        return given.name
    named = named_function(setting, given)
    name, function = (
        (given.name, given.function) if isinstance(given, PathLoss) else (str(named), named.function)
    )
    if not is_import_name(name) or import_callable(name) != function:
        raise UserError(
            f"JSON cannot hold {setting} {name}. Define it at the top of a module, so that "
            "'module:function' names it."
        )
    return name


class KeepsSpec:
    """Gymnasium sets `spec` after it has built the environment."""

    @property
    def spec(self) -> EnvSpec | None:
        spec: EnvSpec | None = vars(self).get("spec")
        return spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        names = (each.name for each in fields(EnvSpec) if each.init)
        vars(self)["spec"] = own = spec and Spec(**{name: getattr(spec, name) for name in names})
        if own:  # a mapping that was given may be an open file, or hold what is no array
            read = {name: getattr(vars(self)["settings"].scenario, name) for name in ("gains", "channels")}
            mappings = {name: given for name, given in own.kwargs.items() if isinstance(given, Mapping)}
            own.kwargs = own.kwargs | {
                name: read.get(name) or dict(given) for name, given in mappings.items()
            }
