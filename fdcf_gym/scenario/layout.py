"""`layout="site.csv"`: where the nodes stand."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fdcf_gym.scenario.numbers import NumberReader
from fdcf_gym.scenario.text import read_text
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.files import digest
from fdcf_gym.support.types import Arrays

KINDS = {"ap": "num_aps", "dl": "num_dl", "ul": "num_ul"}
_COLUMNS = {"kind": "kind", "xm": "x_m", "ym": "y_m"}
_DEGREE_COLUMNS = {"lat", "latitude", "lon", "lng", "long", "longitude", "latdeg", "londeg"}
_ROW_IN_A_CELL = re.compile(
    r"\n(?=.*\d)(?=.*[,;\t|]).*?\b(ap|dl|ul)[ \"]*([,;\t|]|$)", re.IGNORECASE | re.MULTILINE
)
_MAX_TITLE_ROWS = 50
_MAX_METRES = 1e8
_PROJECT = "Project them to metres east and north of the site's centre, in the columns x_m and y_m."

Row = tuple[int, list[str]]  # with its line number


@dataclass(frozen=True)
class Layout:
    name: str = field(compare=False)
    positions: Arrays = field(compare=False, repr=False)  # by kind, as x + jy in metres
    digest: str = field(repr=False)

    @property
    def counts(self) -> dict[str, int]:
        return {KINDS[kind]: len(position) for kind, position in self.positions.items()}


def _word(cell: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", cell).lower())


def _rows(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise UserError(f"{path}, line {reader.line_num}: {error}. Is a quote left open?") from None


def _find_header(path: Path, text: str) -> tuple[str, Row, Iterator[Row]]:
    """The delimiter, the header, and the rows under it."""
    nearest: tuple[int, int, set[str]] = (0, 1, set())
    for delimiter in ",;\t| ":
        rows = _rows(path, text, delimiter)
        for _, (line, cells) in zip(range(_MAX_TITLE_ROWS), rows, strict=False):
            words = set(map(_word, cells))
            if words >= set(_COLUMNS):
                return delimiter, (line, cells), rows
            if (score := len(words & {*_COLUMNS, *_DEGREE_COLUMNS})) > nearest[0]:
                nearest = score, line, words
    _, line, words = nearest
    if words & _DEGREE_COLUMNS:
        raise UserError(f"{path}, line {line}: the positions are latitude and longitude. {_PROJECT}")
    missing = ", ".join(name for word, name in _COLUMNS.items() if word not in words)
    raise UserError(f"{path}, line {line}: no column {missing}. A layout needs the header kind, x_m, y_m.")


def _picked_cells(path: Path, header: Row, rows: Iterator[Row]) -> Iterator[Row]:
    """Each node's kind, x and y."""
    words = [_word(cell) for cell in header[1]]
    for word, name in _COLUMNS.items():
        if words.count(word) > 1:
            raise UserError(f"{path}, line {header[0]}: the column {name} appears twice. Remove one.")
    places = [words.index(word) for word in _COLUMNS]
    for line, cells in rows:
        picked = [cells[place].strip() if place < len(cells) else "" for place in places]
        if any(_ROW_IN_A_CELL.search(cell) for cell in cells):
            first = line - sum(cell.rstrip("\n").count("\n") for cell in cells)
            raise UserError(
                f"{path}, line {first}: a quote is left open, and swallows the next rows. Close it."
            )
        if cells[0].lstrip().startswith("#") and picked[0].lower() not in KINDS:
            continue  # a comment, and not a node's number
        if any(cell.strip() for cell in cells[len(words) :]):
            raise UserError(
                f"{path}, line {line}: {len(cells)} cells under a header of {len(words)}. "
                "With decimal commas, put semicolons between the cells."
            )
        if "" in picked:
            name = list(_COLUMNS.values())[picked.index("")]
            raise UserError(
                f"{path}, line {line}: the cell for {name} is missing. Fill it, or remove the row."
            )
        if _word(picked[0]) != "kind":  # joined files repeat the header
            yield line, picked


def _position(place: str, cells: list[str], numbers: NumberReader) -> complex:
    metres = []
    for name, cell in zip(("x_m", "y_m"), cells, strict=True):
        try:
            metres.append(numbers.read(cell) + 0.0)
        except ValueError as error:
            raise UserError(f"{place}: {name} {cell[:40]!r} {error}.") from None
        if abs(metres[-1]) > _MAX_METRES:
            raise UserError(f"{place}: {name} {cell[:40]!r} is over {_MAX_METRES:,.0f} m. Give metres.")
    return complex(*metres)


def _look_like_degrees(points: list[complex]) -> bool:
    """Within the range of degrees, away from the origin, and all under a metre apart."""
    xy = np.array(points).view(float).reshape(-1, 2)
    return bool(0 < np.ptp(xy, axis=0).max() < 1 < np.abs(xy).max() <= 180)


def read_layout(path: Path) -> Layout:
    delimiter, header, rows = _find_header(path, read_text(path))
    nodes = list(_picked_cells(path, header, rows))
    if not nodes:
        raise UserError(f"{path}, line {header[0]}: no node follows the header. Add a row for each.")
    numbers = NumberReader((cell for _, cells in nodes for cell in cells[1:]), delimiter)
    found: dict[str, list[complex]] = {kind: [] for kind in KINDS}
    for line, (kind, *cells) in nodes:
        if _word(kind) not in KINDS:
            raise UserError(f"{path}, line {line}: unknown kind {kind[:40]!r}. Use ap, dl or ul.")
        found[_word(kind)].append(_position(f"{path}, line {line}", cells, numbers))
    if _look_like_degrees([point for points in found.values() for point in points]):
        raise UserError(
            f"{path}, line {nodes[0][0]}: the positions look like latitude and longitude. {_PROJECT}"
        )
    positions = {kind: np.array(points) for kind, points in found.items() if points}
    return Layout(str(path), positions, digest(repr(found).encode()))
