"""The formulas from rates (..., U) to rewards, for NumPy arrays and torch tensors alike."""

import math
from typing import Any

from fdcf_gym.scenario import Scenario
from fdcf_gym.support.tensors import library_of
from fdcf_gym.support.types import Array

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


def fair_gain(scenario: Scenario, rate: Array, mean_rate: Array, blocks_before: Any) -> Array:
    """Each UE's reward for one block under "fair". An episode's mean is the utility of the mean rate."""
    after = _fair_utility(scenario, running_mean(mean_rate, rate, blocks_before))
    gain: Array = (blocks_before + 1) * after - blocks_before * _fair_utility(scenario, mean_rate)
    return gain


def block_reward(scenario: Scenario, rate: Any, mean_rate: Any = None, blocks_before: Any = 0) -> Any:
    """A block's reward under "sum", "min" or "fair", before any price on power.

    Only "fair" reads `mean_rate`, each UE's mean over the `blocks_before` earlier blocks.
    """
    if scenario.objective == "min":
        return scenario.prelog * library_of(rate).amin(rate, -1)
    if scenario.objective == "fair":
        return fair_gain(scenario, rate, 0 * rate if mean_rate is None else mean_rate, blocks_before).sum(-1)
    return scenario.prelog * penalised(scenario, rate).sum(-1)


def rate_of(scenario: Scenario, sinr: Any) -> Any:
    """The rate at a linear SINR, in bit/s/Hz, before the pilots' share of the block is taken off."""
    return scenario.time_share / math.log(2) * library_of(sinr).log1p(sinr)
