"""A benchmark's table and files."""

import io
import itertools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fdcf_gym.benchmark.columns import (
    GIVEN_DROPS_NOTE,
    cell,
    parts_in,
    title_of,
    usual_columns,
    what_was_played,
)
from fdcf_gym.benchmark.methods import Row
from fdcf_gym.benchmark.statistics import distinct_drops, per_block
from fdcf_gym.benchmark.tables import html_table, latex_table, printable, text_table
from fdcf_gym.jobs.folder import is_used
from fdcf_gym.jobs.shards import Failure
from fdcf_gym.policies.catalogue import UNTRAINED
from fdcf_gym.scenario.saved import keep_arrays
from fdcf_gym.support.errors import UserError, check_choice
from fdcf_gym.support.files import csv_bytes, json_bytes, write_atomically
from fdcf_gym.support.types import Array, Record
from fdcf_gym.tasks.powers import POWERS
from fdcf_gym.tasks.table import COMPACT, TASKS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESULTS_FORMAT = 1
UE_SE_FORMAT = 1


def _cells(
    about: Record, rows: list[Row], keys: Sequence[str] | None = None
) -> tuple[list[str], list[list[str]], int]:
    """The header, the lines, and how many of the columns are names. Chosen `keys` bring their intervals."""
    swept = [about["sweep"]["key"]] if about["sweep"] else []
    first, is_chosen = rows[0].summary if rows else {}, keys is not None
    shown = usual_columns(first) if keys is None else keys
    header = [*swept, "policy", *(title_of(key, first, about["baseline"], is_chosen) for key in shown)]
    lines = [
        [str(row.value)] * len(swept)
        + [row.policy]
        + [cell(key, _results(row), row.policy == about["baseline"], is_chosen) for key in shown]
        for row in rows
    ]
    names = itertools.takewhile(lambda key: key in ("method", "knows"), shown)
    return header, lines, len(swept) + 1 + len(list(names))


def _results(row: Row) -> Record:
    return {"method": row.method, **row.summary, "knows": row.knows}


def _for_protocol(row: Row) -> Record:
    """What a challenge's rows also tell, so that learning algorithms can be compared."""
    told = {
        "view": row.view,
        "trained_steps": row.trained_steps,
        "score_by_seed": [*row.score_by_seed] or None,
    }
    return {key: value for key, value in told.items() if value is not None}


def _notes(about: Record, rows: list[Row]) -> list[str]:
    """The sentences that are printed under the table."""
    caveats = {
        "Scored by this objective, but not made for it": [not row.follows for row in rows],
        "Scored with your beams, but guided by an approximate model of ZF beams": [
            row.assumes_zf for row in rows
        ],
        "Scored with the clusters, but planned as if all APs served each UE": [
            row.ignores_clusters for row in rows
        ],
        "Scored with the clusters, but trained without any": [row.trained_without_clusters for row in rows],
        "Sees coming steps, as no real policy can": [row.sees_future for row in rows],
    }
    notes = list(about.get("notes", ()))
    for caveat, applies in caveats.items():
        if names := dict.fromkeys(printable(row.policy) for row in itertools.compress(rows, applies)):
            notes.append(f"{caveat}: {', '.join(names)}.")
    notes += [
        f"{printable(row.title)} found that no powers meet all floors in {100 * share:.1f} % of blocks."
        for row in rows
        if (share := row.summary["infeasible"])
    ]
    notes += [
        printable(f"{row.title} played with {rule['setting']}={rule['name']}.")
        for row in rows
        for rule in row.own_rules
    ]
    if any(row.view == COMPACT for row in rows) and not any(row.is_untrained for row in rows):
        notes.append(f"The compact view gives much away. To see what needs no learning, add {UNTRAINED!r}.")
    return notes


def _local_beam_notes(about: Record, rows: list[Row]) -> Iterator[str]:
    """Says what a task with one power for each UE leaves fixed, where each AP makes its own beams."""
    local = [row.scenario for row in rows if row.scenario.beamformer.is_local]
    if TASKS[about["task"]].power_decision is not POWERS or not local:
        return
    limits = {
        "how a DL UE's power is shared among the APs": any(scenario.num_dl for scenario in local),
        "the weights with which a UL UE is decoded": any(scenario.num_ul for scenario in local),
    }
    fixed = ", and ".join(limit for limit, applies in limits.items() if applies)
    yield (
        f"With local beams, this task fixes {fixed}. So even max-min powers can fall well short of the "
        "network's best, which needs the task 'link-power'."
    )


def _with_caveats(about: Record, rows: list[Row]) -> Record:
    """Adds `distinct_drops` and `notes`, where the figures need them."""
    seeds = range(about["first_seed"], about["first_seed"] + about["episodes"])
    scenarios = {row.value: row.scenario for row in rows}
    counts = [distinct_drops(scenario, seeds) for scenario in scenarios.values()]
    notes, results = list(about.get("notes", ())), {printable(row.title): row.summary for row in rows}
    for part in parts_in(rows[0].summary if rows else ()):
        notes += part.notes(results)
    notes += _local_beam_notes(about, rows)
    if any(counts):
        about = about | {"distinct_drops": counts if about["sweep"] else counts[0]}
        notes.append(GIVEN_DROPS_NOTE)
    return about | {"notes": notes} if notes else about


def flat(summary: Record) -> Record:
    """A summary for a CSV file, with each `*_interval` split into `*_low` and `*_high`."""
    cells: Record = {}
    for name, value in summary.items():
        if name.endswith("_interval"):
            ends = (name.replace("interval", end) for end in ("low", "high"))
            cells |= dict(zip(ends, value or (None, None), strict=True))
        else:
            cells[name] = value
    return cells


def _block_rows(names: Sequence[object], row: Row, first_seed: int) -> Iterator[list[object]]:
    figures = np.stack(list(per_block(row.scenario, row.scores).values()), -1)
    figures = figures.reshape(row.summary["seeds"], -1, *figures.shape[1:])
    for run, episode, block in np.ndindex(figures.shape[:3]):
        yield [*names, episode, first_seed + episode, block, *figures[run, episode, block].tolist(), run]


def _write_csvs(about: Record, rows: list[Row], folder: Path) -> None:
    swept = [about["sweep"]["key"]] if about["sweep"] else []
    summaries, blocks = [], []
    for row in rows:
        names = [row.policy, row.value] if swept else [row.policy]
        summaries.append([*names, *flat(_results(row)).values()])
        blocks.append(_block_rows(names, row, about["first_seed"]))
    header = ["policy", *swept, *flat(_results(rows[0]))]
    write_atomically(folder / "summary.csv", csv_bytes(header, summaries))
    figures = per_block(rows[0].scenario, rows[0].scores)
    header = ["policy", *swept, "episode", "seed", "block", *figures, "run"]
    write_atomically(folder / "blocks.csv", csv_bytes(header, itertools.chain(*blocks)))


def _write_ue_se(ue_se: dict[str, Array], folder: Path) -> None:
    """Writes ue_se.npz. Its arrays are numbered, since not every label is a valid name in a zip file."""
    arrays: Record = {f"se_{index}": se for index, se in enumerate(ue_se.values())}
    np.savez(content := io.BytesIO(), format=UE_SE_FORMAT, labels=list(ue_se), **arrays)
    write_atomically(folder / "ue_se.npz", content.getvalue())


class Comparison:
    """The result of `compare`. It prints as a table, in a notebook too.

    Attributes:
        policies: for each label, a dict of means per block. Among them are `reward` with its 95 %
            `reward_interval`; `difference` from the baseline's with `difference_interval`; `sum_se` in
            bit/s/Hz; `outage` as a share of the UEs; and `decision_ms`. With traffic, `lost` is a share of
            the packets. The manual's page on comparing lists all keys.
        record: those, with every setting and version, as `results.json` holds them.

    Example:
        >>> outage = result.policies["newton"]["outage"]
    """

    def __init__(self, about: Record, rows: list[Row], failures: dict[str, Failure]) -> None:
        about = _with_caveats(about, rows)  # now, so that a result from an older pickle stays as it was
        self._about, self._rows = about, rows
        self.policies: dict[str, Record] = {}
        for row in rows:
            swept = {"policy": row.policy, "sweep_value": row.value} if about["sweep"] else {}
            self.policies[row.title] = swept | _results(row)
            self.policies[row.title] |= {"own_rules": row.own_rules} if row.own_rules else {}
            self.policies[row.title] |= {"varied": dict(row.varied)} if row.varied else {}
            self.policies[row.title] |= {"own_view": row.own_view} if row.own_view else {}
            self.policies[row.title] |= {"sees_future": True} if row.sees_future else {}
            self.policies[row.title] |= _for_protocol(row) if "challenge" in about else {}
        failed = {title: vars(failure) for title, failure in failures.items()}
        self.record = {"format": RESULTS_FORMAT, **about, "policies": self.policies, "failures": failed}
        self._caption = f"{what_was_played(about)}. Means per block, with SE in bit/s/Hz."

    @property
    def ue_se(self) -> dict[str, Array]:
        """For each key of `policies`, every UE's SE in bit/s/Hz, as a read-only array (drops, blocks, K+L).

        The DL UEs come first. Several seeds are joined along the drops.
        """
        # A read-only view takes no memory, and keeps later plots and files true.
        return {row.title: np.broadcast_to(row.scores["se"], row.scores["se"].shape) for row in self._rows}

    def __repr__(self) -> str:
        table = text_table(*_cells(self._about, self._rows))
        return "\n".join([self._caption, "", table, "", *_notes(self._about, self._rows)])

    def _repr_html_(self) -> str:
        caption = " ".join([self._caption, *_notes(self._about, self._rows)])
        return html_table(*_cells(self._about, self._rows), caption)

    def to_latex(self, columns: Sequence[str] | None = None) -> str:
        """The table as a LaTeX `tabular`, which needs no package.

        Args:
            columns: keys of a policy's results, to show in this order after its name. A result that has a
                95 % interval brings it along. By default, the columns of the printed table.

        Returns:
            The LaTeX source.

        Raises:
            ValueError: for an unknown key, with the choices.

        Example:
            >>> latex = result.to_latex(columns=["reward", "difference", "outage"])
        """
        if isinstance(columns, str):
            raise UserError(f"columns takes a list of keys, such as [{columns!r}].")
        keys = None if columns is None else list(columns)
        for key in keys or ():
            check_choice(
                "column", key, (key for key in _results(self._rows[0]) if not key.endswith("_interval"))
            )
        return latex_table(*_cells(self._about, self._rows, keys))

    def plot(self, kind: str | None = None) -> "Figure":
        """Plot an overview of the results, or one figure for a paper's column.

        Args:
            kind: by default, an overview in a few panels. These are 3.5 inches wide, and readable in grey:

                - "cdf", the distribution of a UE's mean SE in a drop; "dl_cdf" or "ul_cdf" for one direction;
                - "reward", "difference", "sum_se", "dl_se", "ul_se", "min_ue_se", "se_95_likely", "outage",
                  "mbit_per_joule", in a challenge "score", with traffic "lost", or in the task `cluster`
                  "handovers_per_s" and "aps_per_ue": that result with its 95 % interval, against the swept
                  setting if there is one.

        Returns:
            A matplotlib figure, which needs no display. A notebook shows it. Its `savefig` writes vector
            graphics for a name that ends in `.pdf` or `.svg`.

        Raises:
            ValueError: for an unknown kind, with the choices, or one for which this result has no data.

        Example:
            >>> result.plot("cdf").savefig("cdf.pdf")
        """
        from fdcf_gym.benchmark.figures import draw_for_paper
        from fdcf_gym.benchmark.plots import draw_comparison, draw_sweep

        if kind is None:
            return (draw_sweep if self._about["sweep"] else draw_comparison)(self._about, self._rows)
        return draw_for_paper(self._about, self._rows, kind)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the results as JSON, CSV, LaTeX and a plot, as `fdcf benchmark` does.

        Args:
            folder: one that is new or empty.

        Raises:
            ValueError: if it holds files already.

        Example:
            >>> result.save("runs/comparison")
        """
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
            if "se_95_likely" in self._rows[0].summary:  # a result from an older pickle saves as it did
                _write_ue_se(self.ue_se, folder)
            write_atomically(folder / "table.tex", self.to_latex().encode())
            save_figure(self.plot(), folder / "plot.png")
