"""What MMSE beams and modes gain when the channel between APs is not exactly known."""

from collections.abc import Iterator
from pathlib import Path

from fdcf_gym.benchmark.tables import markdown_table, with_interval
from fdcf_gym.leaderboard.cancellation import draw_along_setting
from fdcf_gym.leaderboard.measuring import Table

_EXACT_AT_DB = -40  # where the picture puts an error of zero, which is minus infinity in dB


def _db(table: Table) -> float | None:
    return table.entries[0].settings.scenario.ap_csi_error_db


def _line(table: Table) -> list[str]:
    zf, zf_modes, mmse, mmse_modes = table.figures
    drops = table.entries[0].drops
    pairs = table.on_first(zf_modes, drops, zf), table.on_first(mmse_modes, drops, mmse)
    return [
        f"`{_db(table)}`" if _db(table) is None else f"{_db(table):g}",
        *(f"{figures['reward']:.1f}" for figures in table.figures.values()),
        with_interval(table.figures[mmse]["ratio"], table.figures[mmse]["ratio_interval"], ".2f"),
        *(with_interval(pair["difference"], pair["difference_interval"], "+.1f") for pair in pairs),
    ]


def ap_csi_section(tables: list[Table]) -> Iterator[str]:
    first, last = tables[0], tables[-1]
    yield f"## {first.board.title}"
    yield (
        "An MMSE combiner suppresses the APs' own downlink as far as it knows the channel between them. "
        "`ap_csi_error_db` is the unknown share of that channel: with `None` it is known exactly, and at "
        f"0 dB only its gains are. **MMSE beams earn {first.figures['MMSE']['ratio']:.2f} times what ZF does "
        f"with the exact channel, and {last.figures['MMSE']['ratio']:.2f} times at {_db(last):g} dB.** "
        f"These are rewards on {first.entries[0].drops} drops with K = L = {first.size[1]}, heap pilots and "
        "`newton`'s powers. Brackets hold paired 95 % intervals."
    )
    header = ["`ap_csi_error_db`", *first.figures, "MMSE over ZF", "modes add to ZF", "modes add to MMSE"]
    yield markdown_table(header, [_line(table) for table in tables])
    yield "![Reward against the unknown share of the channel between APs](ap-csi.png)"


def draw_ap_csi(tables: list[Table], path: Path) -> None:
    ticks = dict((_EXACT_AT_DB, "exact") if db is None else (db, f"{db:g}") for db in map(_db, tables))
    draw_along_setting(tables, ticks, "Unknown share of the channel between APs (dB)", path)
