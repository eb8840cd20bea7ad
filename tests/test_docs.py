"""The manual, the docstrings and the examples say what the code does."""

import ast
import doctest
import inspect
import re
import runpy
import sys
from dataclasses import replace

import gymnasium as gym
import nbformat
import numpy as np
import pytest
from helpers import ROOT

import fdcf_gym
from fdcf_gym.envs.given import SETTING_NAMES
from fdcf_gym.envs.settings import make_settings
from fdcf_gym.tasks.table import TASKS, VIEW_NAMES, has_view

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
TESTED_APART = ("offline.md", "rliable.md")  # recipes for other libraries


def python_of(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))


def shortened(code):
    """With a few steps of training, and a few drops."""
    code = re.sub(
        r'PPO\("MlpPolicy", (\w+\(env\)|env\b)',
        r"\g<0>, n_steps=64",
        re.sub(r"learn\(\d+_000", "learn(64", code),
    )
    code = re.sub(r"SECONDS = \d+", "SECONDS = 0.2", code)
    return re.sub(r"episodes=\d+", "episodes=2", code)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if python_of(page) and page.name not in TESTED_APART],
    ids=lambda page: page.name,
)
def test_python_blocks_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(shortened(python_of(page)), {})
    assert capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.filterwarnings("error:.* is not in .* space", "ignore:.* is set to None")
def test_minari_gives_back_play_that_its_environment_repeats(tmp_path, monkeypatch):
    pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    exec(python_of(DOCS / "recipes/offline.md").replace("range(20)", "range(2)"), names := {})
    dataset = names["dataset"]
    assert dataset.total_episodes == 2
    env, episode = dataset.recover_environment(), dataset[1]
    observations, rewards = [env.reset(seed=1)[0]], []
    for action in episode.actions:
        assert action in env.action_space
        observation, reward, _, truncated, _ = env.step(action)
        observations.append(observation)
        rewards.append(reward)
    assert truncated and episode.truncations[-1]
    np.testing.assert_array_equal(observations, episode.observations)
    np.testing.assert_array_equal(rewards, episode.rewards)


@pytest.mark.slow
def test_rliable_sums_up_the_scores_of_each_seed(monkeypatch):
    pytest.importorskip("rliable")
    few_drops = {name: replace(each, seeds=each.seeds[:4]) for name, each in fdcf_gym.challenges().items()}
    monkeypatch.setattr(fdcf_gym, "challenges", lambda: few_drops)
    exec(shortened(python_of(DOCS / "recipes/rliable.md")), names := {})
    scores, (iqm,), (low, high) = names["scores"]["PPO"], names["iqm"]["PPO"], names["interval"]["PPO"]
    assert scores.shape == (3, 2) and np.unique(scores).size > 2
    assert iqm == pytest.approx(np.sort(scores, None)[1:-1].mean())
    assert low < iqm < high


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
def test_the_notebook_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    notebook = nbformat.read(ROOT / "examples/tour.ipynb", 4)
    nbformat.validate(notebook)
    code = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    exec(shortened(code.replace("30_000, 30", "40, 2")), names := {})
    assert len(names["log"]) > 2
    assert names["result"].policies["greedy"]["difference"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_examples_run(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script.name, "3"])
    runpy.run_path(str(script), run_name="__main__")
    out = capsys.readouterr().out
    assert re.search(r"\d\.\d", out)
    assert "nan" not in out


def test_links_lead_to_files_that_exist():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https:)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_generated_pages_are_current():
    for path, text in runpy.run_path(str(DOCS / "generate.py"))["pages"]():
        assert path.read_text("utf-8").split() == text.split(), "Run: python docs/generate.py"


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("layout gains radio_map routes", "In no group: channels"),
        ("layout gains channels radio_map routes view", "Listed twice: view"),
        ("layout gains channels radio_map routes colour", "Not a setting: colour"),
    ],
)
def test_generation_names_a_setting_that_is_not_in_one_group(names, message):
    generator = runpy.run_path(str(DOCS / "generate.py"))
    with pytest.raises(SystemExit, match=message):
        generator["settings_tables"](generator["GROUPS"] | {"Your own network": names})


def test_the_settings_page_has_every_default():
    stated = dict(
        re.findall(r"^\| `(\w+)` \| `(.*?)` \|", (DOCS / "settings.md").read_text("utf-8"), re.MULTILINE)
    )
    defaults = make_settings(objective="deadline").record() | make_settings().record()
    assert {name: ast.literal_eval(stated[name]) for name in SETTING_NAMES} == defaults


@pytest.mark.parametrize("task", TASKS)
def test_a_tasks_page_has_its_spaces_and_fields(task):
    page = (DOCS / "tasks" / f"{task}.md").read_text("utf-8")
    env = gym.make(re.search(r'gym.make\("(.*?)"\)', page)[1])
    assert env.unwrapped.task == task
    for name, space in (("action", env.action_space), ("observation", env.observation_space)):
        assert f"| {name} space | `{type(space).__name__}`, shape `{space.shape}` |" in page
    sizes = {"K": 3, "L": 4, "M": 5, "τ": 2, "D": 10}
    for view in (view for view in VIEW_NAMES if has_view(task, view)):
        heading = "## Observation" if view == "full" else f"### {view.capitalize()}"
        section = page.partition(f"{heading}\n")[2].partition("\n##")[0]
        rows = re.findall(r"^\| `(\w+)`(?: ×)? \| `(.*?)` \|", section, re.MULTILINE)
        env = gym.make("FDCellFree-v0", task=task, view=view, num_dl=3, num_ul=4, num_aps=5, num_pilots=2)
        fields = env.unwrapped.split(env.reset(seed=0)[0])
        assert [(name, eval(f"({shape},)", sizes)) for name, shape in rows] == [
            (name, each.shape) for name, each in fields.items()
        ]


def test_every_public_name_has_an_example_that_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(python_of(DOCS / "api.md"), names := {})
    public = [getattr(module, name) for module in (fdcf_gym, fdcf_gym.agents) for name in module.__all__]
    single, result = type(names["env"].unwrapped), type(names["result"])
    public += [single, result, type(gym.make_vec("FDCellFree-v0")), result.to_latex, result.plot, result.save]
    public += [
        getattr(single, name)
        for name in ("reset", "step", "knowledge", "problem", "snapshot", "split", "decode", "render")
    ]
    challenge = fdcf_gym.challenges()["power"]
    public += [challenge.make, challenge.score]
    for each in public:
        names["observation"], _ = names["env"].reset(seed=0)
        test = doctest.DocTestParser().get_doctest(inspect.getdoc(each), names, each.__name__, None, 0)
        failed, tried = doctest.DocTestRunner().run(test)
        assert tried and not failed, each.__name__
