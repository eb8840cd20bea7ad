"""Workers, clusters and interruptions, on real processes."""

import contextlib
import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from helpers import FIXTURES, ROOT, SMALL_FLAGS, make, play, results

pytestmark = pytest.mark.slow
GATED = f"benchmark {SMALL_FLAGS} --episodes 6 --policies random,own_policies:Gated"


@pytest.fixture
def start(tmp_path):
    """Starts `python -m ...` in a process group of its own, and ends that group after the test."""
    shutil.copy(ROOT / "tests/own_policies.py", tmp_path)
    started = []

    def run(line, cwd=tmp_path, prepare=lambda: None, stderr=subprocess.PIPE):
        def before():
            signal.signal(signal.SIGINT, signal.SIG_DFL)  # a shell's background jobs ignore it
            prepare()

        options = {
            "cwd": cwd,
            "stderr": stderr,
            "text": True,
            "start_new_session": True,
            "preexec_fn": before,
        }
        started.append(subprocess.Popen([sys.executable, "-m", *line.split()], **options))
        return started[-1]

    yield run
    for process in started:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


def wait_for(condition):
    deadline = time.monotonic() + 150
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def assert_resumes_to_the_uninterrupted_result(fdcf, tmp_path):
    (tmp_path / "gate").unlink(missing_ok=True)
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/parts/*.npz")}
    assert kept
    fdcf(f"{GATED} --out out --resume")
    fdcf(f"{GATED} --out whole")
    assert results("out") == results("whole")
    assert kept == {path: path.stat().st_mtime_ns for path in kept}


@pytest.mark.parametrize(
    ("how", "workers"), [("Ctrl-C", 1), ("Ctrl-C", 2), ("kill -9", 2), ("dead worker", 2)]
)
def test_an_interrupted_benchmark_resumes(fdcf, start, tmp_path, how, workers):
    (tmp_path / "gate").write_text("die" if how == "dead worker" else "wait")
    process = start(f"fdcf_gym {GATED} --workers {workers} --out out")
    if how != "dead worker":
        wait_for(lambda: len(list(tmp_path.glob("waiting-*"))) == workers)
        os.killpg(process.pid, signal.SIGINT) if how == "Ctrl-C" else process.kill()
    _, err = process.communicate(timeout=150)
    assert process.returncode == {"Ctrl-C": 130, "kill -9": -9, "dead worker": 2}[how]
    assert how == "kill -9" or ("--resume" in err and "Traceback" not in err)
    wait_for(lambda: all(ended(int(path.name.split("-")[1])) for path in tmp_path.glob("waiting-*")))
    assert_resumes_to_the_uninterrupted_result(fdcf, tmp_path)


def test_a_full_disk_loses_nothing(fdcf, start, tmp_path):
    play(make())  # compiles, since the process under test could not cache its kernels
    process = start(
        f"fdcf_gym {GATED} --out out", prepare=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4096,) * 2)
    )
    _, err = process.communicate(timeout=150)
    assert process.returncode == 2
    assert "Cannot write" in err
    assert not list(tmp_path.rglob("*.partial"))
    assert_resumes_to_the_uninterrupted_result(fdcf, tmp_path)


@pytest.mark.parametrize("options", ["--steps 2000", "--algo sac --steps 1200"])
def test_killed_training_goes_on_from_its_checkpoint(fdcf, start, tmp_path, options):
    command = f"train {options} {SMALL_FLAGS} --out run"
    process = start(f"fdcf_gym {command}")
    wait_for((tmp_path / "run/checkpoint.safetensors").exists)
    process.kill(), process.wait()
    assert "unfinished" in fdcf(f"benchmark {SMALL_FLAGS} --episodes 1 --policies run")[0]
    assert "seed was 0, and is now 1" in fdcf(f"{command} --seed 1 --resume", status=2)[1]
    fdcf(f"{command} --resume")
    record = json.loads((tmp_path / "run/run.json").read_text())
    assert 0 < record["trained"]["resumed_at"] < record["steps"] <= record["trained"]["steps"]
    assert "finished already" in fdcf(f"{command} --resume")[1]


def test_a_cluster_with_no_shared_files_gives_the_local_results(fdcf, start, tmp_path, tmp_path_factory):
    elsewhere = tmp_path_factory.mktemp("cluster")
    (elsewhere / "cluster.py").write_text((ROOT / "tests/loopback_cluster.py").read_text())
    cluster = start("cluster", cwd=elsewhere, stderr=subprocess.DEVNULL)
    wait_for((elsewhere / "address").exists)
    address, family = (elsewhere / "address").read_text(), psutil.Process(cluster.pid)
    sockets = [each for member in (family, *family.children(True)) for each in member.net_connections()]
    assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}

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
