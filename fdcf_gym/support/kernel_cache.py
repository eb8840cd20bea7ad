"""Compiled kernels on disk, valid only for the sources and constants that went into them.

numba's own cache watches just the file that a function stands in, and outlives an uninstall, so it can
run a helper's old code. It also trusts whatever it reads, and raises when it cannot write.
"""

import contextlib
import hashlib
import inspect
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache, NullCache
from numba.core.serialize import dumps
from numba.extending import is_jitted

from fdcf_gym.support.files import digest, write_atomically

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_imported_sources: dict[str, str] = {}  # digests, by file name


def note_source(function: Callable[..., object]) -> None:
    """Record the hash of a function's source file at import, before an upgrade can replace the file."""
    name = inspect.getfile(function)
    with contextlib.suppress(OSError):  # then `_source` fails too, and nothing is cached
        _imported_sources[name] = digest(Path(name).read_bytes())


def _source(defined: FunctionType | type) -> str:
    """The hash of the source file that defines a function or a class."""
    name = inspect.getfile(defined)
    return _imported_sources.get(name) or digest(Path(name).read_bytes())


def _names_in(code: CodeType) -> set[str]:
    """The names of the globals and attributes that this code uses, with those of its nested functions."""
    inner = (_names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


def _ingredients(kernel: object, package: str) -> Iterator[object]:
    """The source of each function that a kernel reaches, and the value of each constant that they name."""
    seen: set[object] = set()

    def walk(value: Any, names: tuple[str, ...] = ()) -> Iterator[object]:
        if is_jitted(value):
            yield from walk(sorted(value.targetoptions.items()))
            yield from follow(value.py_func)
        elif isinstance(value, ModuleType):
            yield value.__name__
            if (value, names) not in seen:
                seen.add((value, names))
                yield from look_up(vars(value), names)
        elif isinstance(value, tuple | list | set):
            yield type(value).__name__, len(value), getattr(value, "_fields", None)
            for entry in sorted(value) if isinstance(value, set) else value:
                yield from walk(entry)
        elif isinstance(value, np.ndarray | np.generic):
            yield value.dtype, value.shape, value.tobytes()
        elif not callable(value):
            yield value
        elif str(getattr(plain := inspect.unwrap(value), "__module__", "")).partition(".")[0] != package:
            yield getattr(value, "__name__", type(value))  # a library's
        elif isinstance(plain, FunctionType):  # such as an intrinsic
            yield from follow(plain)
        else:
            yield _source(plain if isinstance(plain, type) else type(plain))

    def look_up(namespace: dict[str, object], names: tuple[str, ...]) -> Iterator[object]:
        for name in names:
            if name in namespace:
                yield name
                yield from walk(namespace[name], names)

    def follow(function: Any) -> Iterator[object]:
        yield function.__qualname__
        if function not in seen:
            seen.add(function)
            yield _source(function)
            closure = [cell.cell_contents for cell in function.__closure__ or ()]
            yield from walk([function.__defaults__, closure])
            yield from look_up(function.__globals__, tuple(sorted(_names_in(function.__code__))))

    return walk(kernel)


class _Entries:
    """One kernel's cache: a file for each signature and processor, with a checksum of code and ingredients.

    numba writes an index and then the code, so a full disk could leave a new index to old code.
    """

    def __init__(self, kernel: Any, stem: Path) -> None:
        self._kernel, self._stem = kernel, stem

    def _path(self, key: tuple[Any, ...]) -> Path:
        signature, processor = key[:2]
        return Path(f"{self._stem}.{digest(repr((signature, processor)).encode())}.nbc")

    def _checksum(self, key: tuple[Any, ...], code: bytes) -> bytes:
        fields = [getattr(argument, "fields", None) for argument in key[0]]  # of named tuples
        ingredients = list(_ingredients(self._kernel, self._kernel.__module__.partition(".")[0]))
        return hashlib.sha256(repr((numba.__version__, fields, ingredients)).encode() + code).digest()

    def load(self, key: tuple[Any, ...]) -> object:
        content = self._path(key).read_bytes()
        checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        return pickle.loads(code) if checksum == self._checksum(key, code) else None

    def save(self, key: tuple[Any, ...], compiled: object) -> None:
        code = dumps(compiled)
        write_atomically(self._path(key), self._checksum(key, code) + code)

    def flush(self) -> None:
        """Do nothing: an entry that no longer fits is never loaded, so none needs removing."""


_ANNOUNCED = "FDCF_GYM_ANNOUNCED_COMPILING"  # workers inherit it, and so do not say it again


def _announce_compiling() -> None:
    if sys.stderr is not None and _ANNOUNCED not in os.environ:
        os.environ[_ANNOUNCED] = "1"
        with contextlib.suppress(OSError, ValueError):  # it may be closed, or on the full disk
            print(
                "fdcf-gym: compiling its kernels, which can take half a minute.", file=sys.stderr, flush=True
            )


class _DiskCache(FunctionCache):
    """numba's function cache, stored in `_Entries`. A failure to read or write only costs a compile."""

    def __init__(self, kernel: Any) -> None:
        super().__init__(kernel.py_func)  # type: ignore[no-untyped-call]
        self._cache_file: Any = _Entries(kernel, Path(self.cache_path, self._impl.filename_base))

    def load_overload(self, sig: object, target_context: object) -> object:
        with contextlib.suppress(Exception):
            overload = super().load_overload(sig, target_context)  # type: ignore[no-untyped-call]
            if overload is not None:
                return overload
        _announce_compiling()
        return None

    def save_overload(self, sig: object, data: object) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]


class _NoCache(NullCache):
    """The stand-in for `_DiskCache` where no folder is writable. It only announces the compile."""

    def load_overload(self, sig: object, target_context: object) -> None:
        _announce_compiling()


def attach_cache(kernel: Callable[..., object]) -> None:
    """Give a numba kernel this module's disk cache."""
    if is_jitted(kernel):  # not under NUMBA_DISABLE_JIT
        try:
            vars(kernel)["_cache"] = _DiskCache(kernel)  # numba has no public way
        except (RuntimeError, OSError):  # no folder can take it, so each process compiles for itself
            vars(kernel)["_cache"] = _NoCache()
