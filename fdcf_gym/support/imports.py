"""A user's own function, named as `module:name`."""

import importlib
import os
import re
import sys
import sysconfig
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from types import ModuleType

from fdcf_gym.support.errors import UserError
from fdcf_gym.support.files import digest

_LIBRARIES = ("fdcf_gym", "gymnasium", "stable_baselines3", "sb3_contrib", "__main__", "__mp_main__")


def own_modules() -> list[ModuleType]:
    """The user's modules: those loaded but not installed. They may have changed since their import."""
    installed = tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))
    return [
        module
        for name, module in list(sys.modules.items())
        if isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str)
        and os.path.isabs(file)
        and file.endswith(".py")  # Windows keeps Python's compiled modules outside those folders
        and not (file.startswith(installed) or "site-packages" in file or "dist-packages" in file)
        and name.partition(".")[0] not in _LIBRARIES
        and module.__name__ == name
    ]


def is_import_name(text: str) -> bool:
    return re.fullmatch(r"[^\W\d][\w.]*:[^\W\d][\w.]*", text) is not None


def import_callable(name: str) -> Callable[..., object]:
    """Import the function or class that `module:name` names."""
    module_name, _, attribute = name.partition(":")
    if module_name.endswith(".py") and os.path.isfile(module_name):
        raise UserError(f"Name a module without its .py, as in '{module_name[:-3]}:{attribute}'.")
    # `python` finds modules in the working folder and an installed command does not; users expect both to.
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        importlib.invalidate_caches()
        imported: object = reduce(getattr, attribute.split("."), importlib.import_module(module_name))
    except Exception as error:
        raise UserError(
            f"Cannot load {name!r}: {type(error).__name__}: {error}. The module must be installed, "
            "or lie in the working folder."
        ) from error
    if not callable(imported):
        raise UserError(f"{name!r} is of type {type(imported).__name__}, but must be a function or a class.")
    return imported


def source_digest(name: str) -> str:
    """A hash of the source file of the module in `module:name`, so that an edit is noticed."""
    file = Path(getattr(sys.modules[name.partition(":")[0]], "__file__", None) or "")
    return digest(file.read_bytes()) if file.is_file() else ""
