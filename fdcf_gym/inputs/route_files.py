"""Logs of travellers' positions over time: text tables, and SUMO's `fcd-export` XML."""

import re
from array import array
from datetime import UTC, date, datetime
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat

import numpy as np

from fdcf_gym.inputs.numbers import NumberReader
from fdcf_gym.inputs.table import (
    COLUMNS,
    DEGREES,
    MAX_METRES,
    UNNAMED,
    Table,
    cell_at,
    columns_named,
    find_table,
    read_position,
    word_of,
)
from fdcf_gym.inputs.text import read_text
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.types import Array

MAX_FILE_BYTES = 256 * 2**20
_WHO = "trip_id", "vehicle_id", "track_id", "ue", "id"
_WHEN = "time_s", "time", "timestep_time", "timestamp", "t"
_SAMPLED_ROWS = 5000  # from which the decimal mark is told
_DAY_S, _EPOCH = 86_400, date(1970, 1, 1)
_DATE = re.compile(r"(\d{1,4})[./-](\d\d?)[./-](\d{1,4}),?[ T]+(.*)")
_NAMED_MONTH = re.compile(r"(\d\d?)[ -]([A-Za-z]{3})[a-z]*[ -](\d\d|20\d\d),? +(.*)")
_MONTHS = "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"
_CLOCK = re.compile(r"(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]m)?", re.IGNORECASE)
_AS_TABLE = "as a table with the columns id, time_s, x_m and y_m"
_OTHER_FORMATS = {  # by a pattern of a file's start
    r"<gpx\b": "a GPX file. Convert it, as with gpsbabel -t -i gpx -o unicsv, to a table with the columns "
    "track_id, timestamp, latitude and longitude",
    r"\$node_\(\d+\)": "an ns-2 movement file. Export the positions at regular times, from SUMO with "
    f"--fcd-output, or {_AS_TABLE}",
    r"\A(#3D\n)?(\s*[-+.\deE]+ +[-+.\deE]+ +[-+.\deE]+)( +[-+.\deE]+){3}": "a BonnMotion file, with a line "
    f"of (time, x, y) for each node. Write each triple on a row of its own, {_AS_TABLE}",
}


class Log(NamedTuple):
    """A file's samples, in its order."""

    who: Array  # a number for each traveller
    time_s: Array
    position: Array  # x + jy, or longitude + j·latitude
    unit: str


class _Samples:
    """Collects a `Log`, in less memory than lists would take."""

    def __init__(self) -> None:
        self.numbers: dict[object, int] = {}
        self.who, self.values = array("q"), array("d")

    def add(self, who: object, time_s: float, x: float, y: float) -> None:
        self.who.append(self.numbers.setdefault(who, len(self.numbers)))
        self.values.extend((time_s, x, y))

    def log(self, unit: str) -> Log:
        time_s, x, y = np.frombuffer(self.values).reshape(-1, 3).T
        return Log(np.frombuffer(self.who, np.int64), time_s, x + 1j * y, unit)


class _Times:
    """Reads cells of seconds, or of dates with times. Only the whole column tells a day from a month."""

    def __init__(self, numbers: NumberReader) -> None:
        self._numbers = numbers
        self._orders = {"day first": array("d"), "month first": array("d")}  # those that fit all cells so far
        self._doubtful: tuple[int, str] | None = None  # the first cell that the two orders read differently

    def read(self, line: int, cell: str) -> float:
        """The cell's seconds; NaN until `settle` where a day and a month come first."""
        if ":" not in cell:
            return self._numbers.read(cell)
        if cell[4:5] == "-":
            try:
                moment = datetime.fromisoformat(cell)
                return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
            except ValueError:
                pass
        if (named := _NAMED_MONTH.fullmatch(cell)) and (month_name := named[2].lower()) in _MONTHS:
            cell = f"{int(named[3]) % 2000 + 2000}-{_MONTHS.index(month_name) + 1}-{named[1]} {named[4]}"
        dated = _DATE.fullmatch(cell)
        if not (clock := _CLOCK.fullmatch(dated[4] if dated else cell)):
            raise ValueError
        hours = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
        seconds = 3600 * hours + 60 * int(clock[2]) + float((clock[3] or "0").replace(",", "."))
        if not dated:
            return seconds
        first, second, third = map(int, dated.groups()[:3])
        if len(dated[1]) == 4:
            return seconds + _DAY_S * (date(first, second, third) - _EPOCH).days
        for order, (day, month) in {"day first": (first, second), "month first": (second, first)}.items():
            try:
                days = (date(third if third > 99 else 2000 + third, month, day) - _EPOCH).days
                self._orders[order].append(seconds + _DAY_S * days)
            except (ValueError, KeyError):
                self._orders.pop(order, None)
        if not self._orders:
            raise ValueError
        if first != second:
            self._doubtful = self._doubtful or (line, cell)
        return np.nan

    def settle(self, path: Path, time_s: Array) -> None:
        """Fill in the times that `read` left open."""
        if self._doubtful and len(self._orders) > 1:
            raise UserError(
                f"{path}, line {self._doubtful[0]}: in {self._doubtful[1]!r}, the day and the month could be "
                "swapped. Write dates as 2026-03-20 23:59:33, or give seconds."
            )
        time_s[np.isnan(time_s)] = next(iter(self._orders.values()))


def _column(path: Path, table: Table, names: dict[str, str]) -> int | None:
    """The place of the first of these columns that the header has. `names` maps each to its pattern."""
    for name, pattern in names.items():
        if len(places := columns_named(pattern, table.header)) > 1:
            raise UserError(f"{path}, line {table.header_line}: the column {name} appears twice. Remove one.")
        if places:
            return places[0]
    return None


def _read_table(path: Path, text: str) -> Log:
    table = find_table(path, text)
    header, unit, rows = table.header, table.unit, iter(table.rows)
    who, when = (_column(path, table, {name: word_of(name) for name in names}) for names in (_WHO, _WHEN))
    x_at, y_at = (_column(path, table, {name: pattern}) or 0 for name, pattern in COLUMNS[unit].items())
    if when is None:
        raise UserError(
            f"{path}, line {table.header_line}: routes need a column of times: {', '.join(_WHEN)}."
        )
    top = list(islice(rows, _SAMPLED_ROWS))
    numbers = NumberReader(
        (cell_at(cells, at) for _, cells in top for at in (when, x_at, y_at)), table.delimiter
    )
    samples, times, quickly = _Samples(), _Times(numbers), numbers.quick_reader()
    x_reach, y_reach = (360, 90) if unit == DEGREES else (MAX_METRES, MAX_METRES)
    for line, cells in chain(top, rows):
        if len(cells) > len(header) and "".join(cells[len(header) :]).strip():
            raise UserError(
                f"{path}, line {line}: {len(cells)} cells under a header of {len(header)}. "
                "With decimal commas, put semicolons between the cells."
            )
        name, time = "" if who is None else " ".join(cell_at(cells, who).split()), cell_at(cells, when)
        try:
            x, y = quickly(cells[x_at]), quickly(cells[y_at])
            if not (abs(x) <= x_reach and abs(y) <= y_reach):
                raise ValueError
        except (ValueError, IndexError):
            place = [cell_at(cells, x_at), cell_at(cells, y_at)]
            is_note = cells[0].lstrip().startswith("#") and not re.search(r"\d", place[1])
            if is_note or not (name or any(place)) or word_of(place[0]) == word_of(header[x_at]):
                continue  # a comment, a time alone, or the header of a joined file
            position = read_position(f"{path}, line {line}", place, unit, numbers)
            x, y = position.real, position.imag
        if who is not None and not name:
            raise UserError(f"{path}, line {line}: the cell for {header[who].strip()} is missing. Fill it.")
        try:
            time_s = quickly(time) if time[-1:].isdigit() and ":" not in time else times.read(line, time)
        except ValueError:
            try:
                time_s = times.read(line, time)
            except ValueError:
                raise UserError(
                    f"{path}, line {line}: {time[:40]!r} is no time. Give seconds, or a date with a time "
                    "such as 2026-03-20 23:59:33."
                ) from None
        samples.add(name, time_s, x, y)
    if who is not None and len(samples.numbers) == len(samples.who) > 1:
        raise UserError(
            f"{path}, line {table.header_line}: no value of the column {header[who].strip()!r} repeats, so "
            "it numbers the rows and names no traveller. Call the travellers' column trip_id, or remove "
            "this one."
        )
    log = samples.log(unit)
    times.settle(path, log.time_s)
    return log


def _read_sumo(path: Path, text: str) -> Log:
    parser, samples, time_s = expat.ParserCreate("utf-8"), _Samples(), np.nan

    def refusal(cause: str) -> UserError:
        return UserError(f"{path}, line {parser.CurrentLineNumber}: {cause}")

    def refuse_entities(*declaration: object) -> None:
        raise refusal("it declares XML entities, which are not expanded. Remove its DOCTYPE.")

    def read_root(tag: str, attributes: dict[str, str]) -> None:
        if tag != "fcd-export":
            raise refusal(f"this is <{tag}>, and not <fcd-export>. Run SUMO with --fcd-output.")
        parser.StartElementHandler = read_element

    def read_element(tag: str, attributes: dict[str, str]) -> None:
        nonlocal time_s
        try:
            if tag == "timestep":  # whose time may be days:hours:minutes:seconds
                parts = reversed(attributes["time"].split(":"))
                time_s = sum(
                    float(part) * unit for part, unit in zip(parts, (1, 60, 3600, _DAY_S), strict=False)
                )
            elif tag in ("vehicle", "person"):
                x, y = float(attributes["x"]), float(attributes["y"])
                if not abs(x) + abs(y) + 0 * time_s <= MAX_METRES:
                    raise ValueError
                samples.add((tag, attributes["id"]), time_s, x, y)
        except (KeyError, ValueError):
            needs = "a time" if tag == "timestep" else "an id, finite x and y, and a <timestep> around it"
            raise refusal(f"<{tag}> needs {needs}.") from None

    parser.StartElementHandler, parser.EntityDeclHandler = read_root, refuse_entities
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        is_cut = "</fcd-export>" not in text[-1000:]
        cause = (
            "the file is cut off. Let SUMO finish, or close its open elements" if is_cut else "mend the XML"
        )
        raise UserError(f"{path}, line {error.lineno}: {expat.ErrorString(error.code)}: {cause}.") from None
    return samples.log(UNNAMED)


def read_log(path: Path) -> Log:
    """The samples in a table or an XML file."""
    text = read_text(path, MAX_FILE_BYTES)
    start = text[:4000]
    for pattern, advice in _OTHER_FORMATS.items():
        if re.search(pattern, start):
            raise UserError(f"{path} is {advice}.")
    return (_read_sumo if start.lstrip().startswith("<") else _read_table)(path, text)
