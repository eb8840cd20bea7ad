"""A mistake gets an error at once, which names the cause."""

import dataclasses
import importlib.util

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from helpers import make, make_batch

import fdcf_gym


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"num_ap": 3}, "Did you mean 'num_aps'"),
        ({"task": "powr"}, "Did you mean 'power'"),
        ({"duplex": "Half"}, "Did you mean 'half'"),
        ({"num_dl": -1}, "num_dl must be from 0"),
        ({"num_dl": 2.5}, "whole number"),
        ({"num_dl": True}, "must be a number"),
        ({"num_dl": 0, "num_ul": 0}, r"num_dl \+ num_ul"),
        ({"noise_dbm": float("nan")}, "finite"),
        ({"radius_m": float("inf")}, "finite"),
        ({"num_pilots": 100}, "coherence"),
        ({"num_aps": 4}, "ZF needs an antenna for each UE"),
        ({"antennas_per_ap": [1, 2]}, "lists 2 APs"),
        ({"num_aps": 4000}, "limit of 4,096"),
        ({"num_dl": 1000, "num_ul": 1000, "beamforming": "mr"}, "1,024"),
        ({"episode_blocks": 0}, "episode_blocks"),
        ({"pilot_rule": "newton"}, "cannot act in 'pilot'"),
        ({"power_rule": "newtn"}, "Did you mean 'newton'"),
        ({"scenario": {"num_dl": 2}}, "as keywords"),
        ({"layout": 3}, "file's path"),
    ],
)
def test_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        gym.make("FDCellFree-v0", **settings)


def test_scenario_is_frozen_and_checked():
    with pytest.raises(dataclasses.FrozenInstanceError):
        fdcf_gym.Scenario().num_dl = 3
    with pytest.raises(ValueError, match="Did you mean 'num_pilots'"):
        fdcf_gym.Scenario(pilots=3)


def test_a_batch_too_large_is_refused_before_allocating():
    with pytest.raises(ValueError, match="GiB"):
        make_batch(10**7)


@pytest.mark.parametrize(
    ("task", "action", "message"),
    [
        ("power", np.zeros(5), "shape"),
        ("power", np.full(6, np.nan), "NaN"),
        ("power", (np.zeros(6), None), r"predict\(\) returns"),
        ("pilot", [0, 0, 0, 0, 0, 2], "from 0 to 1"),
        ("pilot", [0.5] * 6, "whole number"),
        ("pilot-sequential", -1, "from 0 to 1"),
    ],
)
def test_a_bad_action_leaves_the_episode_intact(task, action, message):
    env, untouched = make(task), make(task)
    env.reset(seed=0), untouched.reset(seed=0)
    with pytest.raises(ValueError, match=message):
        env.step(action)
    good = env.action_space.sample()
    np.testing.assert_equal(env.step(good), untouched.step(good))


def test_step_before_reset_and_after_the_end():
    env = make("pilot").unwrapped
    with pytest.raises(ResetNeeded):
        env.step(np.zeros(6))
    env.reset(), env.step(np.zeros(6))
    with pytest.raises(ResetNeeded):
        env.step(np.zeros(6))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("benchmark --set num_dl", "KEY=VALUE"),
        ("benchmark --set numdl=3", "Did you mean 'num_dl'"),
        ("benchmark --set num_dl=many", "must be a number"),
        ("benchmark --episodes 0", "--episodes"),
        ("benchmark --seed -1", "--seed"),
        ("benchmark --workers 0", "--workers"),
        ("benchmark --policies zfia", "Did you mean 'zf-ia'"),
        ("benchmark --policies heap", "cannot act in 'power'"),
        ("benchmark --policies equal,equal", "repeated"),
        ("benchmark --policies runs/none", "no such run folder"),
        ("benchmark --policies absent:make", "Cannot load"),
        ("benchmark --policies equal --baseline newton", "--baseline"),
        ("benchmark --scenario absent.toml", "Cannot read"),
        ("benchmark --resume", "--out"),
        ("benchmark --sweep num_dl=2,2", "repeated"),
        ("benchmark --sweep num_dl=2,999 --policies equal", "ZF needs"),
        ("benchmark --sweep num_dl=2,3 --set num_dl=4", "both"),
        ("train --task pilot --algo sac --out run", "SAC cannot take the MultiDiscrete actions"),
        ("train --algo dqn --out run", "DQN cannot take"),
        ("train --algo a3c --out run", "Unknown algorithm"),
        ("train --algo td3 --policy equivariant --out run", "only --policy mlp"),
        ("train --mix --out run", "gradient method"),
        ("train --algo gradient --mix --set num_aps=6 --out run", "--mix also trains"),
        ("train --seeds 1,x --out run", "--seed"),
        ("train --steps 0 --out run", "--steps"),
        ("reproduce nsme", "Did you mean 'nmse'"),
        ("reproduce se --set num_dl=4", "sets num_dl itself"),
        ("reproduce nmse --set num_aps=4 --set antennas_per_ap=3", "ZF needs"),
    ],
)
def test_command_line_mistakes_write_nothing(fdcf, tmp_path, line, message):
    out, err = fdcf(line, status=2)
    assert message in err
    assert not out
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("line", "extra"),
    [
        ("train --out run", "agents"),
        ("benchmark --policies pretrained", "agents"),
        ("benchmark --scheduler x", "cluster"),
    ],
)
def test_a_missing_extra_is_named(fdcf, monkeypatch, line, extra):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name: None if name in ("torch", "distributed") else find(name)
    )
    assert f'pip install ".[{extra}]"' in fdcf(line, status=2)[1]
