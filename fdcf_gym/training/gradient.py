"""The method "gradient": Adam on the losses of a task."""

import itertools
import math
from collections.abc import Callable

import numpy as np
import torch

from fdcf_gym.agents.heads import Networks
from fdcf_gym.training.recipe import Recipe

_FINE_TUNING = 0.15  # with --init, scales the learning rate and the losses' bonus, to keep what was learnt


def hyperparameters(recipe: Recipe) -> dict[str, float]:
    discount = {"gamma": recipe.discount} if recipe.kind.is_discounted else {}
    rate = recipe.kind.peak_learning_rate * (_FINE_TUNING if recipe.init else 1)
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
    chosen, kind = hyperparameters(recipe), recipe.kind
    discount = {"discount": recipe.discount} if kind.is_discounted else {}
    first_weight = _FINE_TUNING if recipe.init else 1
    # Without a mix there are still several batches, so that updates in a row see different drops.
    mix = recipe.mixed_settings() if recipe.mix else [settings] * 4
    turns = {
        losses: itertools.cycle([(variant, losses(networks, variant, rng, **discount)) for variant in mix])
        for losses in dict.fromkeys(kind.losses)
    }
    for losses in itertools.cycle(kind.losses):
        if steps_done >= steps:
            return
        variant, generator = next(turns[losses])
        loss = next(generator)
        optimizer.param_groups[0]["lr"] = _learning_rate(chosen, steps_done / steps)
        optimizer.zero_grad()
        weight = first_weight * max(1 - 1.25 * steps_done / steps, 0)
        (loss.value - weight * loss.bonus).backward()
        if torch.nn.utils.clip_grad_norm_(networks.parameters(), chosen["max_grad_norm"]).isfinite():
            optimizer.step()
        steps_done += loss.steps
        report(steps_done, loss.reward if variant is settings and losses is kind.losses[0] else None)
