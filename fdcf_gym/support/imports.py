"""A user's own function, named as `module:name`."""

import importlib
import os
import re
import sys
import sysconfig
from collections.abc import Callable
from functools import reduce
from pathlib import Path

from fdcf_gym.support.errors import UserError
from fdcf_gym.support.files import digest

OWN_MODULES: set[str] = set()  # those that a user named, with their imports, and that are not installed


def _note_own_modules(names: set[str]) -> None:
    installed = (sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"), sysconfig.get_path("platlib"))
    for name in names:
        file = getattr(sys.modules.get(name), "__file__", None)
        if (
            file
            and os.path.isabs(file)
            and file.endswith(".py")  # Windows keeps Python's compiled modules outside these folders
            and not any(map(Path(file).is_relative_to, installed))
            and not name.startswith("fdcf_gym")
        ):
            OWN_MODULES.add(name)


def is_import_name(text: str) -> bool:
    return re.fullmatch(r"[^\W\d][\w.]*:[^\W\d][\w.]*", text) is not None


def import_callable(name: str) -> Callable[..., object]:
    module_name, _, attribute = name.partition(":")
    # `python` finds modules in the working folder and an installed command does not; users expect both to.
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    loaded_before = set(sys.modules) - {module_name}
    try:
        importlib.invalidate_caches()
        found: object = reduce(getattr, attribute.split("."), importlib.import_module(module_name))
    except Exception as error:
        raise UserError(
            f"Cannot load {name!r}: {type(error).__name__}: {error}. The module must be installed, "
            "or lie in the working folder."
        ) from error
    if not callable(found):
        raise UserError(f"{name!r} is of type {type(found).__name__}, but must be a function or a class.")
    _note_own_modules(set(sys.modules) - loaded_before)
    return found


def source_digest(name: str) -> str:
    """Of the module that `name` was imported from, so that an edit is noticed."""
    file = Path(getattr(sys.modules[name.partition(":")[0]], "__file__", None) or "")
    return digest(file.read_bytes()) if file.is_file() else ""
