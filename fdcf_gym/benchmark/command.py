"""`fdcf benchmark`: policies on the same drops and channels, at one setting or along a sweep."""

import sys
from collections.abc import Callable, Collection, Hashable
from functools import partial
from pathlib import Path

from fdcf_gym.benchmark.methods import named_players, score_methods
from fdcf_gym.benchmark.report import Comparison
from fdcf_gym.benchmark.sweeps import Sweep, swept_settings
from fdcf_gym.benchmark.tables import printable
from fdcf_gym.envs.settings import Settings, make_settings
from fdcf_gym.jobs.folder import PLAN_FILE, PLAN_FORMAT, claim
from fdcf_gym.jobs.functions import check_on_workers, refusing_two_answers
from fdcf_gym.jobs.shards import evaluation_seeds
from fdcf_gym.jobs.workers import Workers
from fdcf_gym.policies.catalogue import (
    BUILT_IN_NAMES,
    PRETRAINED,
    baselines_for,
    reference_policy,
    why_unsupported,
)
from fdcf_gym.support.errors import UserError, check_choice
from fdcf_gym.support.files import json_bytes, read_record
from fdcf_gym.support.types import Record


def _default_policies(cases: Collection[Settings], folder: Path, resume: bool) -> list[str]:
    if resume and (folder / PLAN_FILE).is_file():  # a later version may have more baselines
        stored = read_record(folder / PLAN_FILE, PLAN_FORMAT).get("policies")
        if isinstance(stored, list) and all(name in BUILT_IN_NAMES for name in stored):
            return stored
    scenarios, task = [case.scenario for case in cases], next(iter(cases)).task
    baselines = baselines_for(task.name)
    names = [*(name for name, baseline in baselines.items() if baseline.is_benchmarked), PRETRAINED]
    for scenario in scenarios:
        names = [name for name in names if not why_unsupported(task.name, name, scenario)]
    if slow := [name for name in names if name in baselines and baselines[name].is_slow]:
        names = [name for name in names if name not in slow]
        asking = ",".join(names + slow)
        print(f"Left out as slow: {', '.join(slow)}. To ask for it: --policies {asking}", file=sys.stderr)
    return names


def _swept(task: str, scenario: Path | None, overrides: Record, sweep: Sweep) -> dict[Hashable, Settings]:
    if both := set(sweep.settings) & set(overrides):
        raise UserError(f"{both.pop()} is in both --set and --sweep. Leave one out.")
    if "" in sweep.values or len(set(sweep.values)) < len(sweep.values):
        raise UserError(f"--sweep {sweep.key} has an empty or a repeated value. Give each once.")
    return swept_settings(sweep, partial(make_settings, task, scenario, **overrides))


def benchmark(
    task: str,
    scenario: Path | None,
    given: Record,  # the settings from --set
    *,
    policies: list[str] | None,
    baseline: str | None,
    sweep: Sweep | None,
    episodes: int,
    seed: int,
    folder: Path,
    workers: Workers,
    resume: bool,
    as_json: bool,
    challenge_seeds: range | None = None,  # replace the drops that `seed` selects
    report: Callable[..., Comparison] = Comparison,  # a challenge passes one that adds its scores
) -> tuple[str, list[str]]:
    """Plays and saves the comparison. Returns what to print, and a message for each policy that failed."""
    seeds = challenge_seeds or evaluation_seeds(seed, episodes)
    cases: dict[Hashable, Settings] = (
        _swept(task, scenario, given, sweep) if sweep else {None: make_settings(task, scenario, **given)}
    )
    first = next(iter(cases.values()))
    names = policies or _default_policies(cases.values(), folder, resume)
    if "" in names or len(set(names)) < len(names):
        raise UserError("--policies has an empty or a repeated name. Give each once, with commas between.")
    methods = {
        (value, name): named_players(name, settings) for value, settings in cases.items() for name in names
    }
    paper_policy = reference_policy(first.spaces)
    baseline = baseline or (paper_policy if paper_policy in names else names[0])
    check_choice("--baseline", baseline, names)

    digests: dict[str, str] = {}
    for value, settings in cases.items():
        case_digests = dict(settings.digests())
        for name in names:
            if digest := "+".join(player.source.weights_digest for player in methods[value, name]):
                case_digests[name] = digest
        digests |= {name + (f" at {value}" if sweep else ""): digest for name, digest in case_digests.items()}
    plan = {
        "command": "benchmark",
        "task": task,
        "policies": names,
        "episodes": episodes,
        "seed": None if challenge_seeds else seed,
        "sweep": sweep.record() if sweep else None,
        "scenario": first.record(),
        "digests": digests,
    }
    with refusing_two_answers(cases.values()):
        stored = claim(folder, plan, resume, settings=first)
        check_on_workers(first, workers)
        rows, failures = score_methods(methods, baseline, sweep, seeds, folder, workers)
    about = {key: stored[key] for key in (*plan, "versions") if key not in ("command", "policies")}
    comparison = report(about | {"first_seed": seeds.start, "baseline": baseline}, rows, failures)
    comparison.write(folder)
    messages = [
        failure.described(f"The policy {title!r}")
        + " The other results are kept. Mend it, and add --resume to finish."
        for title, failure in failures.items()
    ]
    table = f"{comparison}\nSaved in {printable(folder)}"
    return json_bytes(comparison.record).decode().rstrip() if as_json else table, messages
