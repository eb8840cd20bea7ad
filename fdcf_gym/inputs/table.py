"""A text table with columns of positions, as a spreadsheet or a logger saves it."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import chain, islice, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fdcf_gym.inputs.numbers import NumberReader, read_degrees
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.types import Array

MAX_METRES = 1e8
METRES, DEGREES, UNNAMED = "metres", "degrees", "unnamed"

_ANGLE = r"(site|ap|bs|cell|gps|decimal)?({})(deg|degrees|decimal|dd|wgs84)*"
COLUMNS = {  # the headers of each unit, the most certain first
    METRES: {"x_m": "xm", "y_m": "ym"},
    DEGREES: {
        "longitude": _ANGLE.format("lon|lng|long|longitude"),
        "latitude": _ANGLE.format("lat|latitude"),
    },
    UNNAMED: {"x": "(vehicle)?x", "y": "(vehicle)?y"},
}
_MAX_TITLE_ROWS = 50

Row = tuple[int, list[str]]  # with its line number


class Table(NamedTuple):
    """A table whose header has been found."""

    delimiter: str
    unit: str
    header_line: int
    header: list[str]
    rows: Iterable[Row]  # those under the header, which are read as they are asked for


def word_of(cell: str) -> str:
    """A cell in lower case, with only its letters and digits."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", cell).lower())


def columns_named(pattern: str, header: list[str]) -> list[int]:
    """The indices of the header's cells that match the pattern."""
    return [place for place, cell in enumerate(header) if re.fullmatch(pattern, word_of(cell))]


def _rows(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(
        (line[0] for line in re.finditer(".*\n|.+", text)), delimiter=delimiter, skipinitialspace=True
    )
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield reader.line_num, cells
    except csv.Error as error:
        raise UserError(f"{path}, line {reader.line_num}: {error}. Is a quote left open?") from None


def _unit(cells: list[str]) -> str | None:
    """The unit of the position columns that these cells name, or None if they are no header."""
    for unit, pair in COLUMNS.items():
        if all(columns_named(pattern, cells) for pattern in pair.values()):
            return unit
    return None


def find_table(path: Path, text: str) -> Table:
    """Find the delimiter, the header and the rows, under any title rows."""
    # A title may name x and y too, so first look for a full header (kind, x_m and y_m), and then for the
    # last of several rows in succession that look like headers.
    for in_full, delimiter in product((True, False), ",;\t| "):
        rows = _rows(path, text, delimiter)
        top = list(islice(rows, _MAX_TITLE_ROWS))
        units = [_unit(cells) for _, cells in top] + [None]
        for place, (line, header) in enumerate(top):
            full = units[place] == METRES and columns_named("kind", header)
            if (unit := units[place]) and (full if in_full else not units[place + 1]):
                table = Table(delimiter, unit, line, header, chain(top[place + 1 :], rows))
                return _aligned(path, table) if delimiter == " " and not full else table
    first = text.strip().partition("\n")[0][:80]
    raise UserError(
        f"{path}, line 1: no columns of positions in {first!r} or under it. It needs a header with "
        "x_m and y_m, x and y, or latitude and longitude."
    )


def _aligned(path: Path, table: Table) -> Table:
    """A space-separated table without empty cells. A name of two words would shift it, and is refused."""
    header = [cell for cell in table.header if cell]
    filled = ((line, [cell for cell in cells if cell]) for line, cells in table.rows)
    rows = ((line, cells) for line, cells in filled if not cells[0].startswith("#"))
    first = list(islice(rows, 1))
    if header[0] == "#" and any(len(cells) < len(header) for _, cells in first):  # as numpy.savetxt writes it
        del header[0]

    def checked(row: Row) -> Row:
        line, cells = row
        if len(cells) != len(header):
            raise UserError(
                f"{path}, line {line}: {len(cells)} cells under a header of {len(header)}. "
                "Put commas between the cells."
            )
        return row

    return table._replace(header=header, rows=map(checked, chain(first, rows)))


def cell_at(cells: list[str], place: int) -> str:
    return cells[place].strip() if place < len(cells) else ""


def read_position(place: str, cells: list[str], unit: str, numbers: NumberReader) -> complex:
    values = []
    for name, cell in zip(COLUMNS[unit], cells, strict=True):
        try:
            values.append((read_degrees if unit == DEGREES else numbers.read)(cell) + 0.0)
        except ValueError as error:
            raise UserError(f"{place}: {name} {cell[:40]!r} {error}.") from None
        if unit == DEGREES and abs(values[-1]) > (90 if name == "latitude" else 360):
            raise UserError(f"{place}: {cell[:40]!r} is no {name} in degrees. Are the two columns swapped?")
        if abs(values[-1]) > MAX_METRES:
            raise UserError(f"{place}: {name} {cell[:40]!r} is over {MAX_METRES:,.0f} m. Give metres.")
    return complex(*values)


def look_like_degrees(points: list[complex] | Array) -> bool:
    """Within the range of degrees, away from the origin, and all under a metre apart."""
    xy = np.array(points).view(float).reshape(-1, 2)
    return bool(0 < np.ptp(xy, axis=0).max() < 1 < np.abs(xy).max() <= 180)
