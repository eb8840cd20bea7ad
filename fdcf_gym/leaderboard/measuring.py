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
from fdcf_gym.leaderboard.chain import score_chain
from fdcf_gym.leaderboard.rows import Board, Row
from fdcf_gym.policies.lookup import find_policy
from fdcf_gym.policies.source import PolicySource
from fdcf_gym.support.files import digest, json_bytes
from fdcf_gym.support.types import Arrays, Record


class Entry(NamedTuple):
    row: Row
    settings: Settings
    source: PolicySource
    drops: int

    @property
    def content(self) -> str:
        """A checksum of the policy and settings on which this entry's scores depend."""
        settings, source = self.settings, self.source
        named = {"task": settings.task.name, "policy": source.name, "weights": source.digest}
        named["scored"] = "in a chain" if self.row.chained else "alone"
        defaults = make_settings().record()  # left out, so that a new setting changes no checksum
        changed = {name: value for name, value in settings.record().items() if value != defaults.get(name)}
        return digest(json_bytes(named | {"settings": changed, "files": settings.digests()}))


class Table(NamedTuple):
    """One comparison at one network size, with its results once they are measured."""

    board: Board
    size: tuple[int, int, int]
    entries: list[Entry]  # the first is the reference
    figures: dict[str, Record]  # by the rows' names, once measured
    scores: dict[str, Arrays]

    @property
    def reference(self) -> str:
        return self.entries[0].row.name

    def on_first(self, name: str, drops: int, reference: str = "") -> Record:
        """A row's figures on the first drops alone, paired with the reference's on the same ones."""
        (entry,) = (entry for entry in self.entries if entry.row.name == name)
        scores, paired = (
            _first_drops(self.scores[row], drops) for row in (name, reference or self.reference)
        )
        return _figures(entry._replace(drops=drops), scores, paired, bool(self.board.ways))


def _entry(board: Board, size: tuple[int, int, int], row: Row, episodes: int) -> Entry:
    keywords: Record = dict(zip(("num_aps", "num_dl", "num_ul"), size, strict=True), episode_blocks=1)
    keywords |= board.settings | row.settings
    settings = make_settings(row.task or board.task, keywords.pop("scenario", None), **keywords)
    drops = math.ceil(episodes / max(board.one_in, board.rows[0].one_in, row.one_in))
    return Entry(row, settings, row.source or find_policy(row.policy, settings.spaces), drops)


def plan_tables(boards: Iterable[Board], episodes: int) -> list[Table]:
    return [
        Table(board, size, [_entry(board, size, row, episodes) for row in board.all_rows()], {}, {})
        for board in boards
        for size in board.sizes
    ]


def _measure(entries: list[Entry], seeds: range) -> Measure:
    """The job that scores these entries. A checksum names its saved parts, so none are resumed wrongly."""
    first = entries[0]
    revision = digest(f"{[entry.content for entry in entries]} {first.drops}".encode())[-16:]
    if first.row.chained:
        stages = [(entry.settings, entry.source) for entry in entries]
        return Measure(partial(score_chain, stages), seeds[: first.drops], revision)
    return Measure(partial(score, first.settings, first.source), seeds[: first.drops], revision)


def _collect(tables: list[Table], seeds: range, folder: Path, workers: Workers) -> dict[str, Arrays]:
    """Scores by `Entry.content`, each on the most drops that any table asks for."""
    wanted: dict[str, tuple[str, list[Entry]]] = {}
    for table in tables:
        chain = [entry for entry in table.entries if entry.row.chained]
        for group in [[entry] for entry in table.entries if not entry.row.chained] + [chain] * bool(chain):
            first = group[0]
            if first.content not in wanted or wanted[first.content][1][0].drops < first.drops:
                place = f"{first.row.name!r} in {table.board.title!r} at {table.size} ({first.content[-6:]})"
                wanted[first.content] = place, group
    measures = {place: _measure(group, seeds) for place, group in wanted.values()}
    results = without_failures(collect(measures, folder, workers, "boards", by_revision=True))
    return {
        entry.content: {
            name: values[:, stage] if entry.row.chained else values for name, values in results[place].items()
        }
        for place, group in wanted.values()
        for stage, entry in enumerate(group)
    }


def _first_drops(scores: Arrays, drops: int) -> Arrays:
    return {name: values[:drops] for name, values in scores.items()}


def _figures(entry: Entry, scores: Arrays, paired: Arrays, with_rules: bool) -> Record:
    settings, rewards = entry.settings, (scores["reward"].mean(1), paired["reward"].mean(1))
    # Fairness is a sum of logarithms, whose zero is arbitrary.
    has_ratio = settings.scenario.objective != "fair" and rewards[1].mean() > 0
    return {
        "task": settings.task.name,
        "method": entry.source.method,
        "knows": knows_what(settings, entry.source),
        "drops": entry.drops,
        "ratio": float(rewards[0].mean() / rewards[1].mean()) if has_ratio else None,
        "ratio_interval": interval_of_ratio(*rewards) if has_ratio else None,
        # The median, since a worker's first call may have to compile.
        "ms": float(np.median(scores["decision_ms"] + with_rules * scores["rules_ms"])),
        **summarise(settings.scenario, scores, paired),
    }


def measure_tables(tables: list[Table], seeds: range, folder: Path, workers: Workers) -> None:
    results = _collect(tables, seeds, folder, workers)
    for table in tables:
        for entry in table.entries:
            table.scores[entry.row.name] = _first_drops(results[entry.content], entry.drops)
            table.figures[entry.row.name] = table.on_first(entry.row.name, entry.drops)
