"""The leaderboard's first table: each shipped agent's score on its challenge."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from fdcf_gym.benchmark.challenges import Challenge
from fdcf_gym.benchmark.tables import markdown_table, with_interval
from fdcf_gym.jobs.workers import Workers
from fdcf_gym.leaderboard.measuring import Entry, Table, measure_tables
from fdcf_gym.leaderboard.rows import Board, Row, size_of
from fdcf_gym.policies.catalogue import PRETRAINED
from fdcf_gym.policies.lookup import find_policy


def measure_challenge(challenge: Challenge, folder: Path, workers: Workers) -> Table:
    """The references' and the shipped agent's figures and scores, on all of a challenge's drops."""
    settings, size = challenge.all_settings(), size_of(challenge)
    rows = tuple(map(Row, (challenge.plain, challenge.best, PRETRAINED)))
    board = Board(f"Challenge {challenge.name}", challenge.task, rows, (size,), challenge.settings)
    drops = len(challenge.seeds)
    entries = [Entry(row, settings, find_policy(row.policy, settings.spaces), drops) for row in rows]
    table = Table(board, size, entries, {}, {})
    # A part's name does not tell its seeds, so these stay apart from the other tables' parts.
    measure_tables([table], challenge.seeds, folder / "challenges" / challenge.name, workers)
    for name, figures in table.figures.items():
        figures |= challenge.score_of(table.scores, name)
    return table


def _line(table: Table) -> list[str]:
    plain, best, agent = table.figures
    figures = table.figures[agent]
    names = (f"`{name}`" for name in (table.board.title.removeprefix("Challenge "), plain, best))
    return [*names, str(figures["drops"]), with_interval(figures["score"], figures["score_interval"], ".1f")]


def challenges_section(tables: Iterable[Table]) -> Iterator[str]:
    yield "## Challenges"
    yield (
        "On a [challenge](challenges.md), a plain rule scores 0 and the best classical one 100. The schedule "
        "is scored by lost packets, and the others by reward. Brackets hold paired 95 % intervals. "
        "`fdcf benchmark --challenge NAME` measures one row."
    )
    header = ["challenge", "scores 0", "scores 100", "drops", "the shipped agent's score"]
    yield markdown_table(header, [_line(table) for table in tables], 3)
