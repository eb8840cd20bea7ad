"""The power that a network consumes, in the form of Ngo, Tran, Duong, Matthaiou and Larsson (2018)."""

from typing import NamedTuple

import numpy as np

from fdcf_gym.model.modes import SLEEPS, listens, sends
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array


class FixedConsumption(NamedTuple):
    """What the modes and links settle of it, before any power is chosen."""

    circuit_w: Array  # (...)
    carriers: Array  # (..., U): how many APs' fronthaul carries each UE's data


def fixed_consumption(scenario: Scenario, modes: Array, association: Array | None = None) -> FixedConsumption:
    sending, listening = sends(modes), listens(modes)
    chains = sending @ scenario.antennas + listening @ scenario.antennas
    circuit_w = scenario.time_share * scenario.antenna_w * chains + scenario.ap_fixed_w * (
        modes != SLEEPS
    ).sum(-1)
    serving = sending[..., None, :] if association is None else sending[..., None, :] & association
    carriers = np.empty((*modes.shape[:-1], scenario.num_ues))
    carriers[..., : scenario.num_dl] = serving.sum(-1)
    carriers[..., scenario.num_dl :] = listening.sum(-1, keepdims=True)
    return FixedConsumption(circuit_w, carriers)


def w_per_radiated_w(scenario: Scenario) -> float:
    return scenario.time_share / scenario.amplifier_efficiency


def w_per_carried_se(scenario: Scenario) -> float:
    """For one bit/s/Hz on one AP's fronthaul."""
    return scenario.fronthaul_w_per_gbps * scenario.bandwidth_hz / 1e9


def consumed_w(scenario: Scenario, standing: FixedConsumption, power_w: Array, se: Array) -> Array:
    amplifiers_w = w_per_radiated_w(scenario) * power_w.sum(-1)
    total: Array = (
        standing.circuit_w + amplifiers_w + w_per_carried_se(scenario) * (standing.carriers * se).sum(-1)
    )
    return total
