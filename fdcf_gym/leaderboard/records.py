"""Every figure of the leaderboard, for programs and spreadsheets."""

import csv
import io
from collections.abc import Iterator

from fdcf_gym.benchmark.report import RESULTS_FORMAT, flat
from fdcf_gym.leaderboard.measuring import Table
from fdcf_gym.leaderboard.rows import SIZE_KEYS
from fdcf_gym.support.files import json_bytes
from fdcf_gym.support.machine import versions
from fdcf_gym.support.types import Record


def json_file(tables: list[Table]) -> bytes:
    records = [
        {
            "title": table.board.title,
            "task": table.board.task,
            "scenario": table.entries[0].settings.record() | table.board.settings,
            "episodes": len(table.entries[0].seeds),
            "baseline": table.reference,
            "policies": table.figures,
        }
        for table in tables
    ]
    return json_bytes({"format": RESULTS_FORMAT, "versions": versions(), "tables": records})


def csv_lines(section: str, tables: list[Table]) -> Iterator[Record]:
    for table in tables:
        for row in (entry.row for entry in table.entries):
            figures = flat(table.figures[row.name])
            yield {
                "board": table.board.title,
                **dict(zip(SIZE_KEYS, table.size, strict=True)),
                "settings": " ".join(f"{k}={v}" for k, v in (table.board.settings | row.settings).items()),
                "row": row.name,
                "policy": row.policy,
                "reference": table.reference,
                **{k: f"{v:.6g}" if isinstance(v, float) else v for k, v in figures.items()},
                "section": section,
            }


def csv_file(lines: list[Record]) -> bytes:
    columns = list(dict.fromkeys(name for line in lines for name in line))
    writer = csv.DictWriter(text := io.StringIO(), columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(lines)
    return text.getvalue().encode()
