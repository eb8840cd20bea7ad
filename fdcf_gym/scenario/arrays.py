"""Named arrays from a NumPy `.npz` or a MATLAB `.mat` file. Nothing is unpickled."""

import io
import math
import zipfile
from collections.abc import Collection
from pathlib import Path

import numpy as np

from fdcf_gym.support.errors import UserError
from fdcf_gym.support.files import read_bytes
from fdcf_gym.support.types import Arrays

MAX_ARRAY_BYTES = 512 * 2**20  # of the file, and of its arrays once unpacked
_MAT_NUMBERS = ("double", "single", "int", "uint", "logical")


def _key(name: str) -> str:
    return name.strip().lower().removesuffix(".npy")


def _check_contents(path: Path, contents: list[tuple[str, tuple[int, ...], bool]]) -> None:
    """Judge each array's (name, shape, whether it holds numbers) before any is unpacked."""
    keys = [_key(name) for name, _, _ in contents]
    for key, (_, _, numeric) in zip(keys, contents, strict=True):
        if not numeric:
            raise UserError(f"{path}: {key} holds objects or text, which are never read. Save a plain array.")
        if keys.count(key) > 1:
            raise UserError(f"{path}: {key} appears twice, in different letter case. Remove one.")
    size = 8 * sum(math.prod(shape) for _, shape, _ in contents)
    if size > MAX_ARRAY_BYTES:
        raise UserError(
            f"{path} is too large: it unpacks to {size / 2**20:,.0f} MiB, and the limit is "
            f"{MAX_ARRAY_BYTES // 2**20} MiB. Save fewer drops in one file."
        )


def _read_npz(path: Path, file: io.BytesIO, wanted: Collection[str]) -> tuple[Arrays, list[str]]:
    with zipfile.ZipFile(file) as archive:
        contents = []
        for name in archive.namelist():
            if _key(name) in wanted:
                with archive.open(name) as member:
                    npy = np.lib.format
                    old = npy.read_magic(member) == (1, 0)
                    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(
                        member
                    )
                contents.append((name, shape, dtype.kind in "fiubc"))
        _check_contents(path, contents)
        arrays = {name: npy.read_array(archive.open(name), allow_pickle=False) for name, _, _ in contents}
        return arrays, archive.namelist()


def _read_mat(path: Path, file: io.BytesIO, wanted: Collection[str]) -> tuple[Arrays, list[str]]:
    from scipy.io import loadmat, whosmat

    listed = whosmat(file)
    contents = [
        (name, shape, kind.startswith(_MAT_NUMBERS)) for name, shape, kind in listed if _key(name) in wanted
    ]
    _check_contents(path, contents)
    loaded = loadmat(file, variable_names=[name for name, _, _ in contents])
    return {name: loaded[name] for name, _, _ in contents}, [name for name, _, _ in listed]


def read_arrays(path: Path, wanted: Collection[str]) -> tuple[Arrays, list[str]]:
    """The wanted arrays that the file has, and all its names, both in lower case."""
    content = read_bytes(path, MAX_ARRAY_BYTES)
    if content.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise UserError(f"{path} is a MATLAB v7.3 (HDF5) file, which is not read. Use save(..., '-v7').")
    if not content.startswith((b"PK", b"MATLAB")) and path.suffix.lower() != ".mat":
        raise UserError(f"{path} is not an .npz or .mat file. Write it with numpy.savez or save(..., '-v7').")
    try:
        arrays, names = (_read_npz if content.startswith(b"PK") else _read_mat)(
            path, io.BytesIO(content), wanted
        )
    except UserError:
        raise
    except Exception as error:  # the readers raise a dozen kinds
        raise UserError(f"{path} is truncated or damaged ({error}). Save it again.") from error
    return {_key(name): array for name, array in arrays.items()}, [_key(name) for name in names]
