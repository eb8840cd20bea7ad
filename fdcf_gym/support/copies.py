"""Helpers for copying and pickling, so that a copy shares no writable state with its original."""

import dataclasses
import io
import pickle
from collections.abc import Callable, Mapping
from operator import methodcaller
from types import FunctionType
from typing import Any

import cloudpickle
import numpy as np

_CLASS_ARGUMENTS = 6  # with which cloudpickle rebuilds a class that cannot be imported


class OwnsArrays:
    """A mixin whose copies get writable arrays of their own, also within containers and dataclasses.

    joblib, Dask and Ray hand over arrays that are read-only or shared, which a step could not write and
    numba would compile anew for. A copied view is no longer tied to its array, so store none to write to.
    """

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(owned(state))


def owned(state: dict[str, Any]) -> dict[str, Any]:
    """Replace, in place, each read-only array or view within `state` by a writable copy. Returns `state`."""
    _owned(state, {})
    return state


def _owned(value: Any, seen: dict[int, tuple[object, object]]) -> Any:
    """`value`, with writable copies of the arrays within it that are read-only or views.

    `seen` maps an id to the value and its replacement. Holding the value keeps its id from being reused.
    """
    if id(value) in seen:
        return seen[id(value)][1]
    seen[id(value)] = value, value
    replacement = value
    if isinstance(value, np.ndarray):
        if type(value) in (np.ndarray, np.memmap) and not (value.flags.owndata and value.flags.writeable):
            replacement = np.array(value)
    elif isinstance(value, tuple):
        entries = [_owned(entry, seen) for entry in value]
        if any(new is not old for new, old in zip(entries, value, strict=True)):
            replacement = getattr(value, "_make", tuple)(entries)
    elif isinstance(value, list):
        value[:] = [_owned(entry, seen) for entry in value]
    elif isinstance(value, dict):
        value.update({name: _owned(entry, seen) for name, entry in value.items()})
    elif dataclasses.is_dataclass(value):
        _owned(getattr(value, "__dict__", None), seen)
    seen[id(value)] = value, replacement
    return replacement


class ByValue:
    """A wrapper that stores a user's function with cloudpickle, so that `pickle` can carry a lambda."""

    def __init__(self, function: Callable[..., object]) -> None:
        self._function = function

    def __call__(self, *arguments: object) -> object:
        return self._function(*arguments)

    def __deepcopy__(self, memo: object) -> object:
        return self._function

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (cloudpickle.dumps(self._function),)


@dataclasses.dataclass
class Place:
    """Stands, in what is packed, for the object that `unpack` is given under this number."""

    number: int


def pack(value: object, places: Mapping[int, int], reduce: Callable[[Any], Any] | None = None) -> bytes:
    """Pickle `value`, but store each object whose id is in `places` as its number there, for `unpack`.

    `reduce` may take the place of any object's `__reduce__`, and returns NotImplemented where it does not.
    """

    class Packer(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, value: object) -> int | None:
            return value.number if type(value) is Place else places.get(id(value))

        def reducer_override(self, value: object) -> Any:
            if reduce and (reduced := reduce(value)) is not NotImplemented:
                return reduced
            reduced = super().reducer_override(value)
            is_rebuilt = isinstance(value, type) and reduced is not NotImplemented
            if not is_rebuilt or len(reduced[1]) != _CLASS_ARGUMENTS:
                return reduced
            if not reached(value, lambda reachable: id(reachable) in places):
                return reduced
            # This class refers to an object that is replaced. Drop cloudpickle's tracking id, with which
            # unpacking would rewrite the original class.
            rebuild, (*definition, _tracking_id, _extra), *state = reduced
            return rebuild, (*definition, None, None), *state

    Packer(content := io.BytesIO()).dump(value)
    return content.getvalue()


def reached(value: object, is_wanted: Callable[[object], bool]) -> list[object]:
    """The wanted objects that a pickle of `value` would hold. It skips their insides, and what fails."""
    wanted_by_id: dict[int, object] = {}

    class Searcher(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, value: object) -> int | None:
            if is_wanted(value):
                wanted_by_id[id(value)] = value
            return 0 if id(value) in wanted_by_id or isinstance(value, np.ndarray) else None

        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, type | FunctionType):
                return super().reducer_override(value)
            try:
                return self.dispatch_table.get(type(value), methodcaller("__reduce_ex__", 4))(value)
            except Exception:  # such as a lock or an open file
                return object, ()

    Searcher(io.BytesIO()).dump(value)
    return list(wanted_by_id.values())


def unpack(packed: bytes, by_place: Mapping[int, object]) -> Any:
    """Load a pickle from `pack`, with the object of `by_place` for each number that it stored."""

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, place: int) -> object:
            return by_place[place]

    return Unpacker(io.BytesIO(packed)).load()
