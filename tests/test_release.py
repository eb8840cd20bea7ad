"""What users rely on: public names, stored files, the README, the examples and the wheel."""

import json
import re
import runpy
import shutil
import sys
import zipfile

import numpy as np
import pytest
from helpers import FIXTURES, ROOT, SMALL_FLAGS, make, play, python, results

import fdcf_gym
import fdcf_gym.agents
from fdcf_gym._settings import SETTING_NAMES

STORED = FIXTURES / "format-1"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_public_names():
    assert fdcf_gym.__all__ == [
        "PowerProblem",
        "Scenario",
        "heap_pilots",
        "make_policy",
        "parallel_env",
        "power_problem",
    ]
    assert fdcf_gym.agents.__all__ == ["EquivariantPolicy", "FDCellFreeVecEnv"]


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


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text()], ids=lambda page: page.name
)
def test_python_blocks_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)), {})
    assert capsys.readouterr().out


def test_docs_link_to_files_that_exist_and_name_every_setting():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
    manual = (ROOT / "docs/environments.md").read_text()
    assert [name for name in SETTING_NAMES if f"`{name}`" not in manual] == []


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_examples_run(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script.name, "3"])
    runpy.run_path(str(script), run_name="__main__")
    out = capsys.readouterr().out
    assert re.search(r"\d\.\d", out)
    assert "nan" not in out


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
