"""`fdcf benchmark`: policies on the same drops and channels, at one setting or along a sweep."""

import contextlib
import sys
import warnings
from collections.abc import Collection, Hashable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from fdcf_gym.benchmark.report import Report, Row, write_report
from fdcf_gym.benchmark.scoring import score
from fdcf_gym.benchmark.statistics import summarise
from fdcf_gym.envs.settings import Settings, make_settings
from fdcf_gym.envs.single import FDCellFreeEnv
from fdcf_gym.jobs.folder import PLAN_FILE, PLAN_FORMAT, claim
from fdcf_gym.jobs.parts import Failure, Measure, collect, evaluation_seeds
from fdcf_gym.jobs.workers import Workers
from fdcf_gym.policies.catalogue import BUILT_IN_NAMES, SLOW, baselines_for, reference_policy
from fdcf_gym.policies.lookup import find_policy
from fdcf_gym.policies.source import PolicySource
from fdcf_gym.support.errors import MissingExtraError, UserError, check_choice, require_extra
from fdcf_gym.support.files import read_record
from fdcf_gym.support.types import Record


class Sweep(NamedTuple):
    key: str  # one setting, or several joined by "+"
    values: list[Hashable]


def _default_policies(cases: Collection[Settings], folder: Path, resume: bool) -> list[str]:
    if resume and (folder / PLAN_FILE).is_file():  # a later version may have more baselines
        stored = read_record(folder / PLAN_FILE, PLAN_FORMAT).get("policies")
        if isinstance(stored, list) and all(name in BUILT_IN_NAMES for name in stored):
            return stored
    scenarios, task = [case.scenario for case in cases], next(iter(cases)).task
    names = [name for name in baselines_for(task.name) if name != "zf-ia-nonrobust"]
    names = [name for name in names if not any(task.lead.objection(name, each) for each in scenarios)]
    if slow := [name for name in names if name in SLOW]:
        names = [name for name in names if name not in slow]
        asking = ",".join(names + slow)
        print(f"Left out as slow: {', '.join(slow)}. To ask for it: --policies {asking}", file=sys.stderr)
    with contextlib.suppress(MissingExtraError):
        require_extra("agents", "pretrained")
        names.append("pretrained")
    return names


def _swept(
    task: str, scenario: Path | None, given: Record, sweep: Sweep
) -> Iterator[tuple[Hashable, Settings]]:
    keys = [key.strip() for key in sweep.key.split("+")]
    if both := set(keys) & set(given):
        raise UserError(f"{both.pop()} is in both --set and --sweep. Leave one out.")
    if "" in sweep.values or len(set(sweep.values)) < len(sweep.values):
        raise UserError(f"--sweep {sweep.key} has an empty or a repeated value. Give each once.")
    for value in sweep.values:
        settings = make_settings(task, scenario, **given, **dict.fromkeys(keys, value))
        for own in filter(None, (settings.scenario.layout, settings.scenario.gains)):
            if fixed := set(keys) & set(own.counts):
                raise UserError(f"{own.name} fixes {fixed.pop()}, so it cannot be swept.")
        yield value, settings


def _saved_agents(sources: dict[str, PolicySource]) -> list[PolicySource]:
    return [source for source in sources.values() if source.digest and not source.is_own_code]


def _find_policies(names: list[str], settings: Settings) -> dict[str, PolicySource]:
    if "" in names or len(set(names)) < len(names):
        raise UserError("--policies has an empty or a repeated name. Give each once, with commas between.")
    sources = {name: find_policy(name, settings.spaces) for name in names}
    env = FDCellFreeEnv(**settings.keywords())
    for source in _saved_agents(sources):  # one that is damaged or unfit is refused now, not after the rest
        source.build(env, 0)
    return sources


def benchmark(
    task: str,
    scenario: Path | None,
    given: Record,
    *,
    policies: list[str] | None,
    baseline: str | None,
    sweep: Sweep | None,
    episodes: int,
    seed: int,
    folder: Path,
    workers: Workers,
    resume: bool,
) -> Report:
    seeds = evaluation_seeds(seed, episodes)
    cases: dict[Hashable, Settings] = (
        dict(_swept(task, scenario, given, sweep))
        if sweep
        else {None: make_settings(task, scenario, **given)}
    )
    names = policies or _default_policies(cases.values(), folder, resume)
    sources = {value: _find_policies(names, settings) for value, settings in cases.items()}
    papers = reference_policy(next(iter(cases.values())).spaces)
    baseline = baseline or (papers if papers in names else names[0])
    check_choice("--baseline", baseline, names)

    digests: dict[str, str] = {}
    for value, settings in cases.items():
        own = settings.digests() | {source.name: source.digest for source in _saved_agents(sources[value])}
        digests |= {name + (f" at {value}" if sweep else ""): digest for name, digest in own.items()}
    plan = {
        "command": "benchmark",
        "task": task,
        "policies": names,
        "episodes": episodes,
        "seed": seed,
        "sweep": sweep._asdict() if sweep else None,
        "scenario": next(iter(cases.values())).record(),
        "digests": digests,
    }
    stored = claim(folder, plan, resume)

    # A user may mend a policy's code and resume, but then none of what the old code earned counts.
    measures = {
        (value, name): Measure(
            partial(score, settings, source), seeds, source.digest if source.is_own_code else ""
        )
        for value, settings in cases.items()
        for name, source in sources[value].items()
    }
    results = collect(measures, folder, workers, "benchmark")
    rows, failures = [], {}
    for (value, name), scores in results.items():
        title = f"{name} ({sweep.key}={value})" if sweep else name
        if isinstance(scores, Failure):
            failures[title] = scores
            continue
        paired, network = results[value, baseline], cases[value].scenario
        summary = summarise(network, scores, None if isinstance(paired, Failure) else paired)
        rows.append(Row(title, name, sources[value][name].method, value, network, scores, summary))
    outcomes = {(row.policy, row.summary["reward"]) for row in rows}
    if sweep and len(outcomes) == len(names) < len(rows):
        warnings.warn(f"{sweep.key} has no effect in this task and scenario.", stacklevel=1)
    about = {key: stored[key] for key in (*plan, "versions") if key not in ("command", "policies")}
    return write_report(about | {"first_seed": seeds.start, "baseline": baseline}, rows, failures, folder)
