"""The one way to spread jobs: in this process, over joblib's processes, or over a Dask cluster."""

import contextlib
import itertools
import os
import signal
import sys
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import ModuleType

import cloudpickle
import joblib

from fdcf_gym.jobs.job import Job, Restart, Result, pack_with_code
from fdcf_gym.support.errors import UserError, checked_count, require_extra
from fdcf_gym.support.files import Save, write_atomically
from fdcf_gym.support.imports import own_modules
from fdcf_gym.support.machine import wait_for_parent_to_end

_LOADS = itertools.count()


@dataclass(frozen=True)
class Workers:
    """Where jobs run: in `count` processes on this machine, or on the Dask cluster at `scheduler`."""

    count: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        checked_count("--workers", self.count, 1, 1024)
        if self.scheduler is not None:
            require_extra("cluster", "--scheduler")
            if self.count != 1:
                raise UserError("Give --workers or --scheduler, not both: a cluster has its own workers.")

    def run(
        self, jobs: Mapping[str, Job[Result]], folder: Path, restart: Restart[Result] | None = None
    ) -> Iterator[tuple[str, Result]]:
        """Each job's name and result, as they finish. What they save goes into `folder`.

        On a cluster, a job whose worker is lost goes on as `restart(name)`, or else begins again.
        """
        save = partial(_save_into, folder.resolve())
        if self.scheduler is not None and jobs:
            from fdcf_gym.jobs.cluster import run_on_cluster

            return run_on_cluster(self.scheduler, jobs, save, restart or jobs.__getitem__)
        if min(self.count, len(jobs)) > 1:
            return _run_in_processes(min(self.count, len(jobs)), jobs, save)
        return ((name, job(save)) for name, job in jobs.items())


def _save_into(folder: Path, name: str, content: bytes) -> None:
    write_atomically(folder / name, content)


def _start_worker(parent: int, working_folder: str, code_version: object) -> None:
    """Set up a worker process.

    `code_version` is not read: joblib keeps its workers from call to call, unless these arguments change.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C too, and ends its workers
    # Standard output is for results alone. On Windows, a console's stream breaks when its descriptor changes,
    # and a program with no console has no descriptors.
    sys.stdout = sys.stderr
    with contextlib.suppress(OSError):
        os.dup2(2, 1)
    sys.path.append(working_folder)

    def end_with_parent() -> None:
        wait_for_parent_to_end(parent)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


def _code_version(modules: list[ModuleType]) -> list[tuple[str, int]]:
    """A value that changes when one of these modules is reloaded, which gives the module a new spec."""
    return [
        (module.__name__, vars(module.__spec__).setdefault("_fdcf_load", next(_LOADS)))
        for module in modules
        if module.__spec__
    ]


def _pack(job: Job[object], modules: list[ModuleType]) -> bytes:
    try:
        return pack_with_code(job, modules)
    except Exception:  # such as for a lock among a module's globals; the workers then import its file
        return pack_with_code(job, [])


def _run_packed(name: str, packed: bytes, save: Save) -> tuple[str, object]:
    return name, cloudpickle.loads(packed)(save)


def _run_in_processes(
    count: int, jobs: Mapping[str, Job[Result]], save: Save
) -> Iterator[tuple[str, Result]]:
    modules = own_modules()
    parallel = joblib.Parallel(
        count,
        return_as="generator_unordered",
        batch_size=1,
        initializer=_start_worker,
        initargs=(os.getpid(), os.getcwd(), _code_version(modules)),
    )
    calls = (joblib.delayed(_run_packed)(name, _pack(job, modules), save) for name, job in jobs.items())
    try:
        yield from parallel(calls)
    except BrokenExecutor:
        raise UserError(
            "A worker process died; it may have run out of memory. Finished work is saved: "
            "run the same command with --resume."
        ) from None
