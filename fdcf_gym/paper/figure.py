"""What the paper's figures share. A figure's module has `VARIED`, `EPISODES`, `plan` and `finish`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fdcf_gym.benchmark.drawing import save_figure
from fdcf_gym.envs.settings import Settings, make_settings
from fdcf_gym.support.files import csv_bytes, write_atomically


@dataclass(frozen=True)
class Context:
    base: Settings
    folder: Path

    def settings(self, task: str = "power", **changes: Any) -> Settings:
        given = self.base.keywords() | changes
        del given["task"]
        return make_settings(task, given.pop("scenario"), **given)


def interval_columns(*names: str) -> list[str]:
    return [name + end for name in names for end in ("", "_low", "_high")]


def save_paper_figure(
    context: Context, name: str, figure: Any, header: list[str], rows: list[list[Any]]
) -> None:
    write_atomically(context.folder / f"{name}.csv", csv_bytes(header, rows))
    save_figure(figure, context.folder / f"{name}.png", context.folder / f"{name}.pdf")
