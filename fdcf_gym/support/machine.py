"""What a result was made on: this package's version, its libraries', and the hardware."""

import contextlib
import os
import platform
import re
import time
from importlib import metadata
from pathlib import Path

VERSION = "0.4.0"
_LIBRARIES = ("numpy", "scipy", "numba", "gymnasium", "cvxpy", "clarabel", "torch", "stable-baselines3")


def versions() -> dict[str, str]:
    by_name = {"fdcf-gym": VERSION, "python": platform.python_version()}
    for library in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            by_name[library] = metadata.version(library)
    return by_name


def on_windows() -> bool:
    return platform.system() == "Windows"


def peak_memory_mb() -> float:
    """The most resident memory that this process has held so far, in MB."""
    if on_windows():
        import psutil  # installed only there

        return float(psutil.Process().memory_info().peak_wset) / 1e6
    with contextlib.suppress(OSError, IndexError):  # Linux carries the parent's peak over into getrusage
        return int(re.findall(rb"VmHWM:\s*(\d+)", Path("/proc/self/status").read_bytes())[0]) * 1024 / 1e6
    import resource  # Windows has none

    unit_bytes = 1 if platform.system() == "Darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit_bytes / 1e6


def wait_for_parent_to_end(parent: int) -> None:
    if on_windows():  # there, getppid() goes on giving a dead parent's id
        import psutil

        with contextlib.suppress(psutil.NoSuchProcess):
            psutil.Process(parent).wait()
    else:
        while os.getppid() == parent:
            time.sleep(0.2)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def machine() -> str:
    name = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, IndexError):
        name = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    return f"{usable_cores()} cores of {name}, with Python {platform.python_version()}"
