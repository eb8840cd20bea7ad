"""What a result was made on: this package's version, its libraries', and the hardware."""

import contextlib
import os
import platform
import re
from importlib import metadata
from pathlib import Path

VERSION = "0.1.0"
_LIBRARIES = ("numpy", "scipy", "numba", "gymnasium", "cvxpy", "clarabel", "torch", "stable-baselines3")


def versions() -> dict[str, str]:
    found = {"fdcf-gym": VERSION, "python": platform.python_version()}
    for library in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[library] = metadata.version(library)
    return found


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def machine() -> str:
    name = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, IndexError):
        name = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    return f"{usable_cores()} cores of {name}, with Python {platform.python_version()}"
