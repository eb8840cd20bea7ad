"""The scenario's settings as input features of the mode and link networks."""

import math

from fdcf_gym.model.consumption import w_per_carried_se
from fdcf_gym.scenario import Scenario

MODE_TRAITS, LINK_TRAITS = 9, 3


def mode_traits(scenario: Scenario) -> list[float]:
    price, antennas = scenario.watt_price, scenario.num_antennas
    direction_w = scenario.time_share * scenario.antenna_w * antennas / scenario.num_aps
    return [
        math.log1p(4 * price * scenario.ap_fixed_w / scenario.time_share),
        math.log1p(8 * price * direction_w / scenario.time_share),
        float(scenario.num_modes < 4),
        float(scenario.duplex == "half"),
        float(scenario.beamformer.suppresses_downlink),
        float(not scenario.beamformer.nulls),
        4 * min(scenario.num_dl / antennas, 1),
        4 * min(scenario.num_ul / antennas, 1),
        math.log(antennas / scenario.num_aps / 2),
    ]


def link_traits(scenario: Scenario) -> list[float]:
    return [
        math.log1p(1000 * scenario.watt_price * w_per_carried_se(scenario)),
        float(scenario.beamformer.suppresses_downlink),
        float(not scenario.beamformer.nulls),
    ]
