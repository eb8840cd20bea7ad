"""Workers and interruptions, on real processes."""

import json
import os
import signal

import psutil
import pytest
from helpers import SMALL_FLAGS, make, play, results
from processes import POSIX_ONLY, wait_for

pytestmark = [pytest.mark.slow, POSIX_ONLY]
GATED = f"benchmark {SMALL_FLAGS} --episodes 6 --policies random,own_policies:Gated"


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
    import resource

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
