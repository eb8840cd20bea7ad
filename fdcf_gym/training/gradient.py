"""The method "gradient": Adam on the losses of a task."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import torch

from fdcf_gym.agents.heads import Networks
from fdcf_gym.training.link_power_losses import link_power_losses
from fdcf_gym.training.losses import (
    Loss,
    each_alone_losses,
    large_scale_losses,
    link_margin_losses,
    pilot_losses,
    power_losses,
)
from fdcf_gym.training.recipe import Recipe
from fdcf_gym.training.schedule_losses import schedule_losses

Losses = Callable[..., Iterator[Loss]]

_FINE_TUNING = 0.15  # with --init, scales the learning rate and entropy bonus, to keep what was learnt

# For each task or view, the cycle of losses that updates take. The first gives the reported reward.
_ROUNDS: dict[str, list[Losses]] = {
    "power": [power_losses],
    "large-scale": [large_scale_losses],
    "association": [power_losses] * 12 + [link_margin_losses],
    "joint": ([power_losses] * 6 + [pilot_losses]) * 2 + [link_margin_losses],
    "pilot": [pilot_losses],
    "pilot-sequential": [pilot_losses],
    "mode": [each_alone_losses],
    "link": [each_alone_losses],
    "link-power": [link_power_losses],
}
# The bonus for a nat of entropy at the start of training, as a share of the reward.
# Without it, modes settle early on all APs doing both.
_ENTROPY_BONUS = {"mode": 1e-3, "link": 1e-5}


def hyperparameters(recipe: Recipe) -> dict[str, float]:
    is_schedule = recipe.settings.task.name == "schedule"
    discount = {"gamma": recipe.discount} if is_schedule else {}
    rate = (1.5e-3 if is_schedule else 3e-3) * (_FINE_TUNING if recipe.init else 1)
    return {"peak_learning_rate": rate, "warm_up_share": 0.02, "max_grad_norm": 0.3, **discount}


def _learning_rate(chosen: dict[str, float], done: float) -> float:
    """A linear warm-up, then a cosine decay. `done` is the share of the steps that have been played."""
    warmed = min(0.05 + done / chosen["warm_up_share"], 1)
    return chosen["peak_learning_rate"] * warmed * (0.01 + 0.99 * (1 + math.cos(math.pi * done)) / 2)


def climb(
    networks: Networks,
    optimizer: torch.optim.Optimizer,
    recipe: Recipe,
    seed: int,
    steps_done: int,
    report: Callable[[int, float | None], None],
) -> None:
    """Trains the networks by the gradient method, from `steps_done` to the recipe's last step.

    `report(steps, reward)` follows each update. The reward is None unless the update was on the user's own
    settings, and not on others of the mix.
    """
    rng, settings, steps = np.random.default_rng(seed), recipe.settings, recipe.gradient_steps
    chosen = hyperparameters(recipe)
    kinds: list[Losses] = [partial(schedule_losses, discount=recipe.discount)]
    if settings.task.name != "schedule":
        kinds = _ROUNDS.get(settings.task.view) or _ROUNDS[settings.task.name]
    # Without a mix there are still several batches, so that updates in a row see different drops.
    mix = recipe.mixed_settings() if recipe.mix else [settings] * 4
    turns = {
        kind: itertools.cycle([(variant is settings, kind(networks, variant, rng)) for variant in mix])
        for kind in dict.fromkeys(kinds)
    }
    for kind in itertools.cycle(kinds):
        if steps_done >= steps:
            return
        is_users_settings, losses = next(turns[kind])
        loss = next(losses)
        optimizer.param_groups[0]["lr"] = _learning_rate(chosen, steps_done / steps)
        optimizer.zero_grad()
        if loss.entropy is not None:
            bonus = _ENTROPY_BONUS[settings.task.name] * max(1 - 1.25 * steps_done / steps, 0)
            bonus *= _FINE_TUNING if recipe.init else 1
            loss = loss._replace(value=loss.value - bonus * loss.entropy)
        loss.value.backward()
        if torch.nn.utils.clip_grad_norm_(networks.parameters(), chosen["max_grad_norm"]).isfinite():
            optimizer.step()
        steps_done += loss.steps
        report(steps_done, loss.reward if is_users_settings and kind is kinds[0] else None)
