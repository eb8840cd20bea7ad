"""A user's own function, named as `module:name`."""

import importlib
import os
import re
import sys
from collections.abc import Callable
from functools import reduce
from typing import Any

from fdcf_gym._errors import UserError


def is_import_name(text: str) -> bool:
    return re.fullmatch(r"[^\W\d][\w.]*:[^\W\d][\w.]*", text) is not None


def import_callable(name: str) -> Callable[..., Any]:
    module_name, _, attribute = name.partition(":")
    # `python` finds modules in the working folder and an installed command does not; users expect both to.
    sys.path.append(os.getcwd())
    try:
        importlib.invalidate_caches()
        found: Any = reduce(getattr, attribute.split("."), importlib.import_module(module_name))
    except Exception as error:
        raise UserError(
            f"Cannot load {name!r}: {type(error).__name__}: {error}. The module must be installed, "
            "or lie in the working folder."
        ) from error
    finally:
        sys.path.pop(len(sys.path) - 1 - sys.path[::-1].index(os.getcwd()))
    if not callable(found):
        raise UserError(f"{name!r} is of type {type(found).__name__}, but must be a function or a class.")
    function: Callable[..., Any] = found
    return function
