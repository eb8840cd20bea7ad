"""Jobs on a Dask cluster whose workers share no disk with this process."""

import contextlib
import pickle
import sys
import time
import uuid
from collections import deque
from collections.abc import Iterator, Mapping
from typing import Any

import cloudpickle
from distributed import Client, Future, KilledWorker, Queue

from fdcf_gym.jobs.attempt import POLL_S, News, attempt
from fdcf_gym.jobs.job import Job, Restart, Result, pack_with_code
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.files import Save
from fdcf_gym.support.imports import own_modules
from fdcf_gym.support.machine import VERSION

_CONNECT_TIMEOUT_S = 10
_JOBS_AHEAD = 500  # submitted beyond the workers' count; an adaptive cluster grows by what is waiting
_RESUME = "Finished work is saved: run the same command with --resume."


def _pack(job: Job[object]) -> bytes:
    """Pickle a job with the user's modules, such as a policy's, which the workers do not have."""
    try:
        return pack_with_code(job, own_modules())
    except (TypeError, pickle.PicklingError) as error:
        raise UserError(
            f"Your code cannot be sent to the cluster ({error}). Install it as a package."
        ) from error


def _connect(address: str) -> Client:
    try:
        return Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise UserError(
            f"No Dask scheduler answers at {address!r} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from None


class _Dispatcher:
    """Hands out jobs, and accepts messages only from the newest attempt at each.

    That attempt began from all that was saved before it, so saved progress never moves backwards.
    """

    def __init__(
        self, client: Client, jobs: Mapping[str, Job[Any]], save: Save, restart: Restart[Any]
    ) -> None:
        self._client, self._jobs, self._save, self._restart = client, jobs, save, restart
        self._news = Queue(f"fdcf-{uuid.uuid4().hex}", client)
        self._waiting = deque(jobs)
        self._submitted: dict[str, Future[None]] = {}
        self._inboxes: dict[str, Queue] = {}  # of each job's newest attempt
        self._had_workers = True

    def _submit(self, name: str) -> None:
        self._submitted[name] = self._client.submit(attempt, name, VERSION, self._news.name, pure=False)

    def _top_up(self) -> None:
        """Submit waiting jobs, up to `_JOBS_AHEAD` more than there are workers."""
        if self._client.status != "running":
            raise ConnectionError("the connection closed")
        workers = len(self._client.nthreads())
        if self._had_workers and not workers:
            print("The cluster has no workers; waiting for one.", file=sys.stderr)
        self._had_workers = bool(workers)
        while self._waiting and len(self._submitted) < workers + _JOBS_AHEAD:
            self._submit(self._waiting.popleft())

    def _hand_over(self, name: str, attempt_id: str) -> None:
        """Send a job to the attempt that has just begun, and stop any earlier attempt at it."""
        if earlier := self._inboxes.get(name):
            earlier.put("stop")
            earlier.close()
        self._inboxes[name] = Queue(attempt_id, self._client)
        self._inboxes[name].put(_pack(self._restart(name) if earlier else self._jobs[name]))

    def _read_news(self) -> Iterator[tuple[str, Any]]:
        for news, name, attempt_id, file, content in self._news.get(batch=True):
            if news == News.BEGUN and name in self._submitted:
                self._hand_over(name, attempt_id)
            elif name not in self._inboxes or self._inboxes[name].name != attempt_id:
                continue
            elif news == News.SAVED:
                self._save(file, bytes(content))
            else:
                self._inboxes.pop(name).close()
                del self._submitted[name]
                yield name, cloudpickle.loads(content)

    def run(self) -> Iterator[tuple[str, Any]]:
        with contextlib.closing(self._news):
            while self._waiting or self._submitted:
                time.sleep(POLL_S)
                # Looked at before the news is, so that all that an ended task sent is read by then.
                ended = [name for name, future in self._submitted.items() if future.done()]
                yield from self._read_news()
                for name in filter(self._submitted.__contains__, ended):
                    if self._submitted[name].status in ("error", "cancelled"):
                        self._submitted[name].result()  # raises
                    self._submit(name)  # it gave way to an attempt that has not finished
                self._top_up()


def run_on_cluster(
    address: str, jobs: Mapping[str, Job[Result]], save: Save, restart: Restart[Result]
) -> Iterator[tuple[str, Result]]:
    with _connect(address) as client:
        try:
            yield from _Dispatcher(client, jobs, save, restart).run()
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
