"""A training run's folder, read without torch."""

import io
import json
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from zipfile import ZipFile

from fdcf_gym.support.errors import UserError
from fdcf_gym.support.files import digest, read_bytes, read_record
from fdcf_gym.support.types import Record
from fdcf_gym.tasks.table import FULL_VIEW, TASKS

RUN_FORMAT = 1
RECORD_FILE = "run.json"
WEIGHTS_FILE = "weights.safetensors"
CHECKPOINT_FILE = "checkpoint.safetensors"
CURVE_FILE = "curve.csv"
VALIDATION_FILE = "validation.csv"
MAX_WEIGHT_BYTES = 2**31


def recorded_view(record: Record) -> str:
    scenario = record.get("scenario")
    return str(scenario.get("view", FULL_VIEW)) if isinstance(scenario, dict) else FULL_VIEW


def learnt_site(record: Record) -> str:
    """The checksum of the radio map that a run's agent has a memory of. Empty if it has none."""
    task, digests = TASKS.get(str(record.get("task"))), record.get("digests")
    remembers = task and task.form.agent_planner and record.get("policy") == "equivariant"
    return str(digests.get("radio_map", "")) if remembers and isinstance(digests, dict) else ""


@dataclass(frozen=True)
class SavedAgent:
    """A trained agent as read from disk: its weights, and its run.json (empty for a `.zip`)."""

    path: Path  # of the weights, for messages
    weights: bytes
    record: Record

    @property
    def digest(self) -> str:
        return digest(self.weights)

    @property
    def view(self) -> str:
        return recorded_view(self.record)

    @property
    def site(self) -> str:
        return learnt_site(self.record)

    @property
    def objective(self) -> str:
        """The objective that the agent was trained for: its name, or a function's checksum."""
        for section in map(self.record.get, ("digests", "scenario")):
            if isinstance(section, dict) and "objective" in section:
                return str(section["objective"])
        return "sum"

    @property
    def had_clusters(self) -> bool:
        """Whether the agent was trained with clusters."""
        scenario = self.record.get("scenario")
        settings = scenario if isinstance(scenario, dict) else {}
        has_caps = bool(settings.get("max_aps_per_ue") or settings.get("max_ues_per_ap"))
        return has_caps or settings.get("cluster_rule", "all") != "all" or self.record["task"] == "cluster"

    @property
    def trained_steps(self) -> int | None:
        """The steps of all its training, if known. A fine-tuned run does not record those of its start."""
        if self.path.suffix == ".zip":
            with suppress(Exception):  # loading a damaged file says what is wrong with it
                return int(json.loads(ZipFile(io.BytesIO(self.weights)).read("data"))["num_timesteps"])
        trained = self.record.get("trained")
        return trained.get("steps") if isinstance(trained, dict) and not self.record.get("init") else None

    @property
    def method(self) -> str:
        """How the agent was trained, as tables show it."""
        algo = str(self.record["algo"])
        method = algo if algo == "gradient" else algo.upper()
        if self.record.get("warm_start_steps"):
            method = f"gradient, then {method}"
        method += ", fine-tuned" if self.record.get("init") else ""
        method += " (MLP)" if self.record["policy"] == "mlp" else ""
        method += ", on this map" if self.site else ""
        return method if "trained" in self.record else f"{method}, unfinished"

    def damaged(self, cause: object) -> UserError:
        return UserError(f"{self.path} is truncated or damaged ({cause}). Restore it, or train again.")

    def unfit(self) -> UserError:
        return UserError(f"{self.path} does not hold the network that its run describes. Restore it.")


def _read_if_there(path: Path, record: Record) -> SavedAgent | None:
    return SavedAgent(path, read_bytes(path, MAX_WEIGHT_BYTES), record) if path.is_file() else None


def read_checkpoint(folder: Path, record: Record) -> SavedAgent | None:
    return _read_if_there(folder / CHECKPOINT_FILE, record)


def seed_runs(folder: Path) -> list[Path]:
    """The runs in a folder from `fdcf train --seeds`; none in any other."""
    if os.path.isfile(folder / RECORD_FILE) or not os.path.isdir(folder):
        return []
    return sorted(
        (run.parent for run in folder.glob(f"seed-*/{RECORD_FILE}")), key=lambda run: (len(run.name), run)
    )


def read_run(folder: Path) -> SavedAgent:
    if not (folder / RECORD_FILE).is_file():
        seeds = seed_runs(folder)
        hint = f"Name one seed, such as {seeds[0]}." if seeds else "Give the --out folder of fdcf train."
        raise UserError(f"{folder} is not a run's folder: it has no {RECORD_FILE}. {hint}")
    record = read_record(folder / RECORD_FILE, RUN_FORMAT, ("task", "algo", "policy", "scenario"))
    # An interrupted run plays with the weights of its last checkpoint.
    if saved := _read_if_there(folder / WEIGHTS_FILE, record) or read_checkpoint(folder, record):
        return saved
    raise UserError(f"{folder} has no {WEIGHTS_FILE} yet. Run its fdcf train command again with --resume.")


def read_zip(path: Path) -> SavedAgent:
    return SavedAgent(path, read_bytes(path, MAX_WEIGHT_BYTES), {})
