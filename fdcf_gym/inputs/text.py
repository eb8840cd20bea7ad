"""Text files as editors and spreadsheets save them."""

import codecs
import re
from pathlib import Path

from fdcf_gym.support.errors import UserError
from fdcf_gym.support.files import read_bytes

MAX_TEXT_BYTES = 4 * 2**20

# UTF-32 comes first, since its mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encodings(content: bytes) -> tuple[str, ...]:
    """The encodings to try, from a byte-order mark or from where the zero bytes lie."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return (encoding,)
    even, odd = content[::2].count(0), content[1::2].count(0)
    if max(even, odd) > len(content) / 4:
        return ("utf-16-le" if odd > even else "utf-16-be",)
    # Names and numbers are ASCII in every code page, so a wrong guess can garble only labels.
    return ("utf-8", "cp1252", "latin-1")


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """A file's text in any common encoding, with no byte-order mark and with "\\n" between lines."""
    content = read_bytes(path, max_bytes)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise UserError(f"{path} is a workbook or an archive, not text. Save it as plain text (CSV or TOML).")
    for encoding in _encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        text = text.replace("\ufeff", "").rstrip("\0\x1a")
        if "\0" not in text:
            return re.sub(r"\r+\n|\r", "\n", text)
    raise UserError(f"{path} is not a text file, or is cut short. Save it again as UTF-8.")
