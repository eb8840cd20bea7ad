"""Measuring the leaderboard's comparisons. A policy that several of them need is played once."""

import math
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fdcf_gym.benchmark.scoring import knows_what, score
from fdcf_gym.benchmark.statistics import interval_of_ratio, summarise
from fdcf_gym.envs.settings import Settings, make_settings
from fdcf_gym.jobs.shards import Measure, collect, without_failures
from fdcf_gym.jobs.workers import Workers
from fdcf_gym.leaderboard.rows import SIZE_KEYS, Board, Row, Size
from fdcf_gym.policies.lookup import find_policy
from fdcf_gym.policies.source import PolicySource
from fdcf_gym.support.files import digest, json_bytes
from fdcf_gym.support.types import Arrays, Record


class Entry(NamedTuple):
    """A row, ready to be played."""

    row: Row
    settings: Settings
    source: PolicySource
    seeds: range

    @property
    def content(self) -> str:
        """A checksum of the policy and settings on which this entry's scores depend."""
        settings, source = self.settings, self.source
        named = {"task": settings.task.name, "policy": source.name, "weights": source.digest}
        defaults = make_settings().record()  # left out, so that a new setting changes no checksum
        changed = {name: value for name, value in settings.record().items() if value != defaults.get(name)}
        # "scored" is part of the names of the parts that users have stored.
        return digest(
            json_bytes(named | {"scored": "alone", "settings": changed, "files": settings.digests()})
        )

    def measure(self) -> Measure:
        """The job that scores it. A checksum names its saved parts, so none are resumed wrongly."""
        revision = digest(f"{[self.content]} {len(self.seeds)}".encode())[-16:]
        return Measure(partial(score, self.settings, self.source), self.seeds, revision, self.row.batch)


class Table(NamedTuple):
    """One comparison at one network size, with its results once they are measured."""

    board: Board
    size: Size
    entries: list[Entry]
    figures: dict[str, Record]  # by the rows' names

    @property
    def reference(self) -> str:
        return self.board.rows[0].name


def _entry(board: Board, size: Size, row: Row, seeds: range) -> Entry:
    if board.challenge:
        settings, seeds = board.challenge.all_settings(), board.challenge.seeds
    else:
        keywords: Record = dict(zip(SIZE_KEYS, size, strict=True), episode_blocks=1)
        keywords |= board.settings | row.settings
        settings = make_settings(row.task or board.task, keywords.pop("scenario", None), **keywords)
        seeds = seeds[: math.ceil(len(seeds) / max(board.one_in, row.one_in))]
    return Entry(row, settings, row.source or find_policy(row.policy, settings.spaces), seeds)


def plan_tables(boards: Iterable[Board], seeds: range) -> list[Table]:
    return [
        Table(board, size, [_entry(board, size, row, seeds) for row in (*board.rows, *board.extra)], {})
        for board in boards
        for size in board.sizes
    ]


def _collect(tables: list[Table], folder: Path, workers: Workers) -> dict[str, Arrays]:
    """Scores by `Entry.content`, each on the most drops that any table asks for."""
    wanted = [(entry, table) for table in tables for entry in table.entries]
    wanted.sort(key=lambda pair: len(pair[0].seeds))
    longest = {entry.content: (entry, table) for entry, table in wanted}
    measures = {  # a failure is reported under its key
        f"{entry.row.name!r} in {table.board.title!r} at {table.size} ({content[-6:]})": entry.measure()
        for content, (entry, table) in longest.items()
    }
    results = without_failures(collect(measures, folder, workers, "boards", by_revision=True))
    return {content: results[place] for content, place in zip(longest, measures, strict=True)}


def _figures(board: Board, entry: Entry, played: dict[str, Arrays]) -> Record:
    """An entry's figures, paired with the reference's on the same drops."""
    scores, paired = (
        {key: values[: len(entry.seeds)] for key, values in played[name].items()}
        for name in (entry.row.name, board.rows[0].name)
    )
    reward, reference = scores["reward"].mean(1), paired["reward"].mean(1)
    has_ratio = board.has_ratios and reference.mean() > 0
    return {
        "task": entry.settings.task.name,
        "method": entry.source.method,
        "knows": knows_what(entry.settings, entry.source),
        "drops": len(entry.seeds),
        "ratio": float(reward.mean() / reference.mean()) if has_ratio else None,
        "ratio_interval": interval_of_ratio(reward, reference) if has_ratio else None,
        # The median, since a worker's first call may have to compile.
        "ms": float(np.median(scores["decision_ms"] + (scores["rules_ms"] if board.times_rules else 0))),
        **summarise(entry.settings.scenario, scores, paired),
        **(board.challenge.score_of(played, entry.row.name) if board.challenge else {}),
    }


def measure_tables(tables: list[Table], folder: Path, workers: Workers) -> None:
    """Fill in each table's figures, and keep only the best of its entries that share a name.

    All tables need one first seed, which a part's name does not tell.
    """
    results = _collect(tables, folder, workers)
    for table in tables:
        rivals: dict[str, list[Entry]] = {}
        for entry in table.entries:
            rivals.setdefault(entry.row.name, []).append(entry)
        table.entries[:] = [
            max(named, key=lambda entry: results[entry.content]["reward"][: len(entry.seeds)].mean())
            for named in rivals.values()
        ]
        played = {entry.row.name: results[entry.content] for entry in table.entries}
        for entry in table.entries:
            table.figures[entry.row.name] = _figures(table.board, entry, played)
