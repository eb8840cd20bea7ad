"""What users rely on: public names, stored files and the wheel."""

import json
import pickle
import shutil
import zipfile

import gymnasium as gym
import numpy as np
import pytest
from helpers import FIXTURES, ROOT, SMALL_FLAGS, make, play, python, results
from stable_baselines3 import PPO

import fdcf_gym
import fdcf_gym.agents

STORED = FIXTURES / "format-1"


def test_public_names():
    assert fdcf_gym.__all__ == [
        "LinkPowerProblem",
        "PowerProblem",
        "Scenario",
        "beams",
        "challenges",
        "compare",
        "heap_pilots",
        "local_beams",
        "make_policy",
        "parallel_env",
        "power_problem",
        "solve",
    ]
    assert fdcf_gym.agents.__all__ == [
        "CompareCallback",
        "EquivariantPolicy",
        "FDCellFreeVecEnv",
        "SharedVecEnv",
    ]


@pytest.mark.parametrize("run", ["mlp-run", "pilot-run"])
def test_runs_of_format_1_act_as_they_did(run):
    task = json.loads((STORED / run / "run.json").read_text())["task"]
    rewards = [play(make(task), STORED / run, seed)[-1][1] for seed in range(3)]
    np.testing.assert_allclose(rewards, json.loads((STORED / "rewards.json").read_text())[run], atol=1e-3)


def test_a_checkpoint_of_format_1_resumes(fdcf, tmp_path):
    shutil.copytree(STORED / "unfinished-run", "run")
    fdcf(f"train --task pilot --algo gradient --steps 256 {SMALL_FLAGS} --out run --resume")
    assert json.loads((tmp_path / "run/run.json").read_text())["trained"]["resumed_at"] == 64


def test_a_benchmark_of_format_1_resumes(fdcf):
    shutil.copytree(STORED / "benchmark", "out")
    fdcf(f"benchmark {SMALL_FLAGS} --policies equal --episodes 2 --out out --resume")
    for name, value in results(STORED / "benchmark")["equal"].items():
        assert results("out")["equal"][name] == pytest.approx(value, abs=1e-4)


def test_an_mlp_run_of_format_1_resumes(fdcf, tmp_path):
    shutil.copytree(STORED / "unfinished-mlp-run", "run")
    fdcf(f"train --policy mlp --steps 3000 {SMALL_FLAGS} --out run --resume")
    assert json.loads((tmp_path / "run/run.json").read_text())["trained"]["resumed_at"] == 1024
    assert np.isfinite(play(make(), "run")[-1][1])


def test_a_half_finished_benchmark_of_the_default_policies_resumes(fdcf):
    shutil.copytree(STORED / "unfinished-benchmark", "out")
    fdcf(f"benchmark {SMALL_FLAGS} --episodes 2 --out out --resume")
    before, now = results(STORED / "unfinished-benchmark"), results("out")
    assert list(now) == list(before)
    for name, figures in before.items():
        assert {key: now[name][key] for key in ("reward", "outage")} == pytest.approx(
            {key: figures[key] for key in ("reward", "outage")}, abs=0.01
        )


def assert_earns_as_stored(name, env, policy):
    expected = json.loads((STORED / "pickled/rewards.json").read_text())[name]
    np.testing.assert_allclose([play(env, policy, seed)[-1][1] for seed in range(3)], expected, atol=1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "task"), [("joint", "joint"), ("pilot", "pilot"), ("mlp", "power")])
def test_models_that_name_the_first_modules_load(name, task):
    path = STORED / f"pickled/{name}.zip"
    for policy in (PPO.load(path), path):
        assert_earns_as_stored(path.name, make(task), policy)


@pytest.mark.parametrize("name", ["plain", "layout", "gains", "path-loss"])
def test_scenarios_that_name_the_first_modules_load(name):
    scenario = pickle.loads((STORED / f"pickled/{name}.pickle").read_bytes())
    assert_earns_as_stored(f"{name}.pickle", gym.make("FDCellFree-v0", scenario=scenario), "equal")


def test_specs_that_name_the_first_modules_load():
    single = gym.envs.registration.EnvSpec.from_json((STORED / "pickled/spec.json").read_text())
    assert_earns_as_stored("spec.json", gym.make(single), "equal")
    envs = gym.make_vec(pickle.loads((STORED / "pickled/vector-spec.pickle").read_bytes()))
    expected = json.loads((STORED / "pickled/rewards.json").read_text())["vector-spec.pickle"]
    np.testing.assert_allclose(play(envs, "heap")[-1][1], expected, atol=1e-3)


@pytest.mark.slow
def test_the_wheel_holds_one_package_with_every_module_and_agent(tmp_path):
    source = tmp_path / "source"
    for name in ("fdcf_gym", "agents", "baselines"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    expected = {path.relative_to(source).as_posix() for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, source)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info" not in name}
    assert packed == {"fdcf_gym/" + name.removeprefix("fdcf_gym/") for name in expected}
