"""From rates (..., U) to the reward."""

import numpy as np

from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array

OUTAGE_TOLERANCE = 1e-3  # bit/s/Hz
FAIR_OFFSET = 1e-2  # bit/s/Hz: keeps the logarithm finite for a UE that has had nothing


def floor_sinr(scenario: Scenario) -> float:
    return float(2 ** (scenario.min_rate / scenario.time_share) - 1)


def outage(scenario: Scenario, rate: Array) -> Array:
    share: Array = (rate < scenario.min_rate - OUTAGE_TOLERANCE).sum(-1) / rate.shape[-1]
    return share


def penalised(scenario: Scenario, rate: Array) -> Array:
    """Before the prelog."""
    worth: Array = rate - scenario.qos_penalty * np.maximum(scenario.min_rate - rate, 0)
    return worth


def running_mean(mean_rate: Array, rate: Array, blocks_before: int) -> Array:
    mean: Array = (blocks_before * mean_rate + rate) / (blocks_before + 1)
    return mean


def _fair_utility(scenario: Scenario, mean_rate: Array) -> Array:
    utility: Array = np.log(FAIR_OFFSET + scenario.prelog * mean_rate)
    return utility


def fair_weights(scenario: Scenario, mean_rate: Array) -> Array:
    """The slope of the fair utility in each UE's SE."""
    weights: Array = 1 / (FAIR_OFFSET + scenario.prelog * mean_rate)
    return weights


def ue_rewards(scenario: Scenario, rate: Array, mean_rate: Array, blocks_before: int) -> Array:
    """Each UE's term in a block's reward. `mean_rate` is over the earlier blocks, and only "fair" uses it."""
    if scenario.objective != "fair":
        return scenario.prelog * (penalised(scenario, rate) if scenario.objective == "sum" else rate)
    # These telescope: an episode's mean reward is the utility of its mean rates.
    after = _fair_utility(scenario, running_mean(mean_rate, rate, blocks_before))
    gain: Array = (blocks_before + 1) * after - blocks_before * _fair_utility(scenario, mean_rate)
    return gain


def reward(scenario: Scenario, rate: Array, mean_rate: Array, blocks_before: int) -> Array:
    terms = ue_rewards(scenario, rate, mean_rate, blocks_before)
    total: Array = terms.min(-1) if scenario.objective == "min" else terms.sum(-1)
    return total
