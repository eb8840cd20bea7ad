"""Two functions count as the same only as far as real blocks show it."""

import functools
import importlib
import json
import pickle
import sys

import numpy as np
import pytest
from helpers import SMALL_FLAGS, make, play, results
from stable_baselines3.common.vec_env import DummyVecEnv

import fdcf_gym

# Each changes only where the made-up inputs of the checksums never lie.
EDITS = {
    "objective": "def f(info):\n    return info['sum_se'] + {} * (info['modes'] == 3).all()\n",
    "path_loss": "def f(d):\n    return 30 + 30 * __import__('numpy').log10(d) + {} * (d.ndim > 1)\n",
}


@pytest.fixture
def edit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(text):
        (tmp_path / "edited.py").write_text(text)
        sys.modules.pop("edited", None)
        importlib.invalidate_caches()
        return importlib.import_module("edited")

    yield write
    sys.modules.pop("edited", None)


@pytest.mark.parametrize("setting", EDITS)
@pytest.mark.parametrize("has_sample", [True, False])
def test_resume_plays_stored_work_again(fdcf, edit, tmp_path, setting, has_sample):
    command = f"benchmark {SMALL_FLAGS} --set {setting}=edited:f --policies equal --episodes 3 --out out"
    edit(EDITS[setting].format(0))
    fdcf(command)
    if not has_sample:  # as in the folders of earlier releases
        plan = json.loads((tmp_path / "out/plan.json").read_text())
        del plan["sample_rewards"]
        (tmp_path / "out/plan.json").write_text(json.dumps(plan))
    before = results("out")
    fdcf(command, "--resume")
    edit(EDITS[setting].format(5))
    assert f"{setting} has changed" in fdcf(command, "--resume", status=2)[1]
    assert results("out") == before


def test_a_run_does_not_resume_under_an_edited_objective(fdcf, edit):
    command = f"train {SMALL_FLAGS} --set objective=edited:f --policy mlp --steps 8 --out out"
    edit(EDITS["objective"].format(0))
    fdcf(command)
    edit(EDITS["objective"].format(5))
    assert "objective has changed" in fdcf(command, "--resume", status=2)[1]


@pytest.mark.parametrize("setting", EDITS)
def test_an_entry_or_a_vector_with_another_function_is_refused(edit, setting):
    def env(change):
        return make(**{setting: edit(EDITS[setting].format(change)).f})

    rows = fdcf_gym.compare(env(0), {"a": "equal", "b": ("equal", env(0))}, episodes=2).policies
    assert rows["a"]["reward"] == rows["b"]["reward"]
    with pytest.raises(ValueError, match=f"{setting} differs"):
        fdcf_gym.compare(env(0), {"b": ("equal", env(5))}, episodes=2)
    zeros = type("Zeros", (), {"predict": lambda self, seen: (np.zeros((2, 6)), None)})()
    with pytest.raises(ValueError, match=f"{setting} differs"):
        fdcf_gym.compare(DummyVecEnv([lambda: env(0), lambda: env(5)]), {"b": zeros}, episodes=2)


@pytest.mark.slow
def test_workers_get_the_function_as_this_process_has_it_or_are_refused(edit):
    def reward(workers):
        env = make(objective="edited:f")
        return fdcf_gym.compare(env, ["equal"], episodes=2, workers=workers).policies["equal"]["reward"]

    text = (
        "import threading\nLOCK, BONUS = threading.Lock(), 0\ndef f(info):\n    return info['sum_se'] + BONUS"
    )
    edit(text).BONUS = 5
    assert reward(2) == reward(1)
    edit(text + " + LOCK.locked()").BONUS = 5
    with pytest.raises(ValueError, match="other figures on a worker"):
        reward(2)


@pytest.mark.parametrize(
    "given",
    [
        {"objective": functools.partial(lambda info, scale: scale * info["sum_se"], scale=2)},
        {"path_loss": functools.partial(lambda metres, near: near + 30 * np.log10(metres), near=30)},
    ],
)
def test_pickle_carries_any_callable(given):
    env = make(**given)
    assert play(pickle.loads(pickle.dumps(env)))[-1][1] == play(env)[-1][1]
