"""Named arrays from memory, or from a NumPy or MATLAB file. Nothing is unpickled."""

import contextlib
import io
import math
import os
import zipfile
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from fdcf_gym.support.errors import UserError
from fdcf_gym.support.files import read_bytes
from fdcf_gym.support.types import Array, Arrays

MAX_ARRAY_BYTES = 512 * 2**20  # of the file, and of its arrays once unpacked
LEAST_GAIN = 1e-40  # under this a link is dead, and its square would leave single precision
_MAT_NUMBERS = ("double", "single", "int", "uint", "logical", "sparse")
_MAT_OTHERS = {"cell": "a cell array", "struct": "a struct", "char": "text"}
_SUFFIXES = (".npz", ".npy", ".mat", ".h5", ".hdf5")  # HDF5 only to be refused with the right advice
_MAX_LISTED = 30

PathOrArrays = str | os.PathLike[str] | Mapping[object, object]


class Entry(NamedTuple):
    """What a file says of one of its variables."""

    name: str  # as it is spelt
    shape: tuple[int, ...]
    other: str = ""  # what it is, if not numbers

    @property
    def key(self) -> str:
        return self.name.strip().lower()

    def __str__(self) -> str:
        return f"{self.name} ({self.other}, not readable)" if self.other else f"{self.name} {self.shape}"


def _npy_entry(name: str, file: IO[bytes]) -> Entry:
    npy = np.lib.format
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    return Entry(name, shape, "" if dtype.kind in "fiubc" else "objects or text")


def _mat_entries(file: IO[bytes]) -> Iterator[Entry]:
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import matfile_version, varmats_from_mat

    # One variable at a time, since whosmat fails on a MATLAB object such as a string or a table.
    for name, part in varmats_from_mat(file) if matfile_version(file)[0] else [("", file)]:
        try:
            listed = whosmat(part)
        except TypeError:
            if name == "None":  # older SciPy keeps an object's name in its first field
                name = loadmat(part, spmatrix=False)[name][0][0].decode("latin-1")
            listed = [(name, (), "object")]
        for name, shape, kind in listed:
            other = "" if kind.startswith(_MAT_NUMBERS) else _MAT_OTHERS.get(kind, "a MATLAB object")
            if not name.startswith("__"):
                yield Entry(name, tuple(map(int, shape)), other)


def is_array_file(path: Path) -> bool:
    return path.suffix.lower() in _SUFFIXES


def listing(entries: Collection[Entry]) -> str:
    """The variables as text for a message. Scalars come last, since a saved workspace has many."""
    ordered = sorted(entries, key=lambda entry: math.prod(entry.shape) == 1 and not entry.other)
    more = f" and {len(ordered) - _MAX_LISTED} more" if len(ordered) > _MAX_LISTED else ""
    return (", ".join(map(str, ordered[:_MAX_LISTED])) or "nothing") + more


def _check_unique(place: object, keys: list[str]) -> None:
    for key in keys:
        if keys.count(key) > 1:
            raise UserError(f"{place}: {key} appears twice, in different letter case. Remove one.")


def by_key(place: str, mapping: Mapping[object, object]) -> dict[str, object]:
    """A copy of the mapping with its names in lower case. `place` names it in errors."""
    keys = [str(name).strip().lower() for name in mapping]
    _check_unique(place, keys)
    return dict(zip(keys, mapping.values(), strict=True))


def as_numbers(place: str, value: object) -> Array:
    """A numeric array from nested lists or a dense, sparse or masked array. It may share their memory."""
    if isinstance(value, Mapping) and value.keys() == {"real", "imag"}:  # as a spec's JSON holds it
        return np.asarray(as_numbers(place, value["real"]) + 1j * as_numbers(place, value["imag"]))
    if isinstance(value, str | os.PathLike):
        raise UserError(
            f"{place} is text or a path, but must be an array. Load the file first, as with "
            f"numpy.load({os.fspath(value)!r})."
        )
    if np.ma.is_masked(value):
        raise UserError(f"{place} has masked entries. Fill them, or leave those nodes out.")
    try:
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    except (ValueError, TypeError, RuntimeError) as error:
        raise UserError(f"{place} is not an array of numbers: {error}") from None
    if array.dtype.kind not in "fiubc":
        raise UserError(f"{place} must be an array of numbers, but holds objects or text.")
    return array


def refuse_first(place: str, wrong: Array, values: Array, cause: str) -> None:
    """Raise an error that names the first of `values` that is marked as `wrong`, if any is."""
    if wrong.any():
        index = np.unravel_index(wrong.argmax(), wrong.shape)
        raise UserError(f"{place}{list(map(int, index))} is {values[index]:g}. {cause}")


def _refuse_hdf5(path: Path, content: bytes) -> None:
    """Refuse an HDF5 file, with advice for the program that wrote it."""
    is_hdf5 = b"\x89HDF" in (content[:4], content[512:516])  # MATLAB puts 512 bytes of its own first
    if content.startswith(b"MATLAB 7.3") or (is_hdf5 and content.startswith(b"MATLAB")):
        raise UserError(f"{path} is a MATLAB v7.3 (HDF5) file, which is not read. Use save(..., '-v7').")
    if is_hdf5:
        raise UserError(
            f"{path} is an HDF5 file, which is not read. Load each array with h5py, as in "
            f"h5py.File({str(path)!r})['name'][()], and pass them as a mapping or save them with "
            "numpy.savez. From Octave, use save('-v7', ...)."
        )


class ArrayFile:
    """An .npz, .npy or .mat file. It lists its variables, and unpacks only those that are asked for."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._content = content = read_bytes(path, MAX_ARRAY_BYTES)
        _refuse_hdf5(path, content)
        if content.startswith(b"# Created by Octave"):
            raise UserError(f"{path} is in Octave's text format, which is not read. Use save('-v7', ...).")
        self._is_npz, self._is_npy = content.startswith(b"PK"), content.startswith(b"\x93NUMPY")
        self.is_mat = not (self._is_npz or self._is_npy)
        if self.is_mat and not content.startswith(b"MATLAB") and path.suffix.lower() != ".mat":
            raise UserError(
                f"{path} is not an .npz or .mat file. Write it with numpy.savez or save(..., '-v7')."
            )
        with self._opened() as file:
            self.entries = list(self._entries(file))

    @contextlib.contextmanager
    def _opened(self) -> Iterator[IO[bytes]]:
        try:
            yield io.BytesIO(self._content)
        except Exception as error:  # the readers raise a dozen kinds
            raise UserError(f"{self.path} is truncated or damaged ({error}). Save it again.") from error

    def _entries(self, file: IO[bytes]) -> Iterator[Entry]:
        if self.is_mat:
            yield from _mat_entries(file)
        elif self._is_npy:
            yield _npy_entry("array", file)
        else:
            with zipfile.ZipFile(file) as archive:
                for name in archive.namelist():
                    try:
                        yield _npy_entry(name.removesuffix(".npy"), archive.open(name))
                    except (ValueError, zipfile.BadZipFile):
                        yield Entry(name.removesuffix(".npy"), (), "damaged data")

    def _check(self, entries: list[Entry]) -> None:
        _check_unique(self.path, [entry.key for entry in entries])
        for entry in entries:
            if entry.other:
                raise UserError(
                    f"{self.path}: {entry.name} holds {entry.other}, which is never read. Save a plain array."
                )
        size = 8 * sum(math.prod(entry.shape) for entry in entries)
        if size > MAX_ARRAY_BYTES:
            raise UserError(
                f"{self.path} is too large: it unpacks to {size / 2**20:,.0f} MiB, and the limit is "
                f"{MAX_ARRAY_BYTES // 2**20} MiB. Save fewer drops in one file."
            )

    def read(self, keys: Collection[str]) -> Arrays:
        """The arrays named by `keys` that the file has, by their names in lower case."""
        self._check(entries := [entry for entry in self.entries if entry.key in keys])
        with self._opened() as file:
            if self.is_mat:
                from scipy.io import loadmat

                names = [entry.name for entry in entries]
                # From 1.18 on, SciPy warns of a sparse variable unless `spmatrix` is given.
                loaded = loadmat(file, variable_names=names, spmatrix=False) if entries else {}
            else:
                loaded = np.load(file, allow_pickle=False)
                loaded = {"array": loaded} if self._is_npy else loaded
            return {entry.key: as_numbers(entry.name, loaded[entry.name]) for entry in entries}

    def python_for(self, entry: Entry) -> str:
        """A Python expression that loads this array, for advice in a message."""
        call = f"{'scipy.io.loadmat' if self.is_mat else 'numpy.load'}({str(self.path)!r})"
        return call if self._is_npy else f"{call}[{entry.name!r}]"
