"""The error for a user's mistake, and the checks that many modules share."""

import difflib
import importlib.util
import math
import numbers
import traceback
import warnings
from collections.abc import Iterable

_EXTRA_MODULES = {
    "agents": ("torch", "stable_baselines3"),
    "cluster": ("distributed",),
    "multiagent": ("pettingzoo",),
}


class UserError(ValueError):
    """A mistake that the user can mend. The command line prints it without a traceback."""


class MissingExtraError(UserError, ImportError):
    """An optional part was asked for, and is not installed."""


class UnexpectedKeywordError(UserError, TypeError):
    """An unknown keyword. It is a TypeError too, since a library may try a keyword and drop it on that."""


def warn(message: str) -> None:
    """Warn of something that works, but is probably not what the user meant."""
    warnings.warn(message, stacklevel=3)


def was_interrupted(error: BaseException | None) -> bool:
    """Whether Ctrl-C caused this error. numba turns one that lands in a kernel into a SystemError."""
    return error is not None and (isinstance(error, KeyboardInterrupt) or was_interrupted(error.__cause__))


def describe(error: BaseException) -> str:
    """An error from a user's own code in one line, with its place."""
    if isinstance(error, UserError):
        return str(error)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({frame.filename}, line {frame.lineno})."


def check_choice(what: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not among the choices, and suggest the nearest."""
    choices = list(choices)
    if isinstance(value, str) and value in choices:
        return
    nearest = difflib.get_close_matches(str(value).lower(), choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise UserError(f"Unknown {what} {value!r}.{hint} Choose from: {', '.join(choices)}.")


def checked_choice(what: str, value: object, choices: Iterable[str]) -> str:
    """`value` in lower case, if it is one of the lower-case `choices`. Anything else is refused."""
    choices = list(choices)
    if not (isinstance(value, str) and value.lower() in choices):
        check_choice(what, value, choices)
    return str(value.lower() if isinstance(value, str) else value)


def checked_switch(name: str, value: object) -> bool:
    """`value` as a bool. It may also be spelled as on the command line: true, false, 1 or 0."""
    spelling = str(value).lower()
    if spelling not in ("true", "false", "1", "0"):
        raise UserError(f"{name} must be True or False, not {value!r}.")
    return spelling in ("true", "1")


def checked_number(name: str, value: object, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise UserError(f"{name} must be a number, not {value!r}.")
    if not isinstance(value, int) and not math.isfinite(value):
        raise UserError(f"{name} must be finite, not {value}.")
    if value < low or not value <= high:
        raise UserError(f"{name} must be from {low:,} to {high:,}, not {value}.")
    return float(value)


def checked_count(name: str, value: object, low: int, high: int) -> int:
    number = checked_number(name, value, low, high)
    if not number.is_integer():
        raise UserError(f"{name} must be a whole number, not {value}.")
    return int(number)


def require_extra(extra: str, purpose: str) -> None:
    """Raise an error that says how to install the optional `extra`, if one of its modules is missing."""
    missing = [name for name in _EXTRA_MODULES[extra] if importlib.util.find_spec(name) is None]
    if missing:
        raise MissingExtraError(
            f"{purpose} needs the extra '{extra}' ({', '.join(missing)} not found). "
            f'In a clone of fdcf-gym, run: pip install ".[{extra}]"'
        )
