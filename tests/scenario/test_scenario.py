"""A `Scenario` that is made directly, and the spelling of named values."""

import dataclasses
import shutil

import pytest
from helpers import FIXTURES, SMALL_FLAGS, make

import fdcf_gym


def test_scenario_is_frozen_and_checked():
    with pytest.raises(dataclasses.FrozenInstanceError):
        fdcf_gym.Scenario().num_dl = 3
    with pytest.raises(ValueError, match="Did you mean 'num_pilots'"):
        fdcf_gym.Scenario(pilots=3)


def test_named_values_in_any_letter_case():
    named = {"placement": "radius", "shadowing": "uniform", "duplex": "half", "ap_duplex": "half"}
    named |= {"csi": "perfect", "beamforming": "mmse", "objective": "min", "view": "compact"}
    named |= {"task": "power", "engine": "reference", "pilot_rule": "overlap", "link_rule": "ratio"}
    loud = make(**{name: value.upper() for name, value in named.items()})
    assert loud.unwrapped.settings.record() == make(**named).unwrapped.settings.record()


def test_the_command_line_reads_any_letter_case(fdcf):
    command = f"benchmark {SMALL_FLAGS} --episodes 2 --out out"
    fdcf(f"{command} --task Joint --policies Equal,HEAP+Equal --baseline EQUAL --set beamforming=MR")
    fdcf(f"{command} --task joint --policies equal,heap+equal --set beamforming=mr --resume")


def test_a_folder_keeps_its_name_from_a_built_in_policy(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(FIXTURES / "format-1" / "pilot-run", "Heap")
    assert make(pilot_rule="Heap").unwrapped.settings.digests().keys() == {"pilot_rule"}
