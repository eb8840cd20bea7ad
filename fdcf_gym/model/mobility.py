"""UEs that move between steps: their paths, their shadowing, and how fast their fading changes."""

import math
from typing import Any

import numpy as np

from fdcf_gym.model.drop import Drops, ue_gains
from fdcf_gym.model.geometry import geometry_of
from fdcf_gym.model.routes import follow
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays

_RANDOM_STREAM = 3  # of a drop's key; the rules take 1 and 2


def fading_memory(scenario: Scenario) -> float:
    """The correlation of a moving UE's fading from one step to the next."""
    return scenario.fading_correlation(scenario.step_s)


def shadow_rng(key: int, block: int) -> np.random.Generator:
    """The generator of a block's new shadowing: first between UEs and APs, then between UEs."""
    # As `default_rng([key, stream, block])`, which is slow to split its numbers into these words.
    words = [key % 2**32, key >> 32] if key >> 32 else [key]
    return np.random.Generator(np.random.PCG64(np.array([*words, _RANDOM_STREAM, block], np.uint32)))


def walk(scenario: Scenario, position: Array, heading: Array) -> Arrays:
    """The UEs' `ue_position` and `heading` one step later, for a drop or a batch."""
    position, heading = geometry_of(scenario).travel(position, heading, scenario.speed_mps * scenario.step_s)
    return {"ue_position": position, "heading": heading}


def shadow_memory(scenario: Scenario) -> tuple[float, float]:
    """The shadowing's correlation from one step to the next: of a UE-AP link, and of a UE-UE link.

    It falls exponentially with the distance moved, and both ends of a UE-UE link move.
    """
    correlation = math.exp(-scenario.speed_mps * scenario.step_s / scenario.shadowing_distance_m)
    return correlation, correlation**2


def velocity_mps(scenario: Scenario, heading: Array) -> Array:
    """The UEs' velocities as x + jy, from a drop's `heading`."""
    return heading if scenario.routes else scenario.speed_mps * heading


def aged_shadows(drops: Drops, block: int, memory: tuple[Any, Any]) -> Arrays:
    """A batch's `shadow` and `shadow_cci` one step later. `memory` has each one's correlation with now."""
    rngs, aged = [shadow_rng(key, block) for key in drops.keys], {}
    for name, correlation in zip(("shadow", "shadow_cci"), memory, strict=True):
        old = drops.arrays[name]
        fresh = np.array([rng.standard_normal(old.shape[1:]) for rng in rngs])
        aged[name] = correlation * old + (1 - correlation**2) ** 0.5 * fresh
    return aged


def move(scenario: Scenario, drops: Drops, block: int) -> Drops:
    """A batch of drops one step later."""
    old = drops.arrays
    memory: tuple[Any, Any]
    if scenario.routes:
        moved, gone_m = follow(scenario, old["route_s"])
        kept = np.exp(-np.maximum(gone_m, 0) / scenario.shadowing_distance_m)[..., None]
        memory = kept, kept[:, : scenario.num_dl] * kept[:, scenario.num_dl :].mT
    else:
        moved, memory = walk(scenario, old["ue_position"], old["heading"]), shadow_memory(scenario)
    new = old | moved | aged_shadows(drops, block, memory)
    gains = ue_gains(scenario, new["ap_position"], new["ue_position"], new["shadow"], new["shadow_cci"])
    return Drops(drops.keys, new | dict(zip(("beta", "beta_cci"), gains, strict=True)))
