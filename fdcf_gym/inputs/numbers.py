"""Numbers in a table, whose decimal mark may be a point or a comma."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable

_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<group>[.,' ])\d{3}((?P=group)\d{3})*((?!(?P=group))[.,]\d*)?")


def _tidy(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).strip().lower().replace("−", "-").replace("’", "'")


def _decimal_mark(text: str) -> str:
    """The mark that a cell can only be using for decimals, if any."""
    if grouped := _GROUPED.fullmatch(text):
        return "" if _PLAIN.fullmatch(text) else "".join(set(text) & set(".,") - {grouped["group"]})
    return "".join(set(text) & set(".,")) if _PLAIN.fullmatch(text) else ""


def read_degrees(cell: str) -> float:
    """A cell as decimal degrees, with a point or a comma. Raises as `NumberReader.read` does."""
    if not _PLAIN.fullmatch(text := _tidy(cell).removesuffix("°").strip()):
        raise ValueError("is not in decimal degrees. Write it as -33.87, with a minus for south or west")
    return float(text.replace(",", "."))


class NumberReader:
    """Reads a cell such as "1,234" only where the rest of its table settles what that means."""

    def __init__(self, cells: Iterable[str], delimiter: str) -> None:
        texts = [_tidy(cell) for cell in cells]
        seen = set(map(_decimal_mark, texts)) - {""}
        # Where every cell has three decimals, one such as 123,456 settles it: that is no 123 km.
        wide = {text[-4] for text in texts if re.fullmatch(r"[+-]?\d{3}[.,]\d{3}", text)}
        fixed = {mark for mark in wide if all(text.count(mark) == 1 for text in texts)}
        self._marks = seen or fixed or {"," if delimiter == ";" else "."}

    def quick_reader(self) -> Callable[[str], float]:
        """A quicker `read` for a long table. It raises ValueError for all but plain cells, and passes NaN."""
        if "." in self._marks:
            return float
        return lambda cell: float(cell.replace(".", "?").replace(",", "."))

    def read(self, cell: str) -> float:
        """A cell's number. A ValueError's text continues a sentence that starts with the cell."""
        text = _tidy(cell)
        plain, grouped = _PLAIN.fullmatch(text), _GROUPED.fullmatch(text)
        if plain and grouped and grouped["group"] not in self._marks:
            raise ValueError("is ambiguous: it may hold decimals or thousands. Write it as 1234 or 1.2340")
        if grouped and not plain:
            text = text.replace(grouped["group"], "")
        if not (plain or grouped) or not math.isfinite(number := float(text.replace(",", "."))):
            raise ValueError("is not a finite number. Give metres, with no unit")
        return number
