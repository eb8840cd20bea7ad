"""The power that a network consumes, in the form of Ngo, Tran, Duong, Matthaiou and Larsson (2018)."""

from typing import NamedTuple

import numpy as np

from fdcf_gym.model.modes import SLEEPS, listens, sends
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array


class FixedConsumption(NamedTuple):
    """The part of the consumed power that depends only on the modes, clusters and links."""

    circuit_w: Array  # (...): the watts of the antennas in use and of the APs that are awake
    carriers: Array  # (..., U): how many APs' fronthaul carries each UE's data


def fixed_consumption(scenario: Scenario, modes: Array, serving: Array | None = None) -> FixedConsumption:
    """The `FixedConsumption` of the modes (..., M), and of the APs that are `serving` (..., U, M) each UE.

    By default those are all the APs of its direction.
    """
    # No antenna is switched on for a direction that has no UEs.
    sending, listening = sends(modes) & (scenario.num_dl > 0), listens(modes) & (scenario.num_ul > 0)
    chains = np.add(sending, listening, dtype=int) @ scenario.antennas
    aps_awake = (modes != SLEEPS).sum(-1)
    circuit_w = scenario.time_share * scenario.antenna_w * chains + scenario.ap_fixed_w * aps_awake
    if serving is not None:
        return FixedConsumption(circuit_w, serving.sum(-1, dtype=float))
    carriers = np.empty((*modes.shape[:-1], scenario.num_ues))
    carriers[..., : scenario.num_dl] = sending.sum(-1, keepdims=True)
    carriers[..., scenario.num_dl :] = listening.sum(-1, keepdims=True)
    return FixedConsumption(circuit_w, carriers)


def w_per_radiated_w(scenario: Scenario) -> float:
    """The mean watts that an amplifier consumes for each watt of transmit power."""
    return scenario.time_share / scenario.amplifier_efficiency


def w_per_carried_se(scenario: Scenario) -> float:
    """The watts that one AP's fronthaul consumes to carry one bit/s/Hz."""
    return scenario.fronthaul_w_per_gbps * scenario.bandwidth_hz / 1e9


def consumed_w(scenario: Scenario, fixed: FixedConsumption, power_w: Array, se: Array) -> Array:
    """The watts (...) that circuits, amplifiers and fronthaul consume. `power_w` and `se` are (..., U)."""
    amplifiers_w = w_per_radiated_w(scenario) * power_w.sum(-1)
    total: Array = fixed.circuit_w + amplifiers_w + w_per_carried_se(scenario) * (fixed.carriers * se).sum(-1)
    return total
