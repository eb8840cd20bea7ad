"""A benchmark's table and files."""

from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fdcf_gym.benchmark.statistics import per_block
from fdcf_gym.benchmark.tables import milliseconds, printable, text_table, with_interval
from fdcf_gym.jobs.parts import Failure
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.files import csv_bytes, json_bytes, write_atomically
from fdcf_gym.support.types import Arrays, Record

RESULTS_FORMAT = 1


class Row(NamedTuple):
    title: str  # the policy's name, with the swept value if there is one
    policy: str
    method: str
    value: Hashable
    scenario: Scenario
    scores: Arrays
    summary: Record


class Report(NamedTuple):
    record: Record
    table: str
    failures: list[str]


def _table(about: Record, rows: list[Row]) -> str:
    swept = [about["sweep"]["key"]] if about["sweep"] else []
    header = [*swept, "policy", "method", "reward", f"vs {about['baseline']} [95 %]", "sum SE", "DL", "UL"]
    header += ["Mbit/s", "5 % UE", "outage", "W", "Mbit/J", "decision ms"]
    lines, notes = [], []
    for row in rows:
        got = row.summary
        paired = row.policy != about["baseline"] and got["difference"] is not None
        line = [str(row.value)] * len(swept) + [row.policy, row.method, f"{got['reward']:.2f}"]
        line.append(with_interval(got["difference"], got["difference_interval"]) if paired else "")
        line += [f"{got[name]:.1f}" for name in ("sum_se", "dl_se", "ul_se")]
        line += [f"{got['sum_mbps']:.0f}", f"{got['ue_se_p5']:.2f}", f"{100 * got['outage']:.1f} %"]
        line += ["" if got[name] is None else f"{got[name]:.1f}" for name in ("consumed_w", "mbit_per_joule")]
        lines.append([*line, milliseconds(got["decision_ms"])])
        if got["infeasible"]:
            share = f"{100 * got['infeasible']:.1f} %"
            notes.append(f"{printable(row.title)} found that no powers meet all floors in {share} of blocks.")
    caption = f"Task {about['task']}, {about['episodes']} drop(s). Means per block, with SE in bit/s/Hz."
    return "\n".join([caption, "", text_table(header, lines, len(swept) + 2), "", *notes])


def _flat(summary: Record) -> Record:
    flat: Record = {}
    for name, value in summary.items():
        if name.endswith("_interval"):
            ends = (name.replace("interval", end) for end in ("low", "high"))
            flat |= dict(zip(ends, value or (None, None), strict=True))
        else:
            flat[name] = value
    return flat


def _block_rows(row: Row, first_seed: int) -> Iterator[list[float]]:
    figures = np.stack(list(per_block(row.scenario, row.scores).values()), -1)
    for episode, block in np.ndindex(figures.shape[:2]):
        yield [episode, first_seed + episode, block, *figures[episode, block].tolist()]


def _write_csvs(about: Record, rows: list[Row], folder: Path) -> None:
    names = ["policy", about["sweep"]["key"]] if about["sweep"] else ["policy"]
    keys = [[row.policy, row.value][: len(names)] for row in rows]
    summaries = (
        [*key, row.method, *_flat(row.summary).values()] for key, row in zip(keys, rows, strict=True)
    )
    write_atomically(
        folder / "summary.csv", csv_bytes([*names, "method", *_flat(rows[0].summary)], summaries)
    )
    header = [*names, "episode", "seed", "block", *per_block(rows[0].scenario, rows[0].scores)]
    blocks = (
        key + line
        for key, row in zip(keys, rows, strict=True)
        for line in _block_rows(row, about["first_seed"])
    )
    write_atomically(folder / "blocks.csv", csv_bytes(header, blocks))


def write_report(about: Record, rows: list[Row], failures: dict[str, Failure], folder: Path) -> Report:
    from fdcf_gym.benchmark.plots import draw_comparison, draw_sweep

    policies = {}
    for row in rows:
        swept = {"policy": row.policy, "sweep_value": row.value} if about["sweep"] else {}
        policies[row.title] = {**swept, "method": row.method, **row.summary}
    failed = {title: vars(failure) for title, failure in failures.items()}
    record = {"format": RESULTS_FORMAT, **about, "policies": policies, "failures": failed}
    write_atomically(folder / "results.json", json_bytes(record))
    if rows:
        _write_csvs(about, rows, folder)
        (draw_sweep if about["sweep"] else draw_comparison)(about, rows, folder / "plot.png")
    messages = [
        f"The policy {title!r} failed in the episode with seed {failure.seed}: {failure.message} "
        "The other results are kept. Mend it, and add --resume to finish."
        for title, failure in failures.items()
    ]
    return Report(record, f"{_table(about, rows)}\nSaved in {printable(folder)}", messages)
