"""What the paper's figures share."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from matplotlib.figure import Figure

from fdcf_gym.benchmark.drawing import save_figure
from fdcf_gym.envs.settings import Settings
from fdcf_gym.jobs.shards import Key, Measure, Run
from fdcf_gym.support.files import csv_bytes, write_atomically
from fdcf_gym.support.types import Arrays


@dataclass(frozen=True)
class Context:
    """What the user asked of one figure."""

    base: Settings
    folder: Path
    seeds: range

    def settings(self, task: str = "power", **changes: object) -> Settings:
        return self.base.changed(task, **changes)

    def measure(self, run: Run, divisor: int = 1) -> Measure:
        """A job on the figure's drops. A costly one plays only the first `1 / divisor` of them."""
        return Measure(run, self.seeds[: math.ceil(len(self.seeds) / divisor)])


class PaperFigure(Protocol[Key]):
    """A figure's module. `Key` names one of its measures."""

    VARIED: tuple[str, ...]
    EPISODES: int

    def plan(self, context: Context) -> Mapping[Key, Measure]: ...
    def finish(self, context: Context, results: dict[Key, Arrays]) -> str: ...


def interval_columns(*names: str) -> list[str]:
    return [name + end for name in names for end in ("", "_low", "_high")]


def save_paper_figure(
    context: Context, name: str, figure: Figure, header: list[str], rows: Iterable[Iterable[object]]
) -> None:
    write_atomically(context.folder / f"{name}.csv", csv_bytes(header, rows))
    save_figure(figure, context.folder / f"{name}.png", context.folder / f"{name}.pdf")
