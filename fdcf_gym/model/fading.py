"""The random draws behind small-scale fading and pilot noise.

Each number is a function of the drop's key, the block and its place in the block. So no action, thread
count or order of evaluation can change a channel, and a compiled loop can draw many at once.
"""

from typing import NamedTuple

import numpy as np

from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array

# The constants of SplitMix64 (Steele, Lea and Flood), with Stafford's "Mix13" finaliser.
STRIDE = np.uint64(0x9E3779B97F4A7C15)
MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
MIX_2 = np.uint64(0x94D049BB133111EB)

AP_STREAM, AP_ERROR_STREAM = 0, 2**61
FIRST_BLOCK_STREAM = 1


class Draws(NamedTuple):
    """One block's unit-power complex normals."""

    links: Array  # (U, N)
    cci: Array  # (L, K)
    ap_noise: Array  # (2τ, N): a row for each pilot of each training phase
    ue_noise: Array  # (τ, K)


def _splitmix(seed: Array, index: Array) -> Array:
    """The 64-bit word number `index` of the SplitMix64 generator that starts at `seed`."""
    word = seed + (index + np.uint64(1)) * STRIDE
    word = (word ^ (word >> np.uint64(30))) * MIX_1
    word = (word ^ (word >> np.uint64(27))) * MIX_2
    mixed: Array = word ^ (word >> np.uint64(31))
    return mixed


def complex_normals(key: int, stream: int, count: int) -> Array:
    """CN(0, 1) by Box-Muller: a word's upper half gives the power and its lower half the phase."""
    seed = _splitmix(np.array([key], np.uint64), np.array([stream], np.uint64))
    words = _splitmix(seed, np.arange(count, dtype=np.uint64))
    upper = ((words >> np.uint64(32)) + 0.5) / 2**32
    lower = ((words & np.uint64(2**32 - 1)) + 0.5) / 2**32
    normals: Array = np.sqrt(-np.log(upper)) * np.exp(2j * np.pi * (lower - 0.5))
    return normals


def uniforms(keys: list[int], stream: int, count: int) -> Array:
    """Uniform numbers (keys, count) in [0, 1), from one stream of each drop's key."""
    seeds = _splitmix(np.array(keys, np.uint64), np.array([stream], np.uint64))
    return np.asarray((_splitmix(seeds[:, None], np.arange(count, dtype=np.uint64)) >> np.uint64(11)) / 2**53)


def _shapes(scenario: Scenario) -> list[tuple[int, int]]:
    """The shapes of the fields of `Draws`, in the order in which a block's flat draws hold them."""
    # Channels come first, so that one seed gives the same ones at any number of pilots.
    return [
        (scenario.num_ues, scenario.num_antennas),
        (scenario.num_ul, scenario.num_dl),
        (2 * scenario.num_pilots, scenario.num_antennas),
        (scenario.num_pilots, scenario.num_dl),
    ]


def draws_per_block(scenario: Scenario) -> int:
    return sum(rows * columns for rows, columns in _shapes(scenario))


def split_draws(scenario: Scenario, draws: Array) -> Draws:
    """Views of a block's flat draws."""
    parts, start = [], 0
    for rows, columns in _shapes(scenario):
        parts.append(draws[start : start + rows * columns].reshape(rows, columns))
        start += rows * columns
    return Draws(*parts)


def draw_block(scenario: Scenario, key: int, block: int, previous: Array, memory: float) -> Array:
    """A block's flat draws. A link with one moving end correlates with the previous block by `memory`."""
    draws = complex_normals(key, FIRST_BLOCK_STREAM + block, draws_per_block(scenario))
    if memory:
        new, old = split_draws(scenario, draws), split_draws(scenario, previous)
        for fresh, past, correlation in ((new.links, old.links, memory), (new.cci, old.cci, memory**2)):
            fresh[:] = correlation * past + np.sqrt(1 - correlation**2) * fresh
    return draws
