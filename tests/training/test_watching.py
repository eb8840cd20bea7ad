"""The view that an MLP trains on, the validation curve, TensorBoard, and --init."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import FIXTURES, SMALL_FLAGS, make, make_batch, mean_reward, play, results, rows
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from fdcf_gym import make_policy
from fdcf_gym.jobs.shards import validation_seeds

MLP = f"train --policy mlp --steps 100 {SMALL_FLAGS}"


@pytest.mark.parametrize(
    ("options", "view"),
    [
        ("", "compact"),
        ("--task pilot-sequential", "compact"),
        ("--set view=full", "full"),
        ("--set objective=fair", "full"),
        ("--task pilot", "full"),
    ],
)
def test_an_mlp_trains_on_the_compact_view_where_there_is_one(fdcf, tmp_path, options, view):
    fdcf(f"{MLP} {options} --out run")
    assert json.loads((tmp_path / "run/run.json").read_text())["scenario"]["view"] == view


@pytest.mark.parametrize("task", ["power", "pilot-sequential"])
def test_a_compact_run_earns_the_same_on_the_full_view(fdcf, task):
    fdcf(f"{MLP} --task {task} --out run")
    fdcf(f"benchmark --task {task} {SMALL_FLAGS} --policies run --episodes 1 --out scored")
    on_full = [step[1] for step in play(make(task), "run", 10**12) if "se" in step[4]]
    assert np.mean(on_full) == pytest.approx(results("scored")["run"]["reward"], abs=1e-3)


def test_the_curve_is_measured_on_the_validation_drops_and_reaches_tensorboard(fdcf):
    fdcf(f"train --algo gradient --steps 2100 {SMALL_FLAGS} --out run")
    points, envs = rows("run/validation.csv"), make_batch(64, episode_blocks=1)
    assert [int(point["steps"]) for point in points] == [0, 2016, 2112]
    for column, policy in (("reward", "run"), ("equal", "equal"), ("newton", "newton")):
        expected = mean_reward(envs, policy, validation_seeds(1).start)
        assert float(points[-1][column]) == pytest.approx(expected, abs=1e-3)
    assert list(rows("run/curve.csv")[0]) == ["steps", "reward"]
    logged = EventAccumulator("run/tensorboard").Reload()
    assert [event.value for event in logged.Scalars("validation/reward")] == pytest.approx(
        [float(point["reward"]) for point in points]
    )
    assert len(logged.Scalars("train/reward")) == len(rows("run/curve.csv"))


def test_a_finished_run_without_a_validation_curve_is_still_drawn(fdcf, tmp_path):
    fdcf(f"{MLP} --out run")
    for name in ("validation.csv", "curve.png"):
        (tmp_path / "run" / name).unlink()
    fdcf(f"{MLP} --out run --resume")
    assert (tmp_path / "run/curve.png").exists()


def test_init_starts_from_the_shipped_agent(fdcf):
    fdcf(f"train --init pretrained --algo gradient --steps 64 {SMALL_FLAGS} --out run")
    shipped = mean_reward(make_batch(64, episode_blocks=1), "pretrained", validation_seeds(1).start)
    start, end = (float(point["reward"]) for point in rows("run/validation.csv"))
    assert start == pytest.approx(shipped, abs=1e-3)
    assert start != end == pytest.approx(shipped, rel=0.02)


def test_init_follows_a_run_and_refuses_what_does_not_fit(fdcf, tmp_path):
    shutil.copytree(FIXTURES / "format-1/mlp-run", "old")
    fdcf(f"train --init old --steps 1 {SMALL_FLAGS} --out new")
    observations, _ = (envs := make_batch(4)).reset(seed=0)
    old, new = (make_policy(name, envs).predict(observations)[0] for name in ("old", "new"))
    np.testing.assert_allclose(new, old, atol=0.05)
    for options, cause in (
        ("old --algo sac", "--algo ppo"),
        ("old --set num_dl=4", "num_dl=3"),
        ("old --task pilot", "task 'power'"),
        ("pretrained --policy mlp", "--policy equivariant"),
        ("nowhere", "no folder"),
    ):
        assert cause in fdcf(f"train {SMALL_FLAGS} --init {options} --out refused", status=2)[1]
        assert not (tmp_path / "refused").exists()


def test_init_takes_the_large_scale_agent_and_the_hint_pools_seeds(fdcf):
    options = "--init pretrained-large-scale --algo gradient --steps 1 --seeds 0,1"
    out, _ = fdcf(f"train {options} {SMALL_FLAGS} --out runs/a")
    assert json.loads(Path("runs/a/seed-1/run.json").read_text())["scenario"]["view"] == "large-scale"
    assert f"zf-ia,{Path('runs/a')}" in out
    assert "seed-" not in out
