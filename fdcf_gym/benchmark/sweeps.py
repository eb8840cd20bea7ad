"""A sweep: the same comparison at each value of a setting. `sweep=` and `--sweep` both go through here."""

import os
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from fdcf_gym.envs.settings import Settings
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.types import Record


class Sweep(NamedTuple):
    key: str  # one setting, or several joined by "+"
    values: list[Hashable]  # as tables and files show them
    arguments: list[object] | None = None  # what the setting is given for each value, if not the value itself

    @property
    def settings(self) -> list[str]:
        return [name.strip() for name in self.key.split("+")]

    def changes(self) -> dict[Hashable, Record]:
        """For each value, the settings that it replaces."""
        pairs = zip(self.values, self.arguments or self.values, strict=True)
        return {value: dict.fromkeys(self.settings, argument) for value, argument in pairs}

    def record(self) -> Record:
        """The sweep as results hold it. Where the values are labels, `arguments` has what they stand for."""
        arguments = [_shown(argument) for argument in self.arguments or ()]
        labelled = {"arguments": arguments} if arguments and arguments != self.values else {}
        return {"key": self.key, "values": self.values} | labelled


def _shown(value: object) -> Hashable:
    """A value as a table and JSON can hold it."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return tuple(map(_shown, value))
    if value is None or isinstance(value, int | float):
        return value
    if isinstance(value, str | os.PathLike):
        return str(value)
    return str(getattr(value, "__name__", type(value).__name__))


def parse_sweep(sweep: object) -> Sweep:
    """The `Sweep` that the argument `sweep` of `compare` describes."""
    if not (isinstance(sweep, Mapping) and len(sweep) == 1):
        raise UserError(
            "sweep takes one setting with its values, such as {'num_aps': [16, 32]}. To move two settings "
            "together, write {'num_dl+num_ul': [5, 10]}."
        )
    ((key, values),) = sweep.items()
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise UserError(f"sweep takes a list of values, such as {{{key!r}: [{values!r}]}}.")
    names = list(values)
    arguments = list(values.values()) if isinstance(values, Mapping) else names
    shown = [_shown(name) for name in names]
    if not shown or len(set(shown)) < len(shown):
        raise UserError(
            f"The sweep of {key} has no value, or a repeated one. Give each once. If two functions have the "
            f"same name, label them: {{{key!r}: {{'first': f, 'second': g}}}}."
        )
    return Sweep(
        str(key), shown, [value.item() if isinstance(value, np.generic) else value for value in arguments]
    )


def swept_settings(sweep: Sweep, with_changes: Callable[..., Settings]) -> dict[Hashable, Settings]:
    """The settings at each value. `with_changes` takes the swept settings as keywords."""
    cases = {value: with_changes(**changes) for value, changes in sweep.changes().items()}
    for settings in cases.values():
        for supplied in settings.scenario.own_network:
            if fixed := set(sweep.settings) & set(supplied.counts):
                raise UserError(f"{supplied.name} fixes {fixed.pop()}, so it cannot be swept.")
    check_same_columns(cases.values())
    return cases


def check_same_columns(cases: Iterable[Settings]) -> None:
    if len({case.spaces.scenario.has_traffic for case in cases}) > 1:
        raise UserError(
            "Results with and without traffic have other columns. Benchmark objective=deadline apart."
        )
