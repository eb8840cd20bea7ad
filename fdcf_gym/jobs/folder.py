"""An output folder: never written over unasked, and resumed only with the settings that began it."""

import json
import time
from pathlib import Path

from fdcf_gym.envs.settings import Settings, make_settings
from fdcf_gym.jobs.functions import changed_function, is_same_sample, sample_rewards
from fdcf_gym.scenario.saved import keep_arrays
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.files import PARTIAL_SUFFIX, json_bytes, read_record, write_atomically
from fdcf_gym.support.machine import versions
from fdcf_gym.support.types import Record

PLAN_FORMAT = 1
PLAN_FILE = "plan.json"
_MAX_DIFFERENCES = 6


def output_path(out: Path | None, command: str, resume: bool) -> Path:
    """The `--out` folder, or else a new name under runs/."""
    if out is not None:
        return out
    if resume:
        raise UserError("--resume needs the folder to finish: add --out DIR.")
    path = stem = Path("runs") / f"{command}-{time.strftime('%Y%m%d-%H%M%S')}"
    count = 1
    while path.exists():
        path = stem.with_name(f"{stem.name}-{(count := count + 1)}")
    return path


def _differences(stored: Record, asked: Record, prefix: str = "") -> list[str]:
    """A phrase for each setting that differs from the stored one."""
    phrases = []
    for key, now in asked.items():
        before = stored.get(key)
        if isinstance(before, dict) and isinstance(now, dict):
            phrases += _differences(before, now, "the checksum of " if key == "digests" else prefix)
        elif before != now:
            phrases.append(f"{prefix}{key} was {before!r}, and is now {now!r}")
    return list(dict.fromkeys(phrases))


def is_used(folder: Path) -> bool:
    try:
        return folder.exists() and any(not entry.name.endswith(PARTIAL_SUFFIX) for entry in folder.iterdir())
    except OSError as error:
        raise UserError(f"Cannot use {folder} as a folder: {error.strerror}. Choose another --out.") from None


def claim(
    folder: Path,
    plan: Record,
    resume: bool,
    file: str = PLAN_FILE,
    newest_format: int = PLAN_FORMAT,
    *,
    settings: Settings | None = None,
) -> Record:
    """Start `folder` for this plan, or check that it was started for it. Returns the stored record.

    The folder keeps a copy of the layout or gains of `settings`, and what their functions give on a sample.
    """
    sample = sample_rewards(settings) if settings and settings.scenario.functions else None
    if is_used(folder):
        record = _resumed_record(folder, plan, resume, file, newest_format)
    else:
        sampled = {} if sample is None else {"sample_rewards": sample}
        record = {"format": newest_format, **plan, **sampled, "versions": versions()}
        write_atomically(folder / file, json_bytes(record))
    if settings:
        differs = sample is not None and not is_same_sample(sample, record.get("sample_rewards", sample))
        if differs and sample == sample_rewards(settings):  # else the function is random
            raise changed_function(folder, settings.scenario.functions)
        keep_arrays(settings.scenario, folder)
    return record


def _resumed_record(folder: Path, plan: Record, resume: bool, file: str, newest_format: int) -> Record:
    if not resume:
        raise UserError(
            f"{folder} is not empty. Choose another --out, or add --resume to finish what is there."
        )
    if not (folder / file).exists():
        raise UserError(f"{folder} has no {file}, so this command did not start it. Choose another --out.")
    record = read_record(folder / file, newest_format)
    if isinstance(record.get("scenario"), dict):  # a setting that is newer than the folder had its default
        defaults = make_settings().record()
        unstored = {name: defaults.get(name) for name in plan.get("scenario", ())}
        record["scenario"] = unstored | record["scenario"]
    if differences := _differences(record, json.loads(json_bytes(plan))):
        raise UserError(
            f"Cannot resume {folder} with other settings: {'; '.join(differences[:_MAX_DIFFERENCES])}. "
            "Give the same ones, or another --out."
        )
    for leftover in folder.rglob(f".*{PARTIAL_SUFFIX}"):
        leftover.unlink(missing_ok=True)
    return record
