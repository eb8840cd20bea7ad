"""Which policy a name means."""

import dataclasses
import shutil

import pytest
from helpers import ROOT, SMALL, make

import fdcf_gym


def reward(env, name):
    return fdcf_gym.compare(env, [name], episodes=3).policies[name]["reward"]


def test_a_folder_hides_a_baseline_with_a_warning_but_no_reference_or_default(tmp_path, monkeypatch):
    challenge = dataclasses.replace(fdcf_gym.challenges()["link"], settings=SMALL, seeds=range(3))

    def scores():
        rows = challenge.score({"it": "largest"}).policies
        return [(row["reward"], row["method"]) for row in rows.values()], reward(make(), "equal")

    expected = scores()
    monkeypatch.chdir(tmp_path)
    for name in "greedy", "all", "ratio":
        shutil.copytree(ROOT / "agents/pretrained/link", name)
    assert scores() == expected
    with pytest.warns(UserWarning, match="hides the built-in"):
        hidden = reward(make("link"), "greedy")
    assert hidden == reward(make("link"), "./greedy")
