"""A part of the world brings its own results and columns, chosen by the keys that were scored."""

import csv
from typing import ClassVar

import numpy as np
import pytest
from helpers import make, play

import fdcf_gym
from fdcf_gym.benchmark import columns
from fdcf_gym.benchmark.part import Column, PartResults
from fdcf_gym.tasks.world.consumption import Consumption


class Watts(PartResults):
    key, printed = "power_w", ("power_w",)
    columns: ClassVar = {"power_w": Column("sent W", ".3f", "Transmit power (W)")}

    def per_block(self, scenario, scores):
        return {"power_w": scores["power_w"].sum(-1)}


def test_a_new_part_reaches_the_table_the_files_and_the_plots_only_where_it_is_scored(monkeypatch, tmp_path):
    monkeypatch.setattr(Consumption, "scored", ("power_w",))
    monkeypatch.setattr(columns, "_PARTS", (Watts(),))
    monkeypatch.setitem(columns.COLUMNS, "power_w", Watts.columns["power_w"])
    env = make(watt_price=0.1)
    watts = np.mean([step[4]["power_w"].sum() for step in play(env, "equal", 10**12)])
    result = fdcf_gym.compare(env, ["equal"], episodes=1)
    assert result.policies["equal"]["power_w"] == pytest.approx(watts)
    assert "sent W" in str(result) and f"{watts:.3f}" in str(result)
    assert result.plot("power_w").axes[0].patches[0].get_height() == pytest.approx(watts)
    result.save(tmp_path)
    blocks = csv.DictReader((tmp_path / "blocks.csv").read_text().splitlines())
    assert np.mean([float(block["power_w"]) for block in blocks]) == pytest.approx(watts)
    assert "sent W" not in str(fdcf_gym.compare(make(), ["equal"], episodes=1))
