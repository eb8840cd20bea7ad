"""A `Scenario` that is made directly."""

import dataclasses

import pytest

import fdcf_gym


def test_scenario_is_frozen_and_checked():
    with pytest.raises(dataclasses.FrozenInstanceError):
        fdcf_gym.Scenario().num_dl = 3
    with pytest.raises(ValueError, match="Did you mean 'num_pilots'"):
        fdcf_gym.Scenario(pilots=3)
