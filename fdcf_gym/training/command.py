"""`fdcf train`: a run's folder for each seed."""

import contextlib
import sys
from functools import partial
from pathlib import Path

from fdcf_gym.jobs.folder import claim
from fdcf_gym.jobs.functions import check_on_workers
from fdcf_gym.jobs.job import Job
from fdcf_gym.jobs.workers import Workers
from fdcf_gym.policies.runs import CHECKPOINT_FILE, RECORD_FILE, RUN_FORMAT, read_checkpoint
from fdcf_gym.support.errors import UserError, require_extra
from fdcf_gym.support.files import Save, read_record
from fdcf_gym.support.machine import usable_cores
from fdcf_gym.training.recipe import Recipe


def _in_subfolder(subfolder: str, job: Job[None], save: Save) -> None:
    job(lambda name, content: save(f"{subfolder}/{name}", content))


def train(recipes: list[Recipe], folder: Path, workers: Workers, resume: bool) -> None:
    """Trains a run for each recipe, and draws their learning curves. The recipes differ only in seed."""
    require_extra("agents", "fdcf train")
    from fdcf_gym.training import loop
    from fdcf_gym.training.algorithms import check_init, hyperparameters
    from fdcf_gym.training.curves import draw_curves

    seeds = [recipe.seed for recipe in recipes]
    if len(set(seeds)) < len(seeds):
        raise UserError("--seeds lists a seed twice. Give each once.")
    check_init(recipes[0])
    settings = recipes[0].settings
    runs = {f"seed-{recipe.seed}" if len(seeds) > 1 else ".": recipe for recipe in recipes}
    if len(seeds) > 1:
        claim(folder, {"command": "train", **recipes[0].record(), "seed": seeds}, resume, settings=settings)
    threads = usable_cores() if workers == Workers() else 1

    def job_from_disk(subfolder: str) -> Job[None]:
        record = read_record(folder / subfolder / RECORD_FILE, RUN_FORMAT)
        if "trained" in record:  # its worker was lost just after the last save
            return lambda save: None
        checkpoint, row = read_checkpoint(folder / subfolder, record), list(runs).index(subfolder)
        job = partial(loop.train, runs[subfolder], record, checkpoint, threads, row % workers.count)
        return partial(_in_subfolder, subfolder, job)

    check_on_workers(settings, workers)
    jobs: dict[str, Job[None]] = {}
    for subfolder, recipe in runs.items():
        plan = recipe.record() | {"hyperparameters": hyperparameters(recipe)}
        if "trained" in claim(folder / subfolder, plan, resume, RECORD_FILE, RUN_FORMAT, settings=settings):
            print(f"{folder / subfolder} is finished already.", file=sys.stderr)
        else:
            jobs[subfolder] = job_from_disk(subfolder)
    for count, (subfolder, _) in enumerate(workers.run(jobs, folder, job_from_disk), 1):
        with contextlib.suppress(OSError):  # Windows keeps a file that is open; the weights outrank it
            (folder / subfolder / CHECKPOINT_FILE).unlink()
        if workers.scheduler:  # the bars are in the workers' logs
            print(f"{count} of {len(jobs)} runs finished.", file=sys.stderr)
    draw_curves(runs, folder)
