"""When Dask starts a job late or twice. The workers are threads, so that a test can set the order."""

import contextlib
import threading
from concurrent.futures import Future
from functools import partial

import pytest
from distributed import Client
from loopback_cluster import loopback_cluster
from processes import wait_for

from fdcf_gym.jobs import attempt, cluster
from fdcf_gym.jobs.job import stop_if_abandoned
from fdcf_gym.jobs.workers import Workers

GATES = {}


@pytest.fixture(autouse=True)
def shared_gates(monkeypatch):
    """Sent with a job, this module would be a copy, with gates of its own."""
    monkeypatch.setattr(cluster, "own_modules", list)


def in_background(results):
    outcome = Future()

    def gather():
        try:
            outcome.set_result(dict(results))
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=gather, daemon=True).start()
    return outcome


def count(first, save):
    for step in range(first, 4):
        save("progress", b"%d" % step)
        while (gate := GATES.get((first, step))) and not gate.wait(0.01):
            stop_if_abandoned()
    return first


def test_an_adaptive_cluster_with_no_workers_starts(tmp_path):
    with loopback_cluster(0, processes=False) as local:
        local.adapt(minimum=0, maximum=1, interval="50ms", wait_count=100)
        results = Workers(scheduler=local.scheduler_address).run({"job": partial(count, 1)}, tmp_path)
        assert in_background(results).result(20) == {"job": 1}
    assert (tmp_path / "progress").read_text() == "3"


@pytest.fixture
def twice(monkeypatch):
    """A cluster, and a function that starts its first task again, as Dask does for a silent worker."""
    submitted, submit = [], Client.submit

    def noting(client, *arguments, **options):
        submitted.append(arguments)
        return submit(client, *arguments, **options)

    monkeypatch.setattr(Client, "submit", noting)
    monkeypatch.setattr(attempt, "_ONE_AT_A_TIME", contextlib.nullcontext())  # as in two processes
    with loopback_cluster(2, processes=False) as local, Client(local, set_as_default=False) as client:
        yield local, lambda: submit(client, *submitted[0], pure=False)
    GATES.clear()


def test_a_worker_that_was_thought_dead_saves_nothing_more(twice):
    local, start_again = twice
    GATES[0, 1], saved, held = threading.Event(), [], []

    def unread():
        return sum(queue.qsize() for queue in local.scheduler.extensions["queues"].queues.values())

    def save(_, content):
        saved.append(int(content))
        if saved == [0, 1]:  # while the command writes, a second attempt begins and the first sends more
            held.append(start_again())
            wait_for(unread, 20)
            GATES[0, 1].set()
            wait_for(lambda: unread() >= 3, 20)

    def restart(_):
        return partial(count, saved[-1] + 1)

    results = cluster.run_on_cluster(local.scheduler_address, {"job": partial(count, 0)}, save, restart)
    # The first task ends unheard and is submitted again, so a third attempt may be the one to finish.
    assert in_background(results).result(30)["job"] >= 2
    assert saved == [0, 1, 2, 3]


def test_a_job_outlives_a_late_attempt_that_takes_over_and_dies(twice):
    local, start_again = twice
    GATES[0, 0], GATES[1, 1], saved = threading.Event(), threading.Event(), []
    results = cluster.run_on_cluster(
        local.scheduler_address,
        {"job": partial(count, 0)},
        lambda _, content: saved.append(int(content)),
        lambda _: partial(count, saved[-1] + 1),
    )
    outcome = in_background(results)
    wait_for(lambda: saved == [0], 20)
    late = start_again()
    wait_for(lambda: saved == [0, 1], 20)
    late.cancel()
    GATES[0, 0].set()
    assert outcome.result(30) == {"job": 2}
    assert saved == [0, 1, 2, 3]
