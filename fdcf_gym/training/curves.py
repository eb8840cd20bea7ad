"""Draws the learning curves, curve.png, from the files of a command's runs."""

import csv
from pathlib import Path

from fdcf_gym.benchmark.drawing import new_figure, save_figure
from fdcf_gym.policies.runs import CURVE_FILE, VALIDATION_FILE
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.files import read_bytes
from fdcf_gym.training.recipe import Recipe
from fdcf_gym.training.validation import Point


def _read_columns(path: Path) -> dict[str, list[float]]:
    try:
        header, *rows = csv.reader(read_bytes(path, 2**24).decode(errors="replace").splitlines())
        columns = {name: [float(row[place]) for row in rows] for place, name in enumerate(header)}
        return {"steps": columns["steps"], "reward": columns["reward"]} | columns
    except (ValueError, LookupError, csv.Error):
        raise UserError(
            f"{path} is truncated or damaged, so no curve is drawn. The weights are intact."
        ) from None


def draw_curves(runs: dict[str, Recipe], folder: Path) -> None:
    # A run that an earlier version finished has only its training rewards.
    validated = all((folder / subfolder / VALIDATION_FILE).exists() for subfolder in runs)
    figure, (axes,) = new_figure(1, 6.4, 4)
    for subfolder, recipe in runs.items():
        columns = _read_columns(folder / subfolder / (VALIDATION_FILE if validated else CURVE_FILE))
        axes.plot(columns["steps"], columns["reward"], marker=".", label=f"seed {recipe.seed}")
    baselines = [name for name in columns if name not in Point._fields]
    for name, dashes in zip(baselines, ("--", "-."), strict=False):
        axes.plot(columns["steps"], columns[name], color="black", linewidth=1, linestyle=dashes, label=name)
    if recipe.warm_start_steps:
        axes.axvline(recipe.warm_start_steps, color="grey", linestyle=":", label="PPO takes over")
    drops = "fixed validation" if validated else "the training"
    title = f"{recipe.settings.task.name}: {recipe.algo}, {recipe.policy} policy"
    axes.set(xlabel="Environment steps", ylabel=f"Reward per block, on {drops} drops", title=title)
    axes.legend()
    save_figure(figure, folder / "curve.png")
