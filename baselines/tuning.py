"""The networks on which the rules `greedy` and `triage` were tuned to the approximate model."""

from fdcf_gym.scenario import Scenario

_LEAST_APS = 32
_LEAST_ANTENNAS_PER_UE = 3
_MOST_UES_PER_PILOT = 4
_FEW_UES = 6


def is_roomy(scenario: Scenario) -> bool:
    """Whether APs, antennas and pilots are so many that the UEs take little from each other's beams."""
    return (
        scenario.num_aps >= _LEAST_APS
        and scenario.num_antennas >= _LEAST_ANTENNAS_PER_UE * scenario.num_ues
        and max(scenario.num_dl, scenario.num_ul) <= _MOST_UES_PER_PILOT * scenario.num_pilots
    )


def has_few_ues(scenario: Scenario) -> bool:
    """Whether they are too few for idle ones to crowd the others out of the model."""
    return scenario.num_ues <= min(_FEW_UES, scenario.num_antennas // 2)
