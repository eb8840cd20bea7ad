"""A scenario in the folder of a run or of a benchmark, which keeps its own copy of a user's arrays."""

import io
import os
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fdcf_gym.inputs.arrays import is_array_file
from fdcf_gym.inputs.channels import read_channels
from fdcf_gym.inputs.functions import NamedFunction, named_function
from fdcf_gym.inputs.own_objective import OwnObjective
from fdcf_gym.inputs.path_loss import BUILT_IN_PATH_LOSSES, find_path_loss
from fdcf_gym.inputs.routes import read_routes
from fdcf_gym.scenario.scenario import READERS, Scenario
from fdcf_gym.scenario.scenario_file import SCENARIO_FORMAT
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.files import read_record, write_atomically
from fdcf_gym.support.imports import is_import_name
from fdcf_gym.support.types import Record

_RECORDS = ("run.json", "results.json", "plan.json")


def keep_arrays(scenario: Scenario, folder: Path) -> None:
    """Save the user's arrays in the folder, as .npz files."""
    for name in (*READERS, "channels", "routes"):
        path = folder / f"{name}.npz"
        if (user_data := getattr(scenario, name)) and name not in scenario.functions and not path.exists():
            np.savez(content := io.BytesIO(), **user_data.as_arrays())
            write_atomically(path, content.getvalue())


def _imported(folder: Path, setting: str, name: str) -> NamedFunction:
    try:
        return named_function(setting, name)
    except UserError:
        raise UserError(
            f"{folder} names the function {name}, which cannot be imported. Give it again, as {setting}=."
        ) from None


def _restored(folder: Path, setting: str, saved: Record) -> Any:
    """The arrays or the path loss that a folder's record names."""
    name = str(saved[setting])
    if setting == "path_loss":
        if not is_import_name(name) and name not in BUILT_IN_PATH_LOSSES:
            raise UserError(f"{folder} cannot keep the function {name}. Give it again, as path_loss=.")
        return find_path_loss(name)
    copy = folder / f"{setting}.npz"
    if setting == "channels" and ":" in name and not copy.exists() and not is_array_file(Path(name)):
        return read_channels(_imported(folder, setting, name), saved.get("antennas_per_ap"))
    source = copy if copy.exists() else Path(name)  # older folders keep only the file's name
    if not os.path.isfile(source):
        raise UserError(
            f"{folder} has no {copy.name}, and {name} is not there. Give it again, as {setting}=."
        )
    if setting == "channels":
        return replace(read_channels(source, saved.get("antennas_per_ap")), name=name)
    return replace((READERS[setting].read if setting in READERS else read_routes)(source), name=name)


def _check_objective(folder: Path, record: Record) -> None:
    """Refuse a saved objective function whose values have changed since the folder was written."""
    saved, again = record["scenario"], "Give it again, as objective=."
    named = _imported(folder, "objective", saved["objective"])
    user_objective = OwnObjective(saved["objective"], named.function)
    sizes = saved["num_dl"] + saved["num_ul"], saved["num_aps"], record.get("task") == "schedule"
    if user_objective.digest(*sizes) != record.get("digests", {}).get("objective"):
        raise UserError(f"The objective {user_objective.name} has changed since {folder} was saved. {again}")


def read_saved_settings(folder: Path, replaced: Collection[str]) -> tuple[str, Record]:
    """The task and the settings that made a folder, but for those that are `replaced`."""
    path = next((folder / name for name in _RECORDS if os.path.isfile(folder / name)), None)
    record = read_record(path, SCENARIO_FORMAT) if path else {}
    if not isinstance(record.get("scenario"), dict) or not isinstance(record.get("digests", {}), dict):
        raise UserError(
            f"{folder} holds no settings. Give a TOML file, or the folder of a run or a benchmark."
        )
    settings = {name: value for name, value in record["scenario"].items() if name not in replaced}
    for setting in (*READERS, "channels", "routes", "path_loss"):
        if settings.get(setting):
            settings[setting] = restored = _restored(folder, setting, record["scenario"])
            if restored.digest != record.get("digests", {}).get(setting, restored.digest):
                raise UserError(
                    f"{setting} has changed since {folder} was saved. Restore it, or give {setting}= too."
                )
    if ":" in str(settings.get("objective")):
        _check_objective(folder, record)
    if ":" in str(settings.get("beamforming")):
        settings["beamforming"] = _imported(folder, "beamforming", settings["beamforming"])
    return str(record.get("task", "power")), settings
