"""Every figure of the leaderboard, for programs and spreadsheets."""

import csv
import io

from fdcf_gym.benchmark.report import RESULTS_FORMAT, flat
from fdcf_gym.leaderboard.measuring import Table
from fdcf_gym.support.files import json_bytes
from fdcf_gym.support.machine import versions
from fdcf_gym.support.types import Record


def json_file(tables: list[Table]) -> bytes:
    records = [
        {
            "title": table.board.title,
            "task": table.board.task,
            "scenario": table.entries[0].settings.record() | table.board.settings,
            "episodes": table.entries[0].drops,
            "baseline": table.reference,
            "policies": table.figures,
        }
        for table in tables
    ]
    return json_bytes({"format": RESULTS_FORMAT, "versions": versions(), "tables": records})


def _cells(figures: Record) -> Record:
    return {
        name: f"{value:.6g}" if isinstance(value, float) else value for name, value in flat(figures).items()
    }


def csv_file(tables: list[Table]) -> bytes:
    lines = [
        {
            "board": table.board.title,
            **dict(zip(("num_aps", "num_dl", "num_ul"), table.size, strict=True)),
            "settings": " ".join(f"{k}={v}" for k, v in (table.board.settings | row.settings).items()),
            "row": row.name,
            "policy": row.policy,
            "reference": table.reference,
            **_cells(table.figures[row.name]),
        }
        for table in tables
        for row in table.board.all_rows()
    ]
    writer = csv.DictWriter(
        text := io.StringIO(), list({name: None for line in lines for name in line}), lineterminator="\n"
    )
    writer.writeheader()
    writer.writerows(lines)
    return text.getvalue().encode()
