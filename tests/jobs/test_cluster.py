"""The commands on a Dask cluster of real processes, which share no folder with them."""

import json
import os
import shutil
import signal
import subprocess
from pathlib import Path

import psutil
import pytest
from distributed import Client
from helpers import FIXTURES, ROOT, SMALL_FLAGS, results
from processes import POSIX_ONLY, starter, wait_for

pytestmark = [pytest.mark.slow, POSIX_ONLY]


@pytest.fixture(scope="module")
def elsewhere(tmp_path_factory):
    return tmp_path_factory.mktemp("cluster")


@pytest.fixture(scope="module")
def address(elsewhere):
    shutil.copy(ROOT / "tests/loopback_cluster.py", elsewhere)
    with starter(elsewhere) as start:
        family = psutil.Process(start("loopback_cluster", stderr=subprocess.DEVNULL).pid)
        wait_for((elsewhere / "address").exists)
        sockets = [each for member in (family, *family.children(True)) for each in member.net_connections()]
        assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}
        yield (elsewhere / "address").read_text()


def busy_workers(address):
    """The process ids of those whose thread is in a job, whether or not the scheduler still counts it."""
    with Client(address, set_as_default=False) as client:
        found = client.run(lambda dask_worker: dask_worker.active_keys and os.getpid(), on_error="ignore")
    return [pid for pid in found.values() if pid]


def test_a_cluster_gives_the_local_results(fdcf, start, tmp_path, address, elsewhere):
    shutil.copytree(FIXTURES / "format-1", tmp_path, dirs_exist_ok=True)
    command = (
        "benchmark --scenario scenario.toml --episodes 6 --policies random,pretrained,own_policies:Constant"
    )
    fdcf(f"{command} --out local")
    fdcf(f"{command} --out remote --scheduler {address}")
    assert results("remote") == results("local")

    command = "benchmark --set gains=gains.npz --episodes 6 --policies mlp-run,own_policies:Gated"
    fdcf(f"{command} --out local-gains")
    (elsewhere / "gate").write_text("wait")
    process = start(f"fdcf_gym {command} --out remote-gains --scheduler {address}")
    wait_for(lambda: list(elsewhere.glob("waiting-*")))
    os.kill(int(next(elsewhere.glob("waiting-*")).name.split("-")[1]), signal.SIGKILL)  # one of our workers
    (elsewhere / "gate").unlink()
    assert process.wait(150) == 0
    assert results("remote-gains") == results("local-gains")

    command = f"train --steps 300 {SMALL_FLAGS} --seeds 0,1"
    fdcf(f"{command} --out here")
    fdcf(f"{command} --out there --scheduler {address}")
    assert len({Path(f"{run}/seed-1/weights.safetensors").read_bytes() for run in ("here", "there")}) == 1


def test_training_goes_on_from_its_checkpoint_when_its_worker_dies(start, tmp_path, address):
    process = start(f"fdcf_gym train --steps 2000 {SMALL_FLAGS} --out run --scheduler {address}")
    wait_for((tmp_path / "run/checkpoint.safetensors").exists)
    (worker,) = busy_workers(address)
    os.kill(worker, signal.SIGKILL)
    assert process.wait(150) == 0
    trained = json.loads((tmp_path / "run/run.json").read_text())["trained"]
    assert 0 < trained["resumed_at"] < 2000 <= trained["steps"]


@pytest.mark.parametrize(
    ("command", "ending"),
    [
        ("train --steps 1e8", signal.SIGINT),
        ("benchmark --policies own_policies:Slow --set episode_blocks=10000", signal.SIGKILL),
    ],
    ids=["training, Ctrl-C", "benchmark, kill -9"],
)
def test_jobs_end_with_their_command(start, tmp_path, address, elsewhere, command, ending):
    name, options = command.split(" ", 1)
    process = start(f"fdcf_gym {name} {SMALL_FLAGS} {options} --out run --scheduler {address}")
    wait_for((tmp_path / "run/checkpoint.safetensors" if name == "train" else elsewhere / "playing").exists)
    assert busy_workers(address)
    process.send_signal(ending)
    assert "Traceback" not in process.communicate(timeout=150)[1]
    wait_for(lambda: not busy_workers(address), seconds=20)
