"""What users stored with commit 0b3464a opens whole, and gives the figures that it gave."""

import json
import lzma
import pickle
import shutil

import gymnasium as gym
import numpy as np
import pytest
from helpers import FIXTURES, SMALL_FLAGS, make, play, results
from replays import THIRD_FIGURES, TRAFFIC, figures_of, play_on

import fdcf_gym

STORED = FIXTURES / "release-0b3464a"
EXPECTED = json.loads((STORED / "expected.json").read_text())
PICKLES = pickle.loads(lzma.decompress((STORED / "mid-episode.pickle.xz").read_bytes()))
CLOSE = {"atol": 5e-3}  # solvers stop a little differently on other processors
TRAFFIC_FLAGS = " ".join(f"--set {name}={value}" for name, value in TRAFFIC.items())
CORRECTED = ("greedy modes", "power search")  # these rules were mended, so they may choose better now


@pytest.mark.parametrize("name", THIRD_FIGURES)
def test_schedules_views_agents_and_functions_give_the_same_figures(name):
    np.testing.assert_allclose(figures_of(name), EXPECTED["figures"][name], **CLOSE)


@pytest.mark.parametrize("name", PICKLES)
def test_a_pickled_policy_plays_on(name):
    now, then = np.array(play_on(*pickle.loads(PICKLES[name]), 7)[0]), np.array(EXPECTED["played on"][name])
    if name in CORRECTED:
        assert now[:, 0].mean() > 0.95 * then[:, 0].mean()
    else:
        np.testing.assert_allclose(now, then, **CLOSE)


def test_a_schedule_run_acts_as_it_did():
    rewards = [step[1] for step in play(make("schedule", **TRAFFIC), STORED / "schedule-run")]
    np.testing.assert_allclose(rewards, EXPECTED["schedule-run"], **CLOSE)


def test_a_saved_comparison_gives_its_scenario_and_is_scored_alike():
    env, then = (
        gym.make("FDCellFreeSchedule-v0", scenario=STORED / "comparison"),
        results(STORED / "comparison"),
    )
    now = fdcf_gym.compare(env, list(then), episodes=3).policies
    for label, stored in then.items():
        for key in ("reward", "reward_interval", "lost", "delay_ms", "consumed_w"):
            assert now[label][key] == pytest.approx(stored[key], abs=1e-2)


@pytest.mark.parametrize("release", ["2fca330", "0b3464a", "48cb9c5"])
def test_a_pickled_result_prints_and_saves_as_it_did(tmp_path, release):
    stored = FIXTURES / f"release-{release}"
    result = pickle.loads((stored / "result.pickle").read_bytes())
    assert str(result) == json.loads((stored / "expected.json").read_text())["printed"]
    result.save(tmp_path)
    for name in ("results.json", "summary.csv", "blocks.csv", "table.tex"):
        assert (tmp_path / name).read_text("utf-8") == (stored / "comparison" / name).read_text("utf-8")


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("unfinished-benchmark", "--set objective=own_policies:per_watt --policies equal,newton"),
        ("unfinished-schedule-benchmark", f"--task schedule {TRAFFIC_FLAGS} --policies all,m-lwdf"),
    ],
)
def test_a_half_done_benchmark_resumes(fdcf, tmp_path, name, flags):
    shutil.copytree(STORED / name, "out")
    stored = {path: path.read_bytes() for path in (tmp_path / "out/parts").iterdir()}
    fdcf(f"benchmark {SMALL_FLAGS} {flags} --episodes 4 --out out --resume")
    assert all(path.read_bytes() == content for path, content in stored.items())
    for label, now in results("out").items():
        assert now["reward"] == pytest.approx(EXPECTED[name][label]["reward"], abs=5e-3)
