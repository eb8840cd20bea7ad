"""What the settings that take a user's function share: naming it, copying it, and comparing two."""

import copy
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Self

import numpy as np

from fdcf_gym.inputs.local_function import is_local_function, local_beams
from fdcf_gym.support.copies import ByValue
from fdcf_gym.support.errors import UserError, checked_choice
from fdcf_gym.support.imports import import_callable, is_import_name


class NamedFunction(str):
    """A function's name, "module:function", which carries the function.

    So a copy or a worker does not import the name again, and find another version of the module.
    """

    function: Callable[..., Any]

    def __new__(cls, name: str, function: Callable[..., Any]) -> Self:
        named = super().__new__(cls, name)
        named.function = function
        return named

    def __reduce__(self) -> tuple[Any, ...]:
        return NamedFunction, (str(self), ByValue(self.function))


def is_function(value: object) -> bool:
    """Whether a setting's value is a function, or a function's name as "module:function"."""
    is_named = isinstance(value, NamedFunction) or (isinstance(value, str) and is_import_name(value))
    return is_named or callable(value)


def named_function(setting: str, value: object) -> NamedFunction:
    """A `NamedFunction` from a function or from its name. `setting` is for the error message."""
    if isinstance(value, NamedFunction):
        return value
    if isinstance(value, str) and is_import_name(value):
        return NamedFunction(value, import_callable(value))
    if not callable(value):
        raise UserError(f"{setting} must be a function, or its name as 'module:function', not {value!r}.")
    name = f"{getattr(value, '__module__', '')}:{getattr(value, '__qualname__', type(value).__name__)}"
    return NamedFunction(name, value)


def checked_name_or_function(setting: str, value: object, names: tuple[str, ...]) -> object:
    """One of the built-in `names`, a function as it was given, or a function's name with that function."""
    if is_function(value):
        return value if callable(value) else named_function(setting, value)
    try:
        return checked_choice(setting, value, names)
    except UserError as error:
        raise UserError(f"{error} A function, or its name as 'module:function', works too.") from None


def _are_alike(first: Any, second: Any) -> bool:
    """Whether two results, which may be nested, agree to a relative 1e-6."""
    if isinstance(first, Mapping):
        return first.keys() == second.keys() and all(_are_alike(first[key], second[key]) for key in first)
    if isinstance(first, tuple | list):
        return len(first) == len(second) and all(map(_are_alike, first, second))
    if np.ndim(first) == np.ndim(second) == 0:  # far quicker for a reward
        return bool(first == second or abs(first - second) <= 1e-6 * abs(second))
    return bool(np.allclose(first, second, rtol=1e-6, atol=0, equal_nan=True))


def _call_both(setting: str, played: NamedFunction, expected: NamedFunction, *arguments: object) -> Any:
    """The result of `played`, after checking that `expected` gives the same."""
    # Either may change its arguments, or draw from a generator among them.
    wanted = expected.function(*map(_copied, arguments))
    if not _are_alike(result := played.function(*arguments), wanted):
        raise UserError(
            f"This environment's {setting} differs from the comparison's, {expected}, on a block that was "
            f"played, so the scores could not be compared. Give all environments the same {setting}."
        )
    return result


def _copied(argument: Any) -> Any:
    if isinstance(argument, dict):  # far quicker than a deep copy
        return {name: copy.copy(value) for name, value in argument.items()}
    return copy.deepcopy(argument) if isinstance(argument, np.ndarray | np.random.Generator) else argument


def checked_against(setting: str, played: NamedFunction, expected: NamedFunction) -> NamedFunction:
    """`played`, made to raise at any call whose result is not that of `expected`."""
    is_local = is_local_function(played.function)
    if is_local != is_local_function(expected.function):
        raise UserError(
            f"Of {played} and {expected}, only one makes local beams, so the scores could not be compared. "
            f"Give all environments the same {setting}, or add vary=[{setting!r}]."
        )
    both = partial(_call_both, setting, played, expected)
    return NamedFunction(played, local_beams(both) if is_local else both)
