"""What a job is, wherever it runs."""

from collections.abc import Callable
from contextvars import ContextVar
from types import ModuleType
from typing import TypeAlias, TypeVar

import cloudpickle

from fdcf_gym.support.files import Save

Result = TypeVar("Result")
# A job holds all its input, and stores its output through `save`, so it needs no disk of its own.
Job: TypeAlias = Callable[[Save], Result]
# From the name of a job that was cut short, to one that goes on from what it saved.
Restart: TypeAlias = Callable[[str], Job[Result]]

STILL_WANTED: ContextVar[Callable[[], bool]] = ContextVar("still_wanted", default=lambda: True)


class Abandoned(BaseException):
    """Nobody waits for this job any more. Like Ctrl-C, it passes through `except Exception`."""


def stop_if_abandoned() -> None:
    """Raise `Abandoned` if nobody waits for this job. Long jobs call it often: Dask cannot end them."""
    if not STILL_WANTED.get()():
        raise Abandoned


def pack_with_code(job: Job[object], modules: list[ModuleType]) -> bytes:
    """Pickle a job with the code of these modules, since a worker may lack them or have older ones."""
    registered = cloudpickle.list_registry_pickle_by_value()
    added = [module for module in modules if module.__name__ not in registered]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(job))
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
