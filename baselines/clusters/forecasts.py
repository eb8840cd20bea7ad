"""Forecasts of the large-scale gains over the coming steps, on which `planner.py` chooses clusters."""

import math
from typing import NamedTuple

import numpy as np

from fdcf_gym.model.drop import Drop, Drops, ue_gains
from fdcf_gym.model.mobility import move, shadow_memory, walk
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays

# A shadowed gain's mean lies above its median. This share of the difference, in dB, did best.
_SHARE_OF_MEAN = 0.5


class Forecast(NamedTuple):
    """Linear power gains in each of T coming steps. The first is the step that is being decided."""

    beta: Array  # (T, U, M) between UEs and APs
    beta_cci: Array  # (T, K, L) from UL UEs to DL UEs


def _joined(known: Arrays, pattern: str) -> Array:
    return np.concatenate([known[pattern.format("dl")], known[pattern.format("ul")]])


def last_gains(scenario: Scenario, known: Arrays, steps: int) -> Forecast:
    """The gains in a `knowledge()`, as if they stayed as they are."""
    now = _joined(known, "beta_{}"), known["beta_cci"]
    return Forecast(*(np.repeat(gains[None], steps, 0) for gains in now))


def expected_gains(scenario: Scenario, known: Arrays, steps: int) -> Forecast:
    """The gains to expect from the path-loss law, if the UEs keep their course and the shadowing fades."""
    aps, ues, velocity = (
        pairs @ np.array([1, 1j])
        for pairs in (known["ap_xy"], _joined(known, "{}_xy"), _joined(known, "{}_velocity"))
    )
    now = _joined(known, "beta_{}"), known["beta_cci"]
    medians, raised = (
        ue_gains(scenario, aps, ues, *(np.full(gains.shape, normal) for gains in now))
        for normal in (0.0, 1.0)
    )
    shadows = [_shadow(*gains) for gains in zip(now, medians, raised, strict=True)]
    lift = _SHARE_OF_MEAN * scenario.shadowing_db * math.log(10) / 20 * (scenario.shadowing != "uniform")
    heading, coming = velocity / scenario.speed_mps, []
    for step in range(1, steps + 1):
        ues, heading = walk(scenario, ues, heading).values()
        faded = (
            memory**step * shadow + lift * (1 - memory ** (2 * step))
            for memory, shadow in zip(shadow_memory(scenario), shadows, strict=True)
        )
        coming.append(ue_gains(scenario, aps, ues, *faded))
    return Forecast(*map(np.array, zip(*coming, strict=True)))


def _shadow(gains: Array, median: Array, raised: Array) -> Array:
    """The normal number behind each gain's shadowing, from the gains at 0 and 1. It is 0 if there is none."""
    with np.errstate(divide="ignore", invalid="ignore"):
        shadow = np.log(gains / median) / np.log(raised / median)
    return np.where(np.isfinite(shadow), shadow, 0.0)


def true_gains(scenario: Scenario, drop: Drop, block: int, steps: int) -> Forecast:
    """The gains that a drop, which is now at `block`, will really have."""
    drops, coming = Drops.of([drop]), []
    for step in range(1, steps + 1):
        drops = move(scenario, drops, block + step) if scenario.ues_move else drops
        coming.append((drops.arrays["beta"][0], drops.arrays["beta_cci"][0]))
    return Forecast(*map(np.array, zip(*coming, strict=True)))
