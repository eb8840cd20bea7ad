"""A benchmark's table and files."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fdcf_gym.benchmark.methods import Row
from fdcf_gym.benchmark.statistics import per_block
from fdcf_gym.benchmark.tables import (
    html_table,
    latex_table,
    milliseconds,
    printable,
    text_table,
    with_interval,
)
from fdcf_gym.jobs.folder import is_used
from fdcf_gym.jobs.shards import Failure
from fdcf_gym.scenario.saved import keep_arrays
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.files import csv_bytes, json_bytes, write_atomically
from fdcf_gym.support.types import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESULTS_FORMAT = 1


def _cells(about: Record, rows: list[Row]) -> tuple[list[str], list[list[str]], int]:
    """The header, the lines, and how many of the columns are names."""
    swept = [about["sweep"]["key"]] if about["sweep"] else []
    header = [
        *swept,
        "policy",
        "method",
        "knows",
        "reward",
        f"vs {about['baseline']} [95 %]",
        "sum SE",
        "DL",
        "UL",
    ]
    header += ["Mbit/s", "5 % UE", "outage", "W", "Mbit/J", "decision ms"]
    lines = []
    for row in rows:
        got = row.summary
        paired = row.policy != about["baseline"] and got["difference"] is not None
        line = [str(row.value)] * len(swept) + [row.policy, row.method, row.knows, f"{got['reward']:.2f}"]
        line.append(with_interval(got["difference"], got["difference_interval"]) if paired else "")
        line += [f"{got[name]:.1f}" for name in ("sum_se", "dl_se", "ul_se")]
        line += [f"{got['sum_mbps']:.0f}", f"{got['ue_se_p5']:.2f}", f"{100 * got['outage']:.1f} %"]
        line += ["" if got[name] is None else f"{got[name]:.1f}" for name in ("consumed_w", "mbit_per_joule")]
        lines.append([*line, milliseconds(got["decision_ms"])])
    return header, lines, len(swept) + 3


def _notes(about: Record, rows: list[Row]) -> list[str]:
    others = ", ".join(dict.fromkeys(printable(row.policy) for row in rows if not row.follows))
    return (
        list(about.get("notes", ()))
        + [f"Scored by this objective, but not made for it: {others}."] * bool(others)
        + [
            f"{printable(row.title)} found that no powers meet all floors in {100 * share:.1f} % of blocks."
            for row in rows
            if (share := row.summary["infeasible"])
        ]
        + [
            printable(f"{row.title} played with {rule['setting']}={rule['name']}.")
            for row in rows
            for rule in row.own_rules
        ]
    )


def flat(summary: Record) -> Record:
    """With each interval as its two ends."""
    cells: Record = {}
    for name, value in summary.items():
        if name.endswith("_interval"):
            ends = (name.replace("interval", end) for end in ("low", "high"))
            cells |= dict(zip(ends, value or (None, None), strict=True))
        else:
            cells[name] = value
    return cells


def _block_rows(row: Row, first_seed: int) -> Iterator[list[float]]:
    figures = np.stack(list(per_block(row.scenario, row.scores).values()), -1)
    figures = figures.reshape(row.summary["seeds"], -1, *figures.shape[1:])
    for run, episode, block in np.ndindex(figures.shape[:3]):
        yield [episode, first_seed + episode, block, *figures[run, episode, block].tolist(), run]


def _write_csvs(about: Record, rows: list[Row], folder: Path) -> None:
    names = ["policy", about["sweep"]["key"]] if about["sweep"] else ["policy"]
    keys = [[row.policy, row.value][: len(names)] for row in rows]
    summaries = (
        [*key, row.method, *flat(row.summary).values(), row.knows]
        for key, row in zip(keys, rows, strict=True)
    )
    write_atomically(
        folder / "summary.csv", csv_bytes([*names, "method", *flat(rows[0].summary), "knows"], summaries)
    )
    header = [*names, "episode", "seed", "block", *per_block(rows[0].scenario, rows[0].scores), "run"]
    blocks = (
        key + line
        for key, row in zip(keys, rows, strict=True)
        for line in _block_rows(row, about["first_seed"])
    )
    write_atomically(folder / "blocks.csv", csv_bytes(header, blocks))


class Comparison:
    """Policies on the same drops. `policies[label]` holds a policy's figures, as in results.json."""

    def __init__(self, about: Record, rows: list[Row], failures: dict[str, Failure]) -> None:
        self._about, self._rows = about, rows
        self.policies: dict[str, Record] = {}
        for row in rows:
            swept = {"policy": row.policy, "sweep_value": row.value} if about["sweep"] else {}
            self.policies[row.title] = {**swept, "method": row.method, **row.summary, "knows": row.knows}
            self.policies[row.title] |= {"own_rules": row.own_rules} if row.own_rules else {}
        failed = {title: vars(failure) for title, failure in failures.items()}
        self.record = {"format": RESULTS_FORMAT, **about, "policies": self.policies, "failures": failed}
        self._caption = (
            f"Task {about['task']}, {about['episodes']} drop(s). Means per block, with SE in bit/s/Hz."
        )

    def __repr__(self) -> str:
        return "\n".join(
            [
                self._caption,
                "",
                text_table(*_cells(self._about, self._rows)),
                "",
                *_notes(self._about, self._rows),
            ]
        )

    def _repr_html_(self) -> str:
        return html_table(
            *_cells(self._about, self._rows), " ".join([self._caption, *_notes(self._about, self._rows)])
        )

    def to_latex(self) -> str:
        """A `tabular`, which needs no package."""
        return latex_table(*_cells(self._about, self._rows))

    def plot(self) -> "Figure":
        """A matplotlib figure, which needs no display. A notebook shows it, and `savefig` saves it."""
        from fdcf_gym.benchmark.plots import draw_comparison, draw_sweep

        return (draw_sweep if self._about["sweep"] else draw_comparison)(self._about, self._rows)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the files of `fdcf benchmark` into a folder that is new or empty."""
        if is_used(Path(folder)):
            raise UserError(
                f"{folder} is not empty, and results are never written over. Choose another folder."
            )
        self.write(Path(folder))
        keep_arrays(self._rows[0].scenario, Path(folder))

    def write(self, folder: Path) -> None:
        from fdcf_gym.benchmark.drawing import save_figure

        write_atomically(folder / "results.json", json_bytes(self.record))
        if self._rows:
            _write_csvs(self._about, self._rows, folder)
            write_atomically(folder / "table.tex", self.to_latex().encode())
            save_figure(self.plot(), folder / "plot.png")
