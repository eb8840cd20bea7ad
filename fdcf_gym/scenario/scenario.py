"""`Scenario`: the settings of `fields.py`, with their files read and their values checked."""

import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import numpy as np

from fdcf_gym.inputs.channels import Channels, read_channels
from fdcf_gym.inputs.functions import checked_name_or_function
from fdcf_gym.inputs.gains import Gains, read_gains
from fdcf_gym.inputs.input_warnings import warn_if_off_centre, warn_if_over_noise, warn_if_transposed
from fdcf_gym.inputs.layout import Layout, read_layout
from fdcf_gym.inputs.path_loss import find_path_loss
from fdcf_gym.inputs.radio_map import RadioMap, read_radio_map
from fdcf_gym.inputs.routes import Routes, read_routes
from fdcf_gym.scenario import checks
from fdcf_gym.scenario.fields import FIELD_NAMES, MAX_ANTENNAS, Fields
from fdcf_gym.support.copies import ByValue
from fdcf_gym.support.errors import (
    UserError,
    check_choice,
    checked_choice,
    checked_count,
    checked_number,
    checked_switch,
)


class Reader(NamedTuple):
    """How a setting that holds a user's data is read."""

    kind: type  # of what has been read
    read: Callable[[Any], Any]
    example: str  # of a value that is no path


READERS = {
    "layout": Reader(Layout, read_layout, 'a mapping such as {"ap": array}'),
    "gains": Reader(Gains, read_gains, 'a mapping such as {"beta_ul": array}'),
    "radio_map": Reader(RadioMap, read_radio_map, "a mapping of path_gain, cell_centers and ap_xy"),
}


@dataclass(frozen=True, kw_only=True)
class Scenario(Fields):
    __doc__ = Fields.__doc__

    def __new__(cls, **settings: object) -> Self:
        # The generated __init__ would refuse a typo too, but suggest nothing.
        for name in settings:
            check_choice("setting", name, FIELD_NAMES)
        if settings.get("channels") is not None and "antennas_per_ap" not in settings:
            raise UserError(
                "channels needs antennas_per_ap, to tell how the antennas on its last axis are split among "
                "the APs. Give it too."
            )
        return super().__new__(cls)

    def __post_init__(self) -> None:
        # Data that an earlier scenario has read were warned of then.
        new_layout = not isinstance(self.layout, Layout)
        new_gains = not (isinstance(self.gains, Gains) or isinstance(self.channels, Channels))
        self._read_files()
        for entry in fields(self):
            value = getattr(self, entry.name)
            if entry.default is None and (
                value is None or (isinstance(value, str) and value.lower() == "none")
            ):
                self._set(entry.name, None)
                continue
            if "names" in entry.metadata:
                self._set(entry.name, checked_name_or_function(entry.name, value, entry.metadata["names"]))
            elif "count" in entry.metadata:
                self._set(entry.name, checked_count(entry.name, value, *entry.metadata["count"]))
            elif "number" in entry.metadata:
                self._set(entry.name, checked_number(entry.name, value, *entry.metadata["number"]))
            elif "choices" in entry.metadata:
                self._set(entry.name, checked_choice(entry.name, value, entry.metadata["choices"]))
        self._set("wrap_around", checked_switch("wrap_around", self.wrap_around))
        self._set("antennas_per_ap", checks.checked_antennas(self))
        checks.check_sizes(self)
        checks.check_duplex(self)
        checks.check_objective(self)
        checks.check_fading(self)
        checks.check_bound(self)
        checks.check_local_function(self)
        checks.check_wrap_around(self)
        if self.own_drops:
            checks.check_own_drops(self)
            if new_gains:
                warn_if_over_noise(self.own_drops, self.noise_dbm)
        if self.routes is not None:
            checks.check_routes(self)
        if self.layout is not None:
            checks.check_layout(self)
            if new_layout and checks.drops_some_nodes(self):
                warn_if_off_centre(
                    self.layout, self.side_m / 2 if self.placement == "square" else self.radius_m
                )

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def __getstate__(self) -> dict[str, object]:
        kept = {
            name: value
            for name, value in vars(self).items()
            if name not in ("own_objective", "functions", "beamformer")
        }
        return kept | {name: ByValue(value) for name, value in kept.items() if callable(value)}

    def _read_files(self) -> None:
        """Replace the settings that name a user's data or path loss by objects that hold those."""
        if self.channels is not None and self.gains is not None:
            raise UserError("channels fixes every link's gain, so gains could have no effect. Leave one out.")
        if self.radio_map is not None:
            for name in ("layout", "gains", "channels"):
                if getattr(self, name) is not None:
                    raise UserError(
                        f"radio_map places the nodes, so it cannot go with {name}. Leave one out."
                    )
        if self.path_loss is not None:
            self._set("path_loss", find_path_loss(self.path_loss))
        for name, (kind, read, example) in READERS.items():
            value = getattr(self, name)
            if value is None:
                continue
            if isinstance(value, str | os.PathLike | Mapping):
                self._set(name, value := read(value))
                if isinstance(value, Gains) and self.num_aps != value.counts["num_aps"]:
                    warn_if_transposed(value)  # now, since the sizes may be refused next
            elif not isinstance(value, kind):
                raise UserError(f"{name} must be a file's path or {example}, not {type(value).__name__}.")
            self._take_counts(value)
        if self.routes is not None and not isinstance(self.routes, Routes):
            self._set("routes", read_routes(self.routes, self.layout, has_map=self.radio_map is not None))
        if self.channels is not None:
            if not isinstance(self.channels, Channels):
                self._set("channels", read_channels(self.channels, self.antennas_per_ap))
            self._take_counts(self.channels)

    def _take_counts(self, user_data: Layout | Gains | RadioMap) -> None:
        """Set the counts that a user's data fix, and warn where the user asked for others."""
        for setting, count in user_data.counts.items():
            asked = getattr(self, setting)  # antennas_per_ap may list the APs
            if any(number not in (count, getattr(Scenario, setting)) for number in np.ravel(asked).tolist()):
                warnings.warn(f"{user_data.name} sets {setting} to {count}, not {asked}.", stacklevel=2)
            self._set(setting, checked_count(f"{user_data.name}: {setting}", count, 0, MAX_ANTENNAS))
