"""`routes=`: travellers' positions over time, from a file or from arrays."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from fdcf_gym.inputs.arrays import ArrayFile, as_numbers, is_array_file
from fdcf_gym.inputs.geography import distance_m, to_metres
from fdcf_gym.inputs.layout import MAX_FLAT_M, Layout, bounding_box
from fdcf_gym.inputs.route_files import Log, read_log
from fdcf_gym.inputs.source import digest_of_arrays
from fdcf_gym.inputs.table import DEGREES, MAX_METRES, METRES, look_like_degrees
from fdcf_gym.support.errors import UserError, warn
from fdcf_gym.support.types import Array, Arrays

_LATEST_S = 1e11  # later than the year 5000, in Unix time
_SPREADSHEET_DAYS = 30_000  # since 1900: the year 1982
_FORMS = "a table, a SUMO fcd-export XML file, or a list of arrays (samples, 3) of seconds, x and y in metres"


@dataclass(frozen=True)
class Routes:
    """A user's routes, one after another. It never changes, so copies share it."""

    name: str = field(compare=False)
    who: Array = field(compare=False, repr=False)  # (samples,) each one's route, in rising order
    time_s: Array = field(compare=False, repr=False)  # since its route began
    position: Array = field(compare=False, repr=False)  # x + jy, in metres
    digest: str = field(repr=False)
    episode_s: float | None = field(default=None, compare=False, repr=False)  # once a task has told it

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @property
    def counts(self) -> dict[str, int]:
        """The `Scenario` fields that routes fix: none, since several UEs may take one."""
        return {}

    def as_arrays(self) -> Arrays:
        """The content of an `.npz` file that gives these routes."""
        return {
            "who": self.who,
            "samples": np.stack([self.time_s, self.position.real, self.position.imag], -1),
        }

    def as_list(self) -> list[Array]:
        return np.split(self.as_arrays()["samples"], np.flatnonzero(np.diff(self.who)) + 1)


def _log_of_arrays(place: str, routes: Any) -> Log:
    is_one = getattr(routes, "ndim", None) == 2
    if not isinstance(routes, list | tuple | np.ndarray) or np.isscalar(routes):
        raise UserError(f"routes must be {_FORMS}, not {type(routes).__name__}.")
    arrays = [
        as_numbers(f"{place}[{index}]", route) for index, route in enumerate([routes] if is_one else routes)
    ]
    for index, route in enumerate(arrays):
        if route.ndim != 2 or route.shape[1] != 3 or np.iscomplexobj(route):
            raise UserError(f"{place}[{index}] has shape {route.shape}, but routes must be {_FORMS}.")
        if not (np.isfinite(route).all() and np.abs(route[:, 1:]).max(initial=0) <= MAX_METRES):
            raise UserError(f"{place}[{index}] must hold finite seconds and metres.")
    time_s, x, y = np.concatenate([np.empty((0, 3)), *arrays]).T
    return Log(np.repeat(np.arange(len(arrays)), list(map(len, arrays))), time_s, x + 1j * y, METRES)


def _log_of_file(path: Path) -> Log:
    if not is_array_file(path):
        return read_log(path)
    arrays = ArrayFile(path).read(("who", "samples"))  # as a run's folder keeps them
    if len(arrays) < 2 or arrays["who"].shape != arrays["samples"].shape[:1]:
        raise UserError(f"{path} holds no routes. Load its arrays yourself: routes must be {_FORMS}.")
    return _log_of_arrays(str(path), arrays["samples"])._replace(who=arrays["who"].astype(int))


def _in_metres(place: str, log: Log, layout: Layout | None, has_map: bool) -> Array:
    if log.unit != DEGREES:
        if look_like_degrees(log.position):
            warn(
                f"{place}: x and y look like degrees, but are read as metres. Name such columns longitude "
                "and latitude, or run SUMO without --fcd-output.geo."
            )
        return log.position
    around = layout.ap_degrees if layout else np.array([bounding_box(log.position)[0]])
    if has_map or around is None:
        raise UserError(
            f"{place} is in degrees, but the APs are in metres from an unknown origin. Give the routes in "
            "those metres, or give a layout in degrees, or let the APs be dropped at random."
        )
    if (reach_m := distance_m(log.position, around[0]).max()) > MAX_FLAT_M:
        raise UserError(f"{place} reaches {reach_m / 1000:,.0f} km from the APs. Keep the rows of one area.")
    return to_metres(log.position, around)


def read_routes(routes: object, layout: Layout | None = None, has_map: bool = False) -> Routes:
    """The `Routes` for a value of `routes=`. Degrees share their origin with the layout's APs."""
    path = Path(routes).expanduser() if isinstance(routes, str | os.PathLike) else None
    place = str(path or "routes")
    log = _log_of_file(path) if path else _log_of_arrays(place, routes)
    if not len(log.who):
        raise UserError(f"{place} holds no position. routes must be {_FORMS}.")
    if np.abs(log.time_s).max() > _LATEST_S:
        raise UserError(
            f"{place}: times such as {log.time_s.max():.0f} look like milliseconds. Give seconds."
        )
    if (
        log.time_s.min() > _SPREADSHEET_DAYS
        and 0 < np.median(np.diff(np.unique(log.time_s), append=0)) < 1e-3
    ):
        raise UserError(
            f"{place}: times such as {log.time_s[0]:.6f} look like a spreadsheet's days. Format the column "
            "as dates with times, or give seconds."
        )
    position = _in_metres(place, log, layout, has_map) + 0.0
    order = np.lexsort((log.time_s, log.who))
    order = order[np.append(True, (np.diff(log.who[order]) != 0) | (np.diff(log.time_s[order]) != 0))]
    if 2 * len(order) < len(log.who):
        warn(
            f"{place}: {len(log.who) - len(order):,} of {len(log.who):,} rows repeat a traveller's time, "
            "and are left out. Have the times lost their seconds, or is the column that names the "
            "travellers missing?"
        )
    _, firsts, who = np.unique(log.who[order], return_index=True, return_inverse=True)
    time_s, position = log.time_s[order], position[order]
    if path and not is_array_file(path):  # by their starts, so that the order of a file's rows does not count
        who = np.argsort(np.lexsort((position[firsts].imag, position[firsts].real, time_s[firsts])))[who]
    time_s = (time_s - np.repeat(time_s[firsts], np.diff(firsts, append=len(order)))).round(6)
    order = np.argsort(who, kind="stable")
    arrays = {"who": who[order].astype(np.int64), "time_s": time_s[order], "position": position[order]}
    checksum = digest_of_arrays(arrays)
    return Routes(place if path else f"<arrays {checksum[:8]}>", **arrays, digest=checksum, episode_s=None)
