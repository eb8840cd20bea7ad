"""Jobs on a Dask cluster whose workers share no disk with this process."""

import pickle
import sys
import threading
import time
import uuid
import warnings
from collections import deque
from collections.abc import Iterator, Mapping
from typing import Any

import cloudpickle
from distributed import Client, Future, KilledWorker, Queue

from fdcf_gym.jobs.job import Job, Result
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.files import Save
from fdcf_gym.support.imports import OWN_MODULES
from fdcf_gym.support.machine import VERSION

_CONNECT_TIMEOUT_S = 10
_POLL_S = 0.05
_JOBS_PER_WORKER = 3
_ONE_AT_A_TIME = threading.Lock()  # jobs set the random seed and thread count of their whole process
_RESUME = "Finished work is saved: run the same command with --resume."


def _run_packed(packed: bytes, version: str, queue_name: str) -> object:
    if version != VERSION:
        raise UserError(f"A worker has fdcf-gym {VERSION}, not {version}. Install one version on all.")
    queue = Queue(queue_name)
    with _ONE_AT_A_TIME:
        return cloudpickle.loads(packed)(lambda name, content: queue.put((name, content)))


def _pack(job: Job[object]) -> bytes:
    """A user's policy or path loss is not installed on the workers, so its code goes with the job."""
    modules = [sys.modules[name] for name in OWN_MODULES if name in sys.modules]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(job))
    except (TypeError, pickle.PicklingError) as error:
        raise UserError(
            f"Your code cannot be sent to the cluster ({error}). Install it as a package."
        ) from error
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _connect(address: str) -> Client:
    try:
        return Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise UserError(
            f"No Dask scheduler answers at {address!r} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from None


def _run(client: Client, jobs: Mapping[str, Job[Result]], save: Save) -> Iterator[tuple[str, Result]]:
    queue, waiting, had_workers = Queue(f"fdcf-{uuid.uuid4().hex}", client), deque(jobs), True
    running: dict[str, Future[Any]] = {}
    while waiting or running:
        if client.status != "running":
            raise ConnectionError("the connection closed")
        workers = len(client.nthreads())
        if had_workers and not workers:
            print("The cluster has no workers; waiting for one.", file=sys.stderr)
        had_workers = bool(workers)
        # Each job carries its own copy of a user's gains, so only a few are packed at a time.
        while waiting and len(running) < _JOBS_PER_WORKER * workers:
            name = waiting.popleft()
            running[name] = client.submit(_run_packed, _pack(jobs[name]), VERSION, queue.name, pure=False)
        time.sleep(_POLL_S)
        # Looked at before the queue is, so that all that a finished job saved is written by then.
        finished = [name for name, future in running.items() if future.done()]
        for name, content in queue.get(batch=True) if queue.qsize() else ():
            save(name, bytes(content))
        for name in finished:
            yield name, running.pop(name).result()


def run_on_cluster(address: str, jobs: Mapping[str, Job[Result]], save: Save) -> Iterator[tuple[str, Result]]:
    with _connect(address) as client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        try:
            yield from _run(client, jobs, save)
        except KilledWorker:
            raise UserError(
                f"A job killed each worker that tried it; it may need more memory. {_RESUME}"
            ) from None
        except UserError:
            raise
        except Exception as error:  # Dask raises many kinds for a lost scheduler or an unfit worker
            raise UserError(
                f"The cluster failed ({type(error).__name__}: {error}). The scheduler and each worker need "
                f"this version of fdcf-gym, with its extras. {_RESUME}"
            ) from error
