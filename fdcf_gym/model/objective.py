"""The formulas from rates (..., U) to rewards, which `tasks.objectives` puts together."""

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
    worth: Array = rate - scenario.qos_penalty * np.maximum(scenario.min_rate - rate, 0.0)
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


def fair_gain(scenario: Scenario, rate: Array, mean_rate: Array, blocks_before: int) -> Array:
    """These telescope: their mean over an episode is the utility of its mean rates."""
    after = _fair_utility(scenario, running_mean(mean_rate, rate, blocks_before))
    gain: Array = (blocks_before + 1) * after - blocks_before * _fair_utility(scenario, mean_rate)
    return gain
