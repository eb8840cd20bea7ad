"""Tests for the kinds of network in which `greedy` and `triage` can trust the approximate model."""

from fdcf_gym.scenario import Scenario

_LEAST_APS = 32
_LEAST_ANTENNAS_PER_UE = 3
_MOST_UES_PER_PILOT = 4
_FEW_UES = 6


def is_roomy(scenario: Scenario) -> bool:
    """Whether there are enough APs, antennas and pilots that the UEs barely weaken each other's beams."""
    return (
        scenario.num_aps >= _LEAST_APS
        and scenario.num_antennas >= _LEAST_ANTENNAS_PER_UE * scenario.num_ues
        and max(scenario.num_dl, scenario.num_ul) <= _MOST_UES_PER_PILOT * scenario.num_pilots
    )


def has_few_ues(scenario: Scenario) -> bool:
    """Whether there are so few UEs that counting the idle ones hardly changes the predicted rates."""
    return scenario.num_ues <= min(_FEW_UES, scenario.num_antennas // 2)
