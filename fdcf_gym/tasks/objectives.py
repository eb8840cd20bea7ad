"""What a block's rates are worth. Rates are (..., U), and `mean_rate` is over the earlier blocks."""

from abc import ABC, abstractmethod

import numpy as np

from fdcf_gym.engine.network import Network
from fdcf_gym.model.consumption import w_per_carried_se
from fdcf_gym.model.objective import fair_gain, fair_weights, penalised
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.encoding import RATE_PER_UNIT, compress


class Objective(ABC):
    adds_up = True  # the reward is the sum of the UEs' terms, and not the least of them
    remembers = False  # a block's rates change later rewards

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    @abstractmethod
    def ue_rewards(self, rate: Array, mean_rate: Array, blocks_before: int) -> Array:
        """Each UE's term in the block's reward."""

    def reward(self, rate: Array, mean_rate: Array, blocks_before: int, consumed_w: Array) -> Array:
        terms = self.ue_rewards(rate, mean_rate, blocks_before)
        total: Array = np.add.reduce(terms, -1) if self.adds_up else terms.min(-1)
        return total - self.scenario.watt_price * consumed_w if self.scenario.watt_price else total

    def observed(self) -> Shapes:
        """What it adds to the observation of a block."""
        return {}

    def observe(self, mean_rate: Array, progress: float, network: Network) -> Arrays:
        return {}

    @property
    def floor_penalty(self) -> float:
        """The price of each bit/s/Hz that a UE is under its floor."""
        return 0.0

    def rate_weights(self, fields: Arrays) -> Array:
        """The reward's slope in each rate, up to one factor, from an observation's fields."""
        return np.ones((len(next(iter(fields.values()))), self.scenario.num_ues))


class SumRate(Objective):
    def ue_rewards(self, rate: Array, mean_rate: Array, blocks_before: int) -> Array:
        return self.scenario.prelog * penalised(self.scenario, rate)

    @property
    def floor_penalty(self) -> float:
        return self.scenario.qos_penalty


class PricedSumRate(SumRate):
    """Under a `watt_price`, what a bit earns depends on how many APs carry it."""

    def observed(self) -> Shapes:
        return {"carriers": (self.scenario.num_ues,), "circuit": (1,)}

    def observe(self, mean_rate: Array, progress: float, network: Network) -> Arrays:
        circuit_w, carriers = network.upkeep()
        return {"carriers": carriers / self.scenario.num_aps, "circuit": compress(circuit_w)}

    def rate_weights(self, fields: Arrays) -> Array:
        scenario = self.scenario
        carried_w = w_per_carried_se(scenario) * scenario.num_aps * fields["carriers"].astype(float)
        return np.asarray(np.maximum(1 - scenario.watt_price * carried_w, 0))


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

    def observe(self, mean_rate: Array, progress: float, network: Network) -> Arrays:
        return {"mean_rate": mean_rate / RATE_PER_UNIT, "progress": np.full(len(mean_rate), progress)}

    def rate_weights(self, fields: Arrays) -> Array:
        weights = fair_weights(self.scenario, RATE_PER_UNIT * fields["mean_rate"].astype(float))
        weights /= weights.mean(-1, keepdims=True)
        return weights


OBJECTIVES: dict[str, type[Objective]] = {"sum": SumRate, "min": LeastRate, "fair": ProportionalFairness}


def objective_of(scenario: Scenario) -> Objective:
    return (PricedSumRate if scenario.watt_price else OBJECTIVES[scenario.objective])(scenario)
