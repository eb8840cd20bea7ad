"""A benchmark's results on clusters: how often they change, and how large they are."""

from typing import ClassVar

from fdcf_gym.benchmark.part import Column, PartResults
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Arrays

_NEEDS_TASK = "That needs the task 'cluster'."


class HandoverResults(PartResults):
    """A UE has one handover in each step in which it gains APs, however many."""

    key, printed = "aps_per_ue", ("handovers_per_s", "aps_per_ue")
    plotted = ("handovers_per_s",)
    columns: ClassVar = {
        "handovers_per_s": Column("handovers/s", ".3f", "Handovers of a UE per second", _NEEDS_TASK),
        "aps_per_ue": Column("APs/UE", ".2f", "APs that serve a UE", _NEEDS_TASK),
    }

    def per_block(self, scenario: Scenario, scores: Arrays) -> Arrays:
        return {
            "handovers_per_s": (scores["handovers"] > 0).mean(-1) / scenario.step_s,
            "aps_per_ue": scores["aps_per_ue"],
        }
