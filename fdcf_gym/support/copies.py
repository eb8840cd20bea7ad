"""What lets a copy work apart from its original, whichever library made it."""

import dataclasses
import io
import pickle
from collections.abc import Callable, Mapping
from typing import Any

import cloudpickle
import numpy as np

_CLASS_ARGUMENTS = 6  # with which cloudpickle rebuilds a class that cannot be imported


class OwnsArrays:
    """A copy of it gets arrays of its own, also within containers and dataclasses.

    joblib, Dask and Ray hand over arrays that are read-only or shared, which a step could not write and
    numba would compile anew for. A copied view is no longer tied to its array, so store none to write to.
    """

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(owned(state))


def owned(state: dict[str, Any]) -> dict[str, Any]:
    _owned(state, {})  # it changes a dict in place
    return state


def _owned(value: Any, seen: dict[int, tuple[object, object]]) -> Any:
    """`seen` holds each value beside its replacement, so that its id is not used again."""
    if id(value) in seen:
        return seen[id(value)][1]
    seen[id(value)] = value, value
    owned = value
    if isinstance(value, np.ndarray):
        if type(value) in (np.ndarray, np.memmap) and not (value.flags.owndata and value.flags.writeable):
            owned = np.array(value)
    elif isinstance(value, tuple):
        entries = [_owned(each, seen) for each in value]
        if any(new is not old for new, old in zip(entries, value, strict=True)):
            owned = getattr(value, "_make", tuple)(entries)
    elif isinstance(value, list):
        value[:] = [_owned(each, seen) for each in value]
    elif isinstance(value, dict):
        value.update({name: _owned(each, seen) for name, each in value.items()})
    elif dataclasses.is_dataclass(value):
        _owned(getattr(value, "__dict__", None), seen)
    seen[id(value)] = value, owned
    return owned


class ByValue:
    """Stands for a user's function while it is copied, so that plain `pickle` can carry a lambda too."""

    def __init__(self, function: Callable[..., object]) -> None:
        self._function = function

    def __call__(self, *arguments: object) -> object:
        return self._function(*arguments)

    def __deepcopy__(self, memo: object) -> object:
        return self._function

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (cloudpickle.dumps(self._function),)


def pack(value: object, places: Mapping[int, int]) -> bytes:
    """A pickle in which each object whose id is in `places` stands as its place, and is not copied."""

    class Packer(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, value: object) -> int | None:
            return places.get(id(value))

        def reducer_override(self, value: object) -> Any:
            reduced = super().reducer_override(value)
            if (
                not isinstance(value, type)
                or reduced is NotImplemented
                or len(reduced[1]) != _CLASS_ARGUMENTS
            ):
                return reduced
            if not reached(value, lambda each: id(each) in places):
                return reduced
            # Its methods read what is replaced. Under its tracking id, unpacking would rewrite the original.
            return reduced[0], (*reduced[1][:-2], None, None), *reduced[2:]

    Packer(content := io.BytesIO()).dump(value)
    return content.getvalue()


def reached(value: object, is_wanted: Callable[[object], bool]) -> list[object]:
    """The wanted objects that a pickle of `value` would hold. What only they hold is not searched."""
    found: dict[int, object] = {}

    class Searcher(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, value: object) -> int | None:
            if is_wanted(value):
                found[id(value)] = value
            return 0 if id(value) in found or isinstance(value, np.ndarray) else None

    Searcher(io.BytesIO()).dump(value)
    return list(found.values())


def unpack(packed: bytes, by_place: Mapping[int, object]) -> Any:
    class Unpacker(pickle.Unpickler):
        def persistent_load(self, place: int) -> object:
            return by_place[place]

    return Unpacker(io.BytesIO(packed)).load()
