"""A mistake gets an error at once, which names the cause."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from helpers import make, make_batch


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"num_ap": 3}, "Did you mean 'num_aps'"),
        ({"task": "powr"}, "Did you mean 'power'"),
        ({"duplex": "Halve"}, "Did you mean 'half'"),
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
