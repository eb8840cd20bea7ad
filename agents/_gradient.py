"""The method "gradient": Adam on the lessons of a task."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from fdcf_gym._settings import Settings
from fdcf_gym.agents._decision import Networks
from fdcf_gym.agents._lessons import link_lesson, pilot_lesson, power_lesson

HYPERPARAMETERS = {"peak_learning_rate": 3e-3, "warm_up_share": 0.02, "max_grad_norm": 0.3}

# One round of each task. The first lesson's reward is the one reported.
_ROUNDS = {
    "power": [power_lesson],
    "association": [power_lesson] * 12 + [link_lesson],
    "joint": ([power_lesson] * 6 + [pilot_lesson]) * 2 + [link_lesson],
    "pilot": [pilot_lesson],
    "pilot-sequential": [pilot_lesson],
}

# With --mix, the networks that take turns, as changes to the given one.
MIX: tuple[dict[str, Any], ...] = (
    {},
    {"num_dl": 20, "num_ul": 20},
    {"num_aps": 40, "num_dl": 6, "num_ul": 16},
    {},
    {"beamforming": "mmse"},
    {"num_aps": 100, "num_dl": 24, "num_ul": 8},
    {},
    {"num_dl": 20, "num_ul": 20},
    {"num_aps": 40, "num_dl": 26, "num_ul": 26},
    {"num_aps": 48, "num_dl": 14, "num_ul": 14, "duplex": "half"},
    {"num_aps": 48, "num_dl": 16, "num_ul": 16, "beamforming": "mmse"},
    {"num_aps": 30, "num_dl": 28, "num_ul": 24},
    {"num_aps": 30, "num_dl": 22, "num_ul": 28},
)


def _learning_rate(done: float) -> float:
    warmed = min(0.05 + done / HYPERPARAMETERS["warm_up_share"], 1)
    return HYPERPARAMETERS["peak_learning_rate"] * warmed * (0.01 + 0.99 * (1 + math.cos(math.pi * done)) / 2)


def climb(
    networks: Networks,
    optimizer: torch.optim.Optimizer,
    settings: Settings,
    *,
    mix: bool,
    seed: int,
    steps_done: int,
    steps: int,
    report: Callable[[int, float | None], None],
) -> None:
    """Train until `steps`. `report(steps, reward)` follows each update, with a reward on the given size."""
    rng = np.random.default_rng(seed)
    turns = {}
    for lesson in dict.fromkeys(_ROUNDS[settings.task]):
        turns[lesson] = itertools.cycle(
            [
                (
                    not change,
                    lesson(networks, replace(settings, scenario=replace(settings.scenario, **change)), rng),
                )
                for change in (
                    MIX if mix else MIX[:1] * 4
                )  # several batches, so that updates in a row differ
            ]
        )
    for lesson in itertools.cycle(_ROUNDS[settings.task]):
        if steps_done >= steps:
            return
        as_given, losses = next(turns[lesson])
        loss = next(losses)
        optimizer.param_groups[0]["lr"] = _learning_rate(steps_done / steps)
        optimizer.zero_grad()
        loss.value.backward()
        if torch.nn.utils.clip_grad_norm_(networks.parameters(), HYPERPARAMETERS["max_grad_norm"]).isfinite():
            optimizer.step()
        steps_done += loss.steps
        report(steps_done, loss.reward if as_given and lesson is _ROUNDS[settings.task][0] else None)
