"""A table of nodes, as a spreadsheet or a site register saves it."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from itertools import islice, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fdcf_gym.inputs.numbers import NumberReader, read_degrees
from fdcf_gym.inputs.text import read_text
from fdcf_gym.support.errors import UserError, warn
from fdcf_gym.support.types import Arrays

KINDS = {"ap": "num_aps", "dl": "num_dl", "ul": "num_ul"}
MAX_METRES = 1e8
METRES, DEGREES, UNNAMED = "metres", "degrees", "unnamed"

_ANGLE = r"(site|ap|bs|cell|gps|decimal)?({})(deg|degrees|decimal|dd|wgs84)*"
_COLUMNS = {  # the headers of each unit, the most certain first
    METRES: {"x_m": "xm", "y_m": "ym"},
    DEGREES: {
        "longitude": _ANGLE.format("lon|lng|long|longitude"),
        "latitude": _ANGLE.format("lat|latitude"),
    },
    UNNAMED: {"x": "x", "y": "y"},
}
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
_MAX_TITLE_ROWS = 50

Row = tuple[int, list[str]]  # with its line number


class Sites(NamedTuple):
    """The positions that one file or array gives, in its own unit."""

    source: str  # for messages
    positions: Arrays  # by kind, as x + jy, or as longitude + j·latitude
    unit: str


class _Table(NamedTuple):
    delimiter: str
    unit: str
    header_line: int
    header: list[str]
    rows: list[Row]


def _word(cell: str) -> str:
    """A cell in lower case, with only its letters and digits."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", cell).lower())


def _places(pattern: str, header: list[str]) -> list[int]:
    """The indices of the header's cells that match the pattern."""
    return [place for place, cell in enumerate(header) if re.fullmatch(pattern, _word(cell))]


def _rows(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise UserError(f"{path}, line {reader.line_num}: {error}. Is a quote left open?") from None


def _unit(cells: list[str]) -> str | None:
    """The unit of the position columns that these cells name, or None if they are no header."""
    for unit, pair in _COLUMNS.items():
        if all(_places(pattern, cells) for pattern in pair.values()):
            return unit
    return None


def _find_table(path: Path, text: str) -> _Table:
    """Find the delimiter, the header and the rows of nodes, under any title rows."""
    # A title may name x and y too, so first look for a full header (kind, x_m and y_m), and then for the
    # last of several rows in succession that look like headers.
    for in_full, delimiter in product((True, False), ",;\t| "):
        rows = _rows(path, text, delimiter)
        top = list(islice(rows, _MAX_TITLE_ROWS))
        units = [_unit(cells) for _, cells in top] + [None]
        for place, (line, header) in enumerate(top):
            full = units[place] == METRES and _places("kind", header)
            if (unit := units[place]) and (full if in_full else not units[place + 1]):
                table = _Table(delimiter, unit, line, header, [*top[place + 1 :], *rows])
                return _aligned(path, table) if delimiter == " " and not full else table
    first = text.strip().partition("\n")[0][:80]
    raise UserError(
        f"{path}, line 1: no columns of positions in {first!r} or under it. A layout needs a header with "
        "x_m and y_m, x and y, or latitude and longitude."
    )


def _aligned(path: Path, table: _Table) -> _Table:
    """A space-separated table without empty cells. A name of two words would shift it, and is refused."""
    header = [cell for cell in table.header if cell]
    rows = [(line, [cell for cell in cells if cell]) for line, cells in table.rows]
    rows = [(line, cells) for line, cells in rows if not cells[0].startswith("#")]
    if rows and header[0] == "#" and len(rows[0][1]) < len(header):  # as numpy.savetxt writes it
        del header[0]
    for line, cells in rows:
        if len(cells) != len(header):
            raise UserError(
                f"{path}, line {line}: {len(cells)} cells under a header of {len(header)}. "
                "Put commas between the cells."
            )
    return table._replace(header=header, rows=rows)


def _cell(cells: list[str], place: int) -> str:
    return cells[place].strip() if place < len(cells) else ""


def _has_kinds(path: Path, table: _Table, kind: str | None) -> bool:
    """Whether a column `kind` gives ap, dl or ul. Another column that seems to do so is refused."""
    line, header = table.header_line, table.header
    columns = [[_word(_cell(cells, place)) for _, cells in table.rows] for place in range(len(header))]
    if any(kind is None or KINDS.keys() & columns[place] for place in _places("kind", header)):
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


def _picked_cells(path: Path, table: _Table, has_kinds: bool) -> Iterator[Row]:
    """Each node's two coordinates, and then its kind if it has one."""
    columns, header = _COLUMNS[table.unit] | ({"kind": "kind"} if has_kinds else {}), table.header
    column_places = [_places(pattern, header) for pattern in columns.values()]
    for name, places in zip(columns, column_places, strict=True):
        if len(places) > 1:
            raise UserError(f"{path}, line {table.header_line}: the column {name} appears twice. Remove one.")
    all_numbered = all(re.match(r" *#\w", cells[0]) for _, cells in table.rows)
    for line, cells in table.rows:
        picked = [_cell(cells, place) for (place,) in column_places]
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
        elif _word(label) in _SUMMARIES:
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
        if _word(picked[0]) != _word(header[column_places[0][0]]):  # joined files repeat the header
            yield line, picked


def _position(place: str, cells: list[str], unit: str, numbers: NumberReader) -> complex:
    values = []
    for name, cell in zip(_COLUMNS[unit], cells, strict=True):
        try:
            values.append((read_degrees if unit == DEGREES else numbers.read)(cell) + 0.0)
        except ValueError as error:
            raise UserError(f"{place}: {name} {cell[:40]!r} {error}.") from None
        if unit == DEGREES and abs(values[-1]) > (90 if name == "latitude" else 360):
            raise UserError(f"{place}: {cell[:40]!r} is no {name} in degrees. Are the two columns swapped?")
        if abs(values[-1]) > MAX_METRES:
            raise UserError(f"{place}: {name} {cell[:40]!r} is over {MAX_METRES:,.0f} m. Give metres.")
    return complex(*values)


def _look_like_degrees(points: list[complex]) -> bool:
    """Within the range of degrees, away from the origin, and all under a metre apart."""
    xy = np.array(points).view(float).reshape(-1, 2)
    return bool(0 < np.ptp(xy, axis=0).max() < 1 < np.abs(xy).max() <= 180)


def _warn_of_tracks(path: Path, table: _Table, nodes: list[Row]) -> None:
    """Warn of a table that seems to log where nodes were over time, since each row becomes a node."""
    header, lines = table.header, {line for line, _ in nodes}
    columns = [[_cell(cells, at) for line, cells in table.rows if line in lines] for at in range(len(header))]
    times = [place for place in _places(_TIME, header) if len(set(columns[place])) > 1]
    names = [columns[place] for place in _places(_NODE, header) if header[place].strip()]
    # A register may date its sites, but then names each once. A log may number its rows as `id`.
    is_register = any(len(set(column)) == len(column) and not "".join(column).isdigit() for column in names)
    if times and not is_register:
        warn(
            f"{path} has the column {header[times[0]].strip()!r}, so it looks like a log of moving nodes, "
            f"but each of its {len(nodes)} rows is read as a node that stands still. Keep one row for each "
            "node, and remove that column."
        )


def read_site_list(path: Path, kind: str | None) -> Sites:
    """The nodes in a text table. Rows that name no kind are of `kind`, or else APs."""
    table = _find_table(path, read_text(path))
    nodes = list(_picked_cells(path, table, _has_kinds(path, table, kind)))
    if not nodes:
        raise UserError(f"{path}, line {table.header_line}: no node follows the header. Add a row for each.")
    numbers = NumberReader((cell for _, cells in nodes for cell in cells[:2]), table.delimiter)
    by_kind: dict[str, list[complex]] = {name: [] for name in KINDS}
    for line, cells in nodes:
        row_kind = cells[2] if len(cells) > 2 else kind or "ap"
        if _word(row_kind) not in KINDS:
            raise UserError(f"{path}, line {line}: unknown kind {row_kind[:40]!r}. Use ap, dl or ul.")
        by_kind[_word(row_kind)].append(_position(f"{path}, line {line}", cells[:2], table.unit, numbers))
    points = [point for kind_points in by_kind.values() for point in kind_points]
    if table.unit == METRES and _look_like_degrees(points):
        raise UserError(
            f"{path}, line {nodes[0][0]}: the positions look like latitude and longitude. "
            "If they are, name the columns so."
        )
    if kind and not by_kind[kind]:
        raise UserError(f"{path} has no row of the kind {kind!r}. Add some, or remove its column kind.")
    _warn_of_tracks(path, table, nodes)
    kept = [kind] if kind else [name for name in KINDS if by_kind[name]]
    return Sites(str(path), {name: np.array(by_kind[name]) for name in kept}, table.unit)
