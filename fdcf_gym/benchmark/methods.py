"""From the methods of a comparison to its rows. `compare` and `fdcf benchmark` both go through here."""

import warnings
from collections.abc import Hashable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fdcf_gym.benchmark.scoring import (
    DROP_CHECKSUM,
    DROP_FUNCTIONS,
    build_bare,
    in_own_view,
    knows_what,
    score,
)
from fdcf_gym.benchmark.statistics import summarise_method
from fdcf_gym.benchmark.sweeps import Sweep
from fdcf_gym.envs.settings import Settings
from fdcf_gym.jobs.functions import two_answers
from fdcf_gym.jobs.shards import Failure, Measure, Run, collect, joined
from fdcf_gym.jobs.workers import Workers
from fdcf_gym.policies.catalogue import UNTRAINED, is_built_in
from fdcf_gym.policies.clusters import has_clusters
from fdcf_gym.policies.lookup import find_seeds
from fdcf_gym.policies.source import PolicySource
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Record
from fdcf_gym.tasks.form import NOTHING
from fdcf_gym.tasks.table import TASKS

SEES_FUTURE = "sees the future"  # a mark after a row's method
Key = tuple[Hashable, str]  # of a method: the swept value, or None without a sweep, and its label


class Player(NamedTuple):
    """One seed of a method, ready to be scored."""

    run: Run
    source: PolicySource
    settings: Settings
    batch: int = 1  # the drops that it plays at once
    rules: tuple[tuple[str, PolicySource], ...] = ()  # (setting, rule), where unlike the comparison's
    varied: tuple[tuple[str, object], ...] = ()  # (setting, value), where unlike the comparison's
    own_view: str = ""  # the view that it plays in, if it brought one that is not the comparison's


class Row(NamedTuple):
    """One line of the table: a method's results at one value of the sweep."""

    title: str  # the policy's name, with the swept value if there is one
    policy: str
    method: str
    knows: str
    value: Hashable  # of the swept setting; None without a sweep
    scenario: Scenario
    scores: Arrays  # the seeds' episodes, one after another
    summary: Record
    own_rules: list[Record]  # the setting, name and checksum of each rule that is not the comparison's
    follows: bool = True
    assumes_zf: bool = False  # the beams are a user's, and the approximate model takes them for ZF
    varied: tuple[tuple[str, object], ...] = ()
    own_view: str = ""  # the view of the entry's own environment, where it is not the comparison's
    ignores_clusters: bool = False
    trained_without_clusters: bool = False
    sees_future: bool = False
    view: str = ""  # the one that it played in
    trained_steps: int | None = None  # the most of any seed, if all tell them
    is_untrained: bool = False  # the baseline of that name
    score_by_seed: tuple[float, ...] = ()  # in a challenge, with several seeds


def seeing_future(row: Row) -> Row:
    """The row, marked as that of a policy which knows the coming steps."""
    return row if row.sees_future else row._replace(method=f"{row.method}, {SEES_FUTURE}", sees_future=True)


def _follows(player: Player) -> bool:
    """Whether a policy was made for the scenario's objective. Under the default one, all count as such."""
    followed, settings = player.source.follows, player.settings
    if followed is None or settings.scenario.objective == Scenario.objective:
        return True
    return settings.record()["objective"] in followed or settings.digests().get("objective") in followed


def _deciders(player: Player) -> list[PolicySource]:
    """A player's policy, and those of its rules that are not the comparison's."""
    return [player.source, *(rule for _, rule in player.rules)]


def _is_guided_by_model(player: Player) -> bool:
    """Whether the approximate model guides a policy, its observation or its rules."""
    source, task = player.source, player.settings.task
    form = TASKS[task.name].in_view(source.view or task.view).form
    is_shown = form.shows_approximate_model and source.knows != NOTHING
    return is_shown or any(each.uses_approximate_model for each in _deciders(player))


def _assumes_zf(player: Player) -> bool:
    return _is_guided_by_model(player) and not player.settings.scenario.beamformer.is_modelled


def _ignores_clusters(player: Player) -> bool:
    """Whether there are clusters, and the policy or a rule of its own plans as if there were none."""
    ignores = _is_guided_by_model(player) or any(each.ignores_clusters for each in _deciders(player))
    return ignores and has_clusters(player.settings)


def _is_new_to_clusters(player: Player) -> bool:
    """Whether there are clusters, and the policy or a rule of its own is an agent that never met any."""
    return any(each.trained_without_clusters for each in _deciders(player)) and has_clusters(player.settings)


def named_players(name: object, settings: Settings) -> list[Player]:
    """The players of a policy that is given by name or path, one for each training seed."""
    sources = find_seeds(name, settings.spaces)
    for source in sources:
        if source.weights_digest:  # an agent that is damaged or unfit is refused now, not after the rest
            build_bare(settings, source, 0)
    return [Player(partial(score, settings, source), source, settings) for source in sources]


def _measure(player: Player, seeds: range) -> Measure:
    source, settings = player.source, player.settings
    revision = source.digest if source.is_own_code else ""  # so results from before an edit are not reused
    is_ours = all(is_built_in(each.name) and not each.is_users for each in (source, *settings.rules.values()))
    return Measure(player.run, seeds, revision, player.batch, tuple(settings.scenario.functions), is_ours)


def _listed(names: Iterable[str]) -> str:
    return " / ".join(dict.fromkeys(filter(None, names)))


def _row(
    title: str, key: Key, players: list[Player], scores: list[Arrays], paired: list[Arrays] | None
) -> Row:
    """A method's row, from the scores of its seeds and of the baseline's."""
    (value, label), scenario, varied = key, players[0].settings.scenario, players[0].varied
    rules = dict.fromkeys((name, rule.name, rule.digest) for player in players for name, rule in player.rules)
    follows, assumes_zf = all(map(_follows, players)), any(map(_assumes_zf, players))
    ignores_clusters = any(map(_ignores_clusters, players))
    is_new_to_clusters = any(map(_is_new_to_clusters, players)) and not ignores_clusters
    steps = [player.source.trained_steps for player in players if player.source.trained_steps is not None]
    marks = {
        f"{len(players)} seeds": len(players) > 1,
        **{f"{name}={setting}": True for name, setting in varied},
        "own rules": rules,
        # Stored results of the other objectives keep their methods' names, so there the note alone tells.
        "other objective": not follows and (scenario.own_objective or scenario.has_traffic),
        "assumes ZF": assumes_zf,
        "ignores clusters": ignores_clusters,
        "trained without clusters": is_new_to_clusters,
    }
    row = Row(
        title,
        label,
        ", ".join([_listed(player.source.method for player in players), *filter(marks.get, marks)]),
        _listed(knows_what(player.settings, player.source) for player in players),
        value,
        scenario,
        joined(scores),
        summarise_method(scenario, scores, paired),
        [{"setting": setting, "name": name, "digest": digest} for setting, name, digest in rules],
        follows,
        assumes_zf,
        varied,
        _listed(player.own_view for player in players),
        ignores_clusters,
        is_new_to_clusters,
        view=_listed(in_own_view(player.settings, player.source).task.view for player in players),
        trained_steps=max(steps) if len(steps) == len(players) else None,
        is_untrained=players[0].source.name == UNTRAINED and not players[0].source.is_users,
    )
    return seeing_future(row) if any(player.source.sees_future for player in players) else row


def _check_same_drops(methods: Mapping[Key, list[Player]], scores: Mapping[Key, list[Arrays]]) -> None:
    """Raise if a user's function gave other drops to one row than to another with the same settings."""
    first: dict[Hashable, Array] = {}  # by the swept value
    for (value, label), seed_scores in scores.items():
        player = methods[value, label][0]
        if player.varied:
            continue
        for checksums in (each[DROP_CHECKSUM] for each in seed_scores if DROP_CHECKSUM in each):
            if not np.allclose(checksums, first.setdefault(value, checksums), rtol=0, atol=1e-5):
                raise two_answers(sorted(DROP_FUNCTIONS & player.settings.scenario.functions.keys()))


def score_methods(
    methods: Mapping[Key, list[Player]],
    baseline: str,
    sweep: Sweep | None,
    seeds: range,
    folder: Path,
    workers: Workers,
    quiet: bool = False,
) -> tuple[list[Row], dict[str, Failure]]:
    """Plays every method on the drops of `seeds`. Returns the rows, and the failures by their titles."""
    measures = {
        (key, index): _measure(player, seeds)
        for key, players in methods.items()
        for index, player in enumerate(players)
    }
    results = collect(measures, folder, workers, "benchmark", quiet)
    swept = sweep and sweep.key
    titles = {(value, label): f"{label} ({swept}={value})" if swept else label for value, label in methods}
    failures: dict[str, Failure] = {}
    scores: dict[Hashable, list[Arrays]] = {}
    for (key, _), result in results.items():
        if isinstance(result, Failure):
            failures.setdefault(titles[key], result)
        else:
            scores.setdefault(key, []).append(result)
    finished = {key: scores[key] for key in methods if titles[key] not in failures}
    _check_same_drops(methods, finished)
    rows = []
    for key, own in finished.items():
        value, _ = key
        rows.append(_row(titles[key], key, methods[key], own, finished.get((value, baseline))))
    outcomes = {(row.policy, row.summary["reward"]) for row in rows}
    if sweep and len(outcomes) == len({row.policy for row in rows}) < len(rows):
        warnings.warn(f"{sweep.key} has no effect in this task and scenario.", stacklevel=1)
    return rows, failures
