"""Linear MMSE channel estimation from shared pilots (the paper's equations 1 to 4)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array


class Estimator(NamedTuple):
    """What follows from the gains and the pilots alone. Axes are (..., sender, receiver)."""

    slots: Array  # (..., senders): UEs on one slot contaminate each other
    amplitude: Array  # sqrt(β)
    weight: Array  # estimate = weight · the slot's received signal
    error: Array  # variance ε


def error_variance(scenario: Scenario, beta: Array, others: Array) -> Array:
    """ε of a link with gain `beta`, where `others` sums the gains of the other UEs on its pilot."""
    # β(1 - eβ/D), arranged so that nothing cancels when the estimate is good.
    disturbance = others + scenario.noise_w / scenario.pilot_energy
    error: Array = beta * disturbance / (beta + disturbance)
    return error


def mmse_estimator(scenario: Scenario, beta: Array, slots: Array) -> Estimator:
    if scenario.csi == "perfect":
        return Estimator(slots, np.sqrt(beta), np.zeros_like(beta), np.zeros_like(beta))
    shares_slot = (slots[..., None] == slots[..., None, :]) & ~np.eye(slots.shape[-1], dtype=bool)
    others = shares_slot.astype(float) @ beta
    energy = scenario.pilot_energy
    weight = np.sqrt(energy) * beta / (energy * (beta + others) + scenario.noise_w)
    return Estimator(slots, np.sqrt(beta), weight, error_variance(scenario, beta, others))


Make = Callable[[Scenario, Array, Array], Estimator]  # `mmse_estimator`, or an engine's copy of it


def ap_estimator(scenario: Scenario, beta: Array, pilots: Array, make: Make = mmse_estimator) -> Estimator:
    """For the APs, which hear every UE; `beta` is (..., U, M)."""
    return make(scenario, beta, pilots + scenario.num_pilots * scenario.training_phase)


def cci_estimator(
    scenario: Scenario, beta_cci: Array, pilots: Array, make: Make = mmse_estimator
) -> Estimator:
    """For the DL UEs, which overhear the UL UEs; its arrays are (..., L, K)."""
    beta = np.ascontiguousarray(beta_cci.mT)
    estimator = make(scenario, beta, np.ascontiguousarray(pilots[..., scenario.num_dl :]))
    if scenario.full_duplex or scenario.csi == "perfect":
        return estimator
    # In half duplex the DL UEs send at that time, so they learn nothing.
    return estimator._replace(weight=np.zeros_like(beta), error=beta)


def estimate(
    scenario: Scenario, estimator: Estimator, receiver: Array, fading: Array, noise: Array
) -> tuple[Array, Array]:
    """One block's true channels and their estimates. `receiver` maps each antenna to its node."""
    channel = estimator.amplitude[:, receiver] * fading
    if scenario.csi == "perfect":
        return channel, channel
    received = np.sqrt(scenario.noise_w) * noise
    np.add.at(received, estimator.slots, np.sqrt(scenario.pilot_energy) * channel)
    return channel, estimator.weight[:, receiver] * received[estimator.slots]


def nmse(beta: Array, error: Array) -> float:
    """Σε / Σβ over the AP-UE links of one drop."""
    return float(error.sum() / beta.sum())


def worst_ue_error(scenario: Scenario, beta: Array, error: Array) -> float:
    """The paper's min-max objective (its problem 5). A link with no gain has nothing to estimate."""
    relative = np.divide(error, beta, out=np.zeros_like(error), where=beta > 0)
    return float((relative @ scenario.antennas).max())
