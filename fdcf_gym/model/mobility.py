"""UEs that move between steps: their paths, their shadowing, and how fast their fading changes."""

from dataclasses import replace

import numpy as np

from fdcf_gym.model.drop import Drop, ue_gains
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array

_LIGHT_MPS = 299_792_458.0
_RANDOM_STREAM = 3  # the rules take 1 and 2


def fading_memory(scenario: Scenario) -> float:
    """The correlation of a moving UE's fading from one step to the next, by Clarke's model."""
    from scipy.special import j0

    doppler_hz = scenario.speed_mps * scenario.carrier_hz / _LIGHT_MPS
    return float(j0(2 * np.pi * doppler_hz * scenario.step_s))


def travel(position: Array, heading: Array, distance_m: float, radius_m: float) -> tuple[Array, Array]:
    """New positions and headings, along straight lines that are reflected at the disc's edge."""
    if radius_m == 0:
        return position, heading
    ahead = (position * heading.conj()).real
    half_chord = np.sqrt(np.maximum(ahead**2 + radius_m**2 - np.abs(position) ** 2, (1e-9 * radius_m) ** 2))
    # In a disc, each reflection gives the same chord again, turned about the centre by one angle.
    entry = position - (ahead + half_chord) * heading
    reflections, along = np.divmod(ahead + half_chord + distance_m, 2 * half_chord)
    turn = np.exp(1j * reflections * np.angle((entry + 2 * half_chord * heading) * entry.conj()))
    return (entry + along * heading) * turn, heading * turn


def move(scenario: Scenario, drop: Drop, block: int) -> Drop:
    """The drop one step later. Shadowing decorrelates exponentially with the distance moved."""
    distance_m = scenario.speed_mps * scenario.step_s
    position, heading = travel(drop.ue_position, drop.heading, distance_m, scenario.radius_m)
    rng = np.random.default_rng([drop.key, _RANDOM_STREAM, block])
    kept = np.exp(-distance_m / scenario.shadowing_distance_m)
    shadow, shadow_cci = (
        correlation * old + np.sqrt(1 - correlation**2) * rng.standard_normal(old.shape)
        for old, correlation in ((drop.shadow, kept), (drop.shadow_cci, kept**2))  # there both ends move
    )
    beta, beta_cci = ue_gains(scenario, drop.ap_position, position, shadow, shadow_cci)
    moved = replace(drop, ue_position=position, heading=heading, shadow=shadow, shadow_cci=shadow_cci)
    return replace(moved, beta=beta, beta_cci=beta_cci)
