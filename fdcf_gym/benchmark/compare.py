"""`fdcf_gym.compare`: the benchmark, for policies and environments that a program holds."""

import os
import tempfile
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from itertools import chain, filterfalse
from pathlib import Path

from fdcf_gym.benchmark.cases import Case, checked_vary
from fdcf_gym.benchmark.entries import envs_of, is_parallel, players_of, settings_of
from fdcf_gym.benchmark.methods import Row, score_methods
from fdcf_gym.benchmark.report import Comparison
from fdcf_gym.benchmark.scoring import OTHER_REWARD
from fdcf_gym.benchmark.sweeps import Sweep, parse_sweep, swept_settings
from fdcf_gym.jobs.functions import check_on_workers, refusing_two_answers
from fdcf_gym.jobs.shards import MAX_EPISODES, evaluation_seeds
from fdcf_gym.jobs.workers import Workers
from fdcf_gym.policies.catalogue import as_built_in, reference_policy
from fdcf_gym.policies.source import Env
from fdcf_gym.support.errors import UserError, check_choice, checked_count
from fdcf_gym.support.machine import versions
from fdcf_gym.wrappers.effects import Wrapping, warn_of_time_limits


def by_label(policies: object) -> dict[str, object]:
    """The argument `policies` as a dict from labels to entries. A name in a list is its own label."""
    if isinstance(policies, Mapping):
        labelled = [(str(label), entry) for label, entry in policies.items()]
    elif isinstance(policies, list | tuple) and all(isinstance(name, str | os.PathLike) for name in policies):
        labelled = [(str(name), name) for name in policies]
    else:
        raise UserError(
            "policies must be a list of names, or a dict from labels: {'mine': model, 'equal': 'equal'}."
        )
    if not labelled or len(dict(labelled)) < len(labelled):
        raise UserError("policies is empty, or has a label twice. Give each once.")
    return dict(labelled)


def _reward_notes(env: Env, envs: dict[str, list[Env]], rows: list[Row]) -> list[str]:
    """A note for the table if a wrapper changes the reward, or may do so.

    `envs` has the environments that each label brings. Wrappers that a policy has played through were
    watched meanwhile, and the others are tried now.
    """
    watched = {row.policy: row.scores[OTHER_REWARD].any() for row in rows if OTHER_REWARD in row.scores}
    unwatched = [entry_env for label in envs if label not in watched for entry_env in envs[label]]
    if not is_parallel(env) and all(envs[label] for label in watched):
        unwatched.append(env)
    alters_rewards = [*watched.values(), *(Wrapping(entry_env).alters_rewards for entry_env in unwatched)]
    if not any(alters_rewards) and None not in alters_rewards:
        return []
    return [
        f"A wrapper {'changes' if any(alters_rewards) else 'may change'} the reward, but the table shows the "
        "environment's own. To score and optimise your reward, give it to gym.make as objective=function."
    ]


def run_comparison(
    env: Env,
    entries: dict[str, object],
    seeds: range,
    baseline: str | None,
    workers: Workers,
    quiet: bool = False,
    seed: int | None = None,
    report: Callable[..., Comparison] = Comparison,  # a challenge passes one that adds its scores
    sweep: Sweep | None = None,
    vary: Sequence[str] = (),
) -> Comparison:
    """The body of `compare`, on any drops' `seeds`. Challenges and `CompareCallback` call it too."""
    unswept, varied = settings_of(env), checked_vary(vary, sweep)
    cases: dict[Hashable, Case] = {None: Case(unswept, {}, varied)}
    if sweep:
        swept = swept_settings(sweep, unswept.swept)
        cases = {value: Case(swept[value], changes, varied) for value, changes in sweep.changes().items()}
    methods = {
        (value, label): players_of(label, entry, env, case, workers)
        for value, case in cases.items()
        for label, entry in entries.items()
    }
    settings = next(iter(cases.values())).shared
    warn_of_time_limits(env, settings)
    paper_policy = reference_policy(settings.spaces)
    if baseline is None:
        names = {label: as_built_in(entry) for label, entry in entries.items() if isinstance(entry, str)}
        baseline = next((label for label in names if names[label] == paper_policy), next(iter(entries)))
    check_choice("baseline", baseline, entries)
    brought = {label: list(filterfalse(is_parallel, envs_of(entry))) for label, entry in entries.items()}
    varied_envs = list(chain(*brought.values())) if varied else []
    played = [case.played(settings_of(each)) for case in cases.values() for each in (env, *varied_envs)]
    with refusing_two_answers(played), tempfile.TemporaryDirectory() as folder:
        for played_settings in played:
            check_on_workers(played_settings, workers)
        rows, failures = score_methods(methods, baseline, sweep, seeds, Path(folder), workers, quiet)
    for label, failure in failures.items():
        raise UserError(failure.described(repr(label)))
    about = {"task": settings.task.name, "episodes": len(seeds), "seed": seed, "sweep": None}
    about |= {"scenario": settings.record(), "digests": settings.digests(), "versions": versions()}
    if sweep:
        about["sweep"] = sweep.record()
        about["digests"] = {
            f"{name} at {value}": digest
            for value, case in cases.items()
            for name, digest in case.shared.digests().items()
        }
    if not quiet and (notes := _reward_notes(env, brought, rows)):
        about["notes"] = notes
    return report(about | {"first_seed": seeds.start, "baseline": baseline}, rows, failures)


def compare(
    env: Env,
    policies: Sequence[str | os.PathLike[str]] | Mapping[str, object],
    *,
    episodes: int = 100,
    seed: int = 0,
    baseline: str | None = None,
    workers: int = 1,
    sweep: Mapping[str, Iterable[object]] | None = None,
    vary: Sequence[str] = (),
) -> Comparison:
    """Score policies on the same drops and channels, as `fdcf benchmark` does. `env` is left as it is.

    Args:
        env: gives the task and the settings. It may be wrapped, a Gymnasium vector or a `VecEnv`.
        policies: a list of names, or a dict from labels to entries. An entry is one of these:

            - a name, as for `make_policy`, which plays on the bare environment in the view that it needs;
            - an object with `predict`, which plays through a frozen copy of the whole of `env`;
            - `(policy, its_env)`, where `its_env` may differ in view, wrappers and rules;
            - `(policy, its_parallel_env)`, where `predict` gets a row for each UE, and returns one;
            - a list of those, which are the training seeds of one method, and make one row.
        episodes: how many drops, which are random placements of the network.
        seed: which set of evaluation drops.
        baseline: the label to pair the others with; by default the paper's policy, or else the first.
        workers: processes on this machine.
        sweep: a setting with the values to repeat the comparison at, such as `{"num_aps": [16, 32]}`, or
            `{"num_dl+num_ul": [5, 10]}` to move two together. A dict of values gives them labels. Names are
            built for each value, and an object is refused where its observations or actions would change.
        vary: settings in which an entry's `its_env` may differ too, such as `["beamforming"]`.
            Its row says how.

    Returns:
        A `Comparison`, which prints as a table.

    Raises:
        ValueError: if a policy fails, or if its score would not be right under these wrappers.

    Example:
        >>> result = fdcf_gym.compare(env, ["equal", "newton"], episodes=2)
        >>> result.policies["newton"]["difference"] > 0
        True
    """
    seed = checked_count("seed", seed, 0, 2**32 - 1)
    seeds = evaluation_seeds(seed, checked_count("episodes", episodes, 1, MAX_EPISODES))
    processes = Workers(checked_count("workers", workers, 1, 1024))
    swept = None if sweep is None else parse_sweep(sweep)
    return run_comparison(
        env, by_label(policies), seeds, baseline, processes, seed=seed, sweep=swept, vary=vary
    )
