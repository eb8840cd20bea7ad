"""What a block's rates are worth. Rates are (..., U), and `mean_rate` is over the earlier blocks."""

from abc import ABC, abstractmethod

import numpy as np

from fdcf_gym.model.objective import fair_gain, fair_weights, penalised
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.encoding import RATE_PER_UNIT


class Objective(ABC):
    adds_up = True  # the reward is the sum of the UEs' terms, and not the least of them
    remembers = False  # a block's rates change later rewards

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    @abstractmethod
    def ue_rewards(self, rate: Array, mean_rate: Array, blocks_before: int) -> Array:
        """Each UE's term in the block's reward."""

    def reward(self, rate: Array, mean_rate: Array, blocks_before: int) -> Array:
        terms = self.ue_rewards(rate, mean_rate, blocks_before)
        total: Array = terms.sum(-1) if self.adds_up else terms.min(-1)
        return total

    def observed(self) -> Shapes:
        """What it adds to the observation of a block."""
        return {}

    def observe(self, mean_rate: Array, progress: float) -> Arrays:
        return {}

    @property
    def floor_penalty(self) -> float:
        """The price of each bit/s/Hz that a UE is under its floor."""
        return 0.0

    def rate_weights(self, parts: Arrays) -> Array:
        """The reward's slope in each rate, with a mean of 1, from an observation's parts."""
        return np.ones(parts["snr"].shape)


class SumRate(Objective):
    def ue_rewards(self, rate: Array, mean_rate: Array, blocks_before: int) -> Array:
        return self.scenario.prelog * penalised(self.scenario, rate)

    @property
    def floor_penalty(self) -> float:
        return self.scenario.qos_penalty


class LeastRate(Objective):
    adds_up = False

    def ue_rewards(self, rate: Array, mean_rate: Array, blocks_before: int) -> Array:
        return self.scenario.prelog * rate


class ProportionalFairness(Objective):
    remembers = True

    def ue_rewards(self, rate: Array, mean_rate: Array, blocks_before: int) -> Array:
        return fair_gain(self.scenario, rate, mean_rate, blocks_before)

    def observed(self) -> Shapes:
        return {"mean_rate": (self.scenario.num_ues,), "progress": (1,)}

    def observe(self, mean_rate: Array, progress: float) -> Arrays:
        return {"mean_rate": mean_rate / RATE_PER_UNIT, "progress": np.full(len(mean_rate), progress)}

    def rate_weights(self, parts: Arrays) -> Array:
        weights = fair_weights(self.scenario, RATE_PER_UNIT * parts["mean_rate"].astype(float))
        weights /= weights.mean(-1, keepdims=True)
        return weights


OBJECTIVES: dict[str, type[Objective]] = {"sum": SumRate, "min": LeastRate, "fair": ProportionalFairness}


def objective_of(scenario: Scenario) -> Objective:
    return OBJECTIVES[scenario.objective](scenario)
