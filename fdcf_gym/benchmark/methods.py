"""From the methods of a comparison to its rows. `compare` and `fdcf benchmark` both go through here."""

from collections.abc import Hashable, Mapping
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
from fdcf_gym.envs.settings import Settings
from fdcf_gym.jobs.functions import two_answers
from fdcf_gym.jobs.shards import Failure, Measure, Run, collect, joined
from fdcf_gym.jobs.workers import Workers
from fdcf_gym.policies.catalogue import is_built_in
from fdcf_gym.policies.lookup import find_seeds
from fdcf_gym.policies.source import PolicySource
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Record
from fdcf_gym.tasks.form import NOTHING
from fdcf_gym.tasks.table import TASKS


class Player(NamedTuple):
    """One seed of a method, ready to be scored."""

    run: Run
    scenario: Scenario
    method: str  # the kind of policy, for the table's column "method"
    knows: str  # the channel knowledge that it uses
    digest: str = ""  # the checksum of a saved agent
    revision: str = ""  # the checksum of a user's code, so that results from before an edit are not reused
    rules: tuple[tuple[str, PolicySource], ...] = ()  # (setting, rule), where unlike the comparison's
    follows: bool = True  # whether it was made for the objective that it is scored by
    batch: int = 1  # the drops that it plays at once
    uses_approximate_model: bool = False  # in the policy or in its observation
    varied: tuple[tuple[str, object], ...] = ()  # (setting, value), where unlike the comparison's
    view: str = ""  # the view that it plays in
    has_own_view: bool = False  # whether it brought an environment, and `view` is not the comparison's
    is_built_in: bool = False  # whether the policy and all rules are the package's own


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


def follows(source: PolicySource, settings: Settings) -> bool:
    """Whether a policy was made for the scenario's objective. Under the default one, all count as such."""
    if source.follows is None or settings.scenario.objective == "sum":
        return True
    return (
        settings.record()["objective"] in source.follows
        or settings.digests().get("objective") in source.follows
    )


def uses_approximate_model(source: PolicySource, settings: Settings) -> bool:
    form = TASKS[settings.task.name].in_view(source.view or settings.task.view).form
    return source.uses_approximate_model or (form.shows_approximate_model and source.knows != NOTHING)


def _assumes_zf(player: Player) -> bool:
    in_rules = any(rule.uses_approximate_model for _, rule in player.rules)
    return (player.uses_approximate_model or in_rules) and not player.scenario.beamformer.is_modelled


def named_players(name: object, settings: Settings) -> list[Player]:
    """The players of a policy that is given by name or path, one for each training seed."""
    players = []
    for source in find_seeds(name, settings.spaces):
        digest, revision = ("", source.digest) if source.is_own_code else (source.digest, "")
        if digest:  # an agent that is damaged or unfit is refused now, not after the rest
            build_bare(settings, source, 0)
        about = settings.scenario, source.method, knows_what(settings, source), digest, revision
        players.append(
            Player(
                partial(score, settings, source),
                *about,
                follows=follows(source, settings),
                uses_approximate_model=uses_approximate_model(source, settings),
                view=in_own_view(settings, source).task.view,
                is_built_in=all(
                    is_built_in(each.name) and not each.is_users
                    for each in (source, *settings.rules.values())
                ),
            )
        )
    return players


def _check_same_drops(
    methods: Mapping[tuple[Hashable, str], list[Player]], scores: Mapping[tuple[Hashable, str], list[Arrays]]
) -> None:
    """Raise if a user's function gave other drops to one row than to another with the same settings."""
    first: dict[Hashable, Array] = {}  # by the swept value
    for (value, label), seed_scores in scores.items():
        player = methods[value, label][0]
        if player.varied:
            continue
        for checksums in (each[DROP_CHECKSUM] for each in seed_scores if DROP_CHECKSUM in each):
            if not np.allclose(checksums, first.setdefault(value, checksums), rtol=0, atol=1e-5):
                raise two_answers(sorted(DROP_FUNCTIONS & player.scenario.functions.keys()))


def score_methods(
    methods: Mapping[tuple[Hashable, str], list[Player]],
    baseline: str,
    swept: str | None,
    seeds: range,
    folder: Path,
    workers: Workers,
    quiet: bool = False,
) -> tuple[list[Row], dict[str, Failure]]:
    """Plays every method on the drops of `seeds`. Returns the rows, and the failures by their titles.

    The keys of `methods` are (swept value, label), and `swept` names the swept setting.
    """
    measures = {
        (key, index): Measure(
            player.run,
            seeds,
            player.revision,
            player.batch,
            tuple(player.scenario.functions),
            player.is_built_in,
        )
        for key, players in methods.items()
        for index, player in enumerate(players)
    }
    results = collect(measures, folder, workers, "benchmark", quiet)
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
    for (value, label), seed_scores in finished.items():
        players = methods[value, label]
        method = " / ".join(dict.fromkeys(player.method for player in players))
        method += f", {len(seed_scores)} seeds" if len(seed_scores) > 1 else ""
        rules = dict.fromkeys(
            (name, rule.name, rule.digest) for player in players for name, rule in player.rules
        )
        own_rules = [dict(zip(("setting", "name", "digest"), rule, strict=True)) for rule in rules]
        method += "".join(f", {name}={varied}" for name, varied in players[0].varied)
        method += ", own rules" if rules else ""
        all_follow = all(player.follows for player in players)
        # Stored results of "min" and "fair" keep their methods' names, so there the note alone tells.
        method += (
            "" if all_follow or players[0].scenario.objective in ("min", "fair") else ", other objective"
        )
        if assumes_zf := any(map(_assumes_zf, players)):
            method += ", assumes ZF"
        knows, scenario = " / ".join(dict.fromkeys(player.knows for player in players)), players[0].scenario
        summary = summarise_method(scenario, seed_scores, finished.get((value, baseline)))
        rows.append(
            Row(
                titles[value, label],
                label,
                method,
                knows,
                value,
                scenario,
                joined(seed_scores),
                summary,
                own_rules,
                all_follow,
                assumes_zf,
                players[0].varied,
                " / ".join(dict.fromkeys(player.view for player in players if player.has_own_view)),
            )
        )
    return rows, failures
