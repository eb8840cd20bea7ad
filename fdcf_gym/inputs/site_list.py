"""A table of nodes, as a spreadsheet or a site register saves it."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fdcf_gym.inputs.numbers import NumberReader
from fdcf_gym.inputs.table import (
    COLUMNS,
    METRES,
    Row,
    Table,
    cell_at,
    columns_named,
    find_table,
    look_like_degrees,
    read_position,
    word_of,
)
from fdcf_gym.inputs.text import read_text
from fdcf_gym.support.errors import UserError, warn
from fdcf_gym.support.types import Arrays

KINDS = {"ap": "num_aps", "dl": "num_dl", "ul": "num_ul"}
_AP_WORDS = {"ap", "bs", "accesspoint", "basestation"}
_ROLE_WORDS = _AP_WORDS | {"dl", "ul", "ue", "user", "downlink", "uplink", "dlue", "ulue"}
_ROW_IN_A_CELL = re.compile(
    r"\n(?=.*\d)(?=.*[,;\t|]).*?\b(ap|dl|ul)[ \"]*([,;\t|]|$)", re.IGNORECASE | re.MULTILINE
)
_NUMBERS_IN_A_CELL = re.compile(r"\n.*\d\"? *[,;\t|] *\"?[+-]?\d")  # a row, where rows name no kind
_SPREADSHEET_ERROR = re.compile(r"#(#+|N/?[AVD]|[^\W\d]+(/0)?[!?])")
_SUMMARIES = {"total", "totals", "sum", "mean", "average"}
_TIME = r"(t|time|timestamp|timestep|datetime|utc|frame|step|seconds)(s|sec|ms|us|ns|utc|id)?"
_NODE = r"(site|cell|ap|bs|node|user|ue)?(id|name)?"


class Sites(NamedTuple):
    """The positions that one file or array gives, in its own unit."""

    source: str  # for messages
    positions: Arrays  # by kind, as x + jy, or as longitude + j·latitude
    unit: str


def _has_kinds(path: Path, table: Table, kind: str | None) -> bool:
    """Whether a column `kind` gives ap, dl or ul. Another column that seems to do so is refused."""
    line, header = table.header_line, table.header
    columns = [[word_of(cell_at(cells, place)) for _, cells in table.rows] for place in range(len(header))]
    if any(kind is None or KINDS.keys() & columns[place] for place in columns_named("kind", header)):
        return True
    for name, words in zip(header, columns, strict=True):
        roles = [word for word in words if word in _ROLE_WORDS]
        sides = {word in _AP_WORDS for word in roles}
        if 2 * len(roles) > len(words) and (sides != {kind in (None, "ap")} or {"dl", "ul"} <= set(roles)):
            raise UserError(
                f"{path}, line {line}: the column {name.strip()!r} seems to give each node's kind. "
                "Name it kind, and fill it with ap, dl or ul."
            )
    return False


def _picked_cells(path: Path, table: Table, has_kinds: bool) -> Iterator[Row]:
    """Each node's two coordinates, and then its kind if it has one."""
    columns, header = COLUMNS[table.unit] | ({"kind": "kind"} if has_kinds else {}), table.header
    column_places = [columns_named(pattern, header) for pattern in columns.values()]
    for name, places in zip(columns, column_places, strict=True):
        if len(places) > 1:
            raise UserError(f"{path}, line {table.header_line}: the column {name} appears twice. Remove one.")
    all_numbered = all(re.match(r" *#\w", cells[0]) for _, cells in table.rows)
    for line, cells in table.rows:
        picked = [cell_at(cells, place) for (place,) in column_places]
        if any((_ROW_IN_A_CELL if has_kinds else _NUMBERS_IN_A_CELL).search(cell) for cell in cells):
            first = line - sum(cell.rstrip("\n").count("\n") for cell in cells)
            raise UserError(
                f"{path}, line {first}: a quote is left open, and swallows the next rows. Close it."
            )
        label = cells[0].strip()
        if has_kinds:
            if label.startswith("#") and picked[-1].lower() not in KINDS:
                continue  # a comment, and not a node's number
        elif label.startswith("#") and not _SPREADSHEET_ERROR.fullmatch(label):
            if [0] in column_places or not all(re.search(r"\d", cell) for cell in picked):
                continue
            if not all_numbered:
                raise UserError(
                    f"{path}, line {line}: this may be a node or a comment. Remove its # or the row."
                )
        elif word_of(label) in _SUMMARIES:
            raise UserError(f"{path}, line {line}: {label!r} is a summary, and not a node. Remove the row.")
        if any(cell.strip() for cell in cells[len(header) :]):
            raise UserError(
                f"{path}, line {line}: {len(cells)} cells under a header of {len(header)}. "
                "With decimal commas, put semicolons between the cells."
            )
        if "" in picked:
            name = list(columns)[picked.index("")]
            raise UserError(
                f"{path}, line {line}: the cell for {name} is missing. Fill it, or remove the row."
            )
        if word_of(picked[0]) != word_of(header[column_places[0][0]]):  # joined files repeat the header
            yield line, picked


def _warn_of_tracks(path: Path, table: Table, nodes: list[Row]) -> None:
    """Warn of a table that seems to log where nodes were over time, since each row becomes a node."""
    header, lines = table.header, {line for line, _ in nodes}
    columns = [
        [cell_at(cells, at) for line, cells in table.rows if line in lines] for at in range(len(header))
    ]
    times = [place for place in columns_named(_TIME, header) if len(set(columns[place])) > 1]
    names = [columns[place] for place in columns_named(_NODE, header) if header[place].strip()]
    # A register may date its sites, but then names each once. A log may number its rows as `id`.
    is_register = any(len(set(column)) == len(column) and not "".join(column).isdigit() for column in names)
    if times and not is_register:
        warn(
            f"{path} has the column {header[times[0]].strip()!r}, so it looks like a log of moving nodes, "
            f"but each of its {len(nodes)} rows is read as a node that stands still. For UEs that move, give "
            "it as routes=. Otherwise keep one row for each node, and remove that column."
        )


def read_site_list(path: Path, kind: str | None) -> Sites:
    """The nodes in a text table. Rows that name no kind are of `kind`, or else APs."""
    table = find_table(path, read_text(path))
    table = table._replace(rows=list(table.rows))
    nodes = list(_picked_cells(path, table, _has_kinds(path, table, kind)))
    if not nodes:
        raise UserError(f"{path}, line {table.header_line}: no node follows the header. Add a row for each.")
    numbers = NumberReader((cell for _, cells in nodes for cell in cells[:2]), table.delimiter)
    by_kind: dict[str, list[complex]] = {name: [] for name in KINDS}
    for line, cells in nodes:
        row_kind = cells[2] if len(cells) > 2 else kind or "ap"
        if word_of(row_kind) not in KINDS:
            raise UserError(f"{path}, line {line}: unknown kind {row_kind[:40]!r}. Use ap, dl or ul.")
        by_kind[word_of(row_kind)].append(
            read_position(f"{path}, line {line}", cells[:2], table.unit, numbers)
        )
    points = [point for kind_points in by_kind.values() for point in kind_points]
    if table.unit == METRES and look_like_degrees(points):
        raise UserError(
            f"{path}, line {nodes[0][0]}: the positions look like latitude and longitude. "
            "If they are, name the columns so."
        )
    if kind and not by_kind[kind]:
        raise UserError(f"{path} has no row of the kind {kind!r}. Add some, or remove its column kind.")
    _warn_of_tracks(path, table, nodes)
    kept = [kind] if kind else [name for name in KINDS if by_kind[name]]
    return Sites(str(path), {name: np.array(by_kind[name]) for name in kept}, table.unit)
