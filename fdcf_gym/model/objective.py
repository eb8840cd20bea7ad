"""The built-in objectives: formulas from rates (..., U) to rewards, for NumPy and torch alike."""

import math
from typing import Any, ClassVar

import numpy as np

from fdcf_gym.scenario import Scenario
from fdcf_gym.support.tensors import library_of
from fdcf_gym.support.types import Array, Arrays

OUTAGE_TOLERANCE = 1e-3  # bit/s/Hz
FAIR_OFFSET = 1e-2  # bit/s/Hz: keeps the logarithm finite for a UE that has had nothing


def floor_sinr(scenario: Scenario) -> float:
    """The linear SINR at which a UE's rate is `min_rate`."""
    return float(2 ** (scenario.min_rate / scenario.time_share) - 1)


def outage(scenario: Scenario, rate: Array) -> Array:
    """The share (...) of the UEs whose rate is under `min_rate`."""
    share: Array = (rate < scenario.min_rate - OUTAGE_TOLERANCE).sum(-1) / rate.shape[-1]
    return share


def penalised(scenario: Scenario, rate: Array) -> Array:
    """Each UE's rate less `qos_penalty` times its shortfall from `min_rate`, before the prelog."""
    worth: Array = rate - scenario.qos_penalty * (scenario.min_rate - rate).clip(min=0)
    return worth


def running_mean(mean_rate: Any, rate: Any, blocks_before: Any) -> Any:
    return (blocks_before * mean_rate + rate) / (blocks_before + 1)


def _fair_utility(scenario: Scenario, mean_rate: Array) -> Array:
    utility: Array = library_of(mean_rate).log(FAIR_OFFSET + scenario.prelog * mean_rate)
    return utility


def fair_weights(scenario: Scenario, mean_rate: Array) -> Array:
    """The slope of the fair utility in each UE's SE."""
    weights: Array = 1 / (FAIR_OFFSET + scenario.prelog * mean_rate)
    return weights


def rate_of(scenario: Scenario, sinr: Any) -> Any:
    """The rate at a linear SINR, in bit/s/Hz, before the pilots' share of the block is taken off."""
    return scenario.time_share / math.log(2) * library_of(sinr).log1p(sinr)


class Objective:
    """The main term of a block's reward. Unless a subclass says otherwise, it adds up a term for each UE.

    `mean_rate` is each UE's mean over the episode's `blocks_before` earlier blocks; None stands for zeros.
    """

    is_sum_over_ues: ClassVar[bool] = True
    spans_episode: ClassVar[bool] = False  # it judges the episode's mean rates, and so ends with the episode
    floor_penalty = 0.0  # the price of each bit/s/Hz that a UE is under `min_rate`

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    def ue_rewards(self, rate: Any, mean_rate: Any = None, blocks_before: Any = 0) -> Any:
        """Each UE's term, (..., U)."""
        return self.scenario.prelog * rate

    def of_rates(self, rate: Any, mean_rate: Any = None, blocks_before: Any = 0) -> Any:
        """The reward (...) of these rates."""
        return self.ue_rewards(rate, mean_rate, blocks_before).sum(-1)

    def of_block(self, info: Arrays, mean_rate: Array | None, blocks_before: int) -> Array:
        """The reward of a block that was sent, from its `info`."""
        return np.asarray(self.of_rates(info["rate"], mean_rate, blocks_before))

    def rounded(self, rate: Array, weights: Any, width: float, penalty: float) -> tuple[float, Array]:
        """For a solver: the reward before the prelog, summed over any batch, and its gradient in `rate`.

        Its corners are rounded to `width` bit/s/Hz. `weights` are its slopes above the floor, and `penalty`
        takes the place of `floor_penalty`.
        """
        from scipy.special import expit

        shortfall = (self.scenario.min_rate - rate) / width
        value = (weights * rate - penalty * width * np.logaddexp(0, shortfall)).sum()
        return value, weights + penalty * expit(shortfall)


class SumRate(Objective):
    """`objective="sum"`: the sum SE, less a penalty for each UE under `min_rate`."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.floor_penalty = scenario.qos_penalty
        self._penalties = np.full(scenario.num_ues, scenario.prelog * scenario.qos_penalty)

    def ue_rewards(self, rate: Any, mean_rate: Any = None, blocks_before: Any = 0) -> Any:
        return self.scenario.prelog * penalised(self.scenario, rate)

    def of_block(self, info: Arrays, mean_rate: Array | None, blocks_before: int) -> Array:
        """The sum of `ue_rewards`, computed here in half the time."""
        short = np.maximum(self.scenario.min_rate - info["rate"], 0.0)
        reward: Array = info["sum_se"] - np.vecdot(short, self._penalties)
        return reward


class LeastRate(Objective):
    """`objective="min"`: the SE of the worst UE."""

    is_sum_over_ues = False

    def of_rates(self, rate: Any, mean_rate: Any = None, blocks_before: Any = 0) -> Any:
        return library_of(rate).amin(self.ue_rewards(rate), -1)

    def rounded(self, rate: Array, weights: Any, width: float, penalty: float) -> tuple[float, Array]:
        from scipy.special import softmax

        return -width * np.logaddexp.reduce(-rate / width, -1).sum(), softmax(-rate / width, -1)


class ProportionalFairness(Objective):
    """`objective="fair"`: an episode's mean reward is the summed logarithm of the UEs' mean SEs."""

    spans_episode = True

    def ue_rewards(self, rate: Any, mean_rate: Any = None, blocks_before: Any = 0) -> Any:
        mean_rate = 0 * rate if mean_rate is None else mean_rate
        after = _fair_utility(self.scenario, running_mean(mean_rate, rate, blocks_before))
        return (blocks_before + 1) * after - blocks_before * _fair_utility(self.scenario, mean_rate)


class Delivered(Objective):
    """`objective="deadline"`: the data of the packets that a block completes in time, as an SE."""

    def of_block(self, info: Arrays, mean_rate: Array | None, blocks_before: int) -> Array:
        reward: Array = self.scenario.packet_se * info["delivered"].sum(-1)
        return reward


_OBJECTIVES = {"sum": SumRate, "min": LeastRate, "fair": ProportionalFairness, "deadline": Delivered}


def objective_of(scenario: Scenario) -> Objective:
    """The scenario's objective. For a user's function it is "sum", which built-in policies then follow."""
    return (SumRate if scenario.own_objective else _OBJECTIVES[scenario.objective])(scenario)
