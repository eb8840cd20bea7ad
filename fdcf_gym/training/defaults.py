"""The defaults of `fdcf train` that depend on its other arguments."""

import os
from pathlib import Path

from fdcf_gym.envs.settings import Settings
from fdcf_gym.jobs.folder import PLAN_FILE
from fdcf_gym.policies.catalogue import PRETRAINED, PRETRAINED_LARGE_SCALE, shipped_run
from fdcf_gym.policies.lookup import read_run_for
from fdcf_gym.policies.runs import RECORD_FILE, RUN_FORMAT, SavedAgent, recorded_view
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.files import read_record
from fdcf_gym.tasks.table import LARGE_SCALE, lacks_view
from fdcf_gym.training.recipe import FLAT_VIEW, OFF_POLICY, lacks_formula


def read_init(name: str | None, settings: Settings) -> SavedAgent | None:
    """The saved agent that --init names, whose weights training starts from."""
    if name is None:
        return None
    if name == PRETRAINED_LARGE_SCALE and not os.path.isdir(name):
        name, settings = PRETRAINED, settings.changed(view=LARGE_SCALE)
    if name != PRETRAINED and not os.path.isdir(name):
        raise UserError(f"--init takes a run's folder or {PRETRAINED!r}, and there is no folder {name!r}.")
    folder = shipped_run(settings.spaces) if name == PRETRAINED else Path(name)
    return read_run_for(name, folder, settings.task.name)


def algo_and_policy(
    settings: Settings, algo: str | None, policy: str | None, warm_start_steps: int, init: SavedAgent | None
) -> tuple[str, str]:
    if init and init.record["policy"] == "mlp":
        algo, policy = algo or init.record["algo"], policy or "mlp"
    if settings.task.view == FLAT_VIEW or (lacks_formula(settings) and algo != "gradient" and not init):
        policy = policy or "mlp"
    algo = (algo or ("ppo" if policy == "mlp" or warm_start_steps else settings.task.default_algo)).lower()
    return algo, policy or ("mlp" if algo in OFF_POLICY else "equivariant")


def default_view(settings: Settings, policy: str, init: SavedAgent | None, resumed: Path | None) -> str:
    view = init.view if init else FLAT_VIEW if policy == "mlp" else settings.task.view
    files = [resumed / RECORD_FILE, resumed / PLAN_FILE] if resumed else []
    if file := next(filter(os.path.isfile, files), None):  # a run keeps the view that it began with
        view = recorded_view(read_record(file, RUN_FORMAT))
    return settings.task.view if lacks_view(settings.task.name, view, settings.scenario) else view
