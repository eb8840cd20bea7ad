"""A Dask worker's side of a job.

Dask may start a task again with its first arguments, even while the first start still runs. So a task carries
only a name: each attempt asks the command for the job as it stands now, and signs all that it sends back.
"""

import contextlib
import threading
import time
import uuid
from collections.abc import Callable
from enum import IntEnum

import cloudpickle
from distributed import Queue, get_worker
from distributed.worker import WORKER_ANY_RUNNING

from fdcf_gym.jobs.job import STILL_WANTED, Abandoned, stop_if_abandoned
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.machine import VERSION

POLL_S = 0.02
_ONE_AT_A_TIME = threading.Lock()  # jobs set the random seed and thread count of their whole process


class News(IntEnum):
    """The kind of a message to the command: (news, job's name, attempt's id, file's name, content)."""

    BEGUN = 0
    SAVED = 1
    FINISHED = 2


def _watch_task() -> Callable[[], bool]:
    """A function that tells whether the current Dask task is still wanted.

    The scheduler cancels the tasks of a client that has left or died, but their threads run on.
    """
    worker = get_worker()
    task = worker.state.tasks.get(worker.get_current_task())
    return lambda: task is not None and task.state != "cancelled" and worker.status in WORKER_ANY_RUNNING


def _run(name: str, outbox: Queue, inbox: Queue) -> None:
    """Ask the command for the job, run it, and send back its files and its result.

    `inbox` is named by the attempt's id. It gets the job, and later "stop" if another attempt takes over.
    """

    def send(news: News, file: str = "", content: bytes = b"") -> None:
        stop_if_abandoned()
        outbox.put((int(news), name, inbox.name, file, content))

    def save(file: str, content: bytes) -> None:
        if inbox.qsize():
            raise Abandoned
        send(News.SAVED, file, content)

    send(News.BEGUN)
    while not inbox.qsize():
        time.sleep(POLL_S)
        stop_if_abandoned()
    result = cloudpickle.loads(inbox.get())(save)
    # Not returned, since Dask would lose it with this worker.
    send(News.FINISHED, content=cloudpickle.dumps(result))


def attempt(name: str, version: str, outbox_name: str) -> None:
    """The Dask task: one attempt at the job of this name."""
    if version != VERSION:
        raise UserError(f"A worker has fdcf-gym {VERSION}, not {version}. Install one version on all.")
    with _ONE_AT_A_TIME, contextlib.suppress(Abandoned), contextlib.ExitStack() as undo:
        undo.callback(STILL_WANTED.reset, STILL_WANTED.set(_watch_task()))
        try:
            outbox = undo.enter_context(contextlib.closing(Queue(outbox_name)))
            inbox = undo.enter_context(contextlib.closing(Queue(f"fdcf-{uuid.uuid4().hex}")))
            _run(name, outbox, inbox)
        except Exception:
            stop_if_abandoned()  # a closing worker's broken connection is no fault of the job's
            raise
