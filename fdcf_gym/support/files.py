"""Reading and writing the project's own files: atomic, versioned, and never over a user's work."""

import contextlib
import csv
import hashlib
import io
import json
import os
import time
import uuid
from collections.abc import Callable, Iterable
from pathlib import Path

from fdcf_gym.support.errors import UserError
from fdcf_gym.support.machine import on_windows
from fdcf_gym.support.types import Record

Save = Callable[[str, bytes], None]  # stores a file, by its name within the output folder

PARTIAL_SUFFIX = ".partial"
_REPLACE_TRIES, _REPLACE_PAUSE_S = 50, 0.1


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _replace(partial: Path, path: Path) -> None:
    """Rename `partial` to `path`, with retries on Windows.

    Windows refuses while either file is open, as in a virus scanner for a moment, or in Excel for long.
    """
    if not on_windows():
        return os.replace(partial, path)
    for _ in range(_REPLACE_TRIES):
        with contextlib.suppress(PermissionError):
            return os.replace(partial, path)
        time.sleep(_REPLACE_PAUSE_S)
    raise PermissionError("it is open in another program, or read-only")


def write_atomically(path: Path, content: bytes) -> None:
    """Write a file so that, whatever happens, it holds either its old content or all of the new."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL_SUFFIX}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with open(partial, "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            _replace(partial, path)
        finally:
            with contextlib.suppress(OSError):
                partial.unlink()
    except OSError as error:
        raise UserError(
            f"Cannot write {path}: {error.strerror or error}. What was saved before is intact; "
            "mend that, and run the same command with --resume."
        ) from error


def json_bytes(record: Record) -> bytes:
    return (json.dumps(record, indent=2, allow_nan=False) + "\n").encode()


def _as_text(cell: object) -> object:
    """Escape a CSV cell such as "=SUM(1)", which a spreadsheet would run as a formula."""
    if isinstance(cell, str) and (cell.lstrip().startswith(tuple("=+-@")) or cell.startswith(("\t", "\r"))):
        return f"'{cell}"
    return cell


def csv_bytes(header: Iterable[str], rows: Iterable[Iterable[object]]) -> bytes:
    writer = csv.writer(text := io.StringIO())
    writer.writerow(header)
    writer.writerows(map(_as_text, row) for row in rows)
    return text.getvalue().encode(errors="backslashreplace")


def check_format(source: object, number: object, newest: int) -> None:
    """Refuse a file's format number if it is invalid, or newer than this version reads."""
    if isinstance(number, bool) or not isinstance(number, int) or number < 1:
        raise UserError(f"{source} has no valid format number, so it is damaged or not from fdcf-gym.")
    if number > newest:
        raise UserError(
            f"{source} has format {number}, which is newer than this fdcf-gym reads ({newest}). "
            "Upgrade fdcf-gym."
        )


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise UserError(f"{path} is not a file.")
        size = path.stat().st_size
        if size > max_bytes:
            raise UserError(
                f"{path} is too large: {size / 2**20:,.1f} MiB, over the {max_bytes / 2**20:,.0f} MiB limit."
            )
        return path.read_bytes()
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror or error}.") from error


def read_record(path: Path, newest_format: int, required: tuple[str, ...] = ()) -> Record:
    """Read a JSON object, and check its format number and its `required` keys."""
    content = read_bytes(path, 2**30)
    try:
        record = json.loads(content)
    except ValueError as error:
        raise UserError(f"{path} is truncated or damaged ({error}). Restore it, or run again.") from None
    check_format(path, record.get("format") if isinstance(record, dict) else None, newest_format)
    if missing := [key for key in required if key not in record]:
        raise UserError(f"{path} is damaged: it lacks {', '.join(missing)}. Restore it, or run again.")
    return dict(record)
