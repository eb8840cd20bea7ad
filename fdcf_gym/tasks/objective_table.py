"""The built-in objectives, by their names in `Scenario.objective`."""

from fdcf_gym.scenario import Scenario
from fdcf_gym.tasks.deadline import Deadline
from fdcf_gym.tasks.objectives import LeastRate, Objective, PricedSumRate, ProportionalFairness, SumRate

_OBJECTIVES = {"sum": SumRate, "min": LeastRate, "fair": ProportionalFairness, "deadline": Deadline}


def objective_of(scenario: Scenario) -> Objective:
    return (PricedSumRate if scenario.watt_price else _OBJECTIVES[scenario.objective])(scenario)
