"""The leaderboard as a Markdown page."""

import itertools
import textwrap
from collections.abc import Iterable, Iterator

from fdcf_gym.benchmark.tables import markdown_table, milliseconds, with_interval
from fdcf_gym.leaderboard.challenges import challenges_section
from fdcf_gym.leaderboard.measuring import Table
from fdcf_gym.leaderboard.rows import STAGES, Row, Way
from fdcf_gym.leaderboard.system import best_stacks
from fdcf_gym.leaderboard.verdicts import best_classical, verdict
from fdcf_gym.support.machine import machine
from fdcf_gym.support.types import Record

_LITTLE_GAIN = 0.02
_READING = (
    "One decision changes, from heap pilots with every AP and link on. A ratio is to the reward of the "
    'first row. "Knows" is what a policy decides from: the large-scale gains only, or each block\'s channel '
    'estimates. "ms" is the policy\'s own median time. `pretrained` is the [shipped agent](training.md). '
    "Two policies tie if the interval of their paired difference holds 0. "
    "A [local search](baselines.md#search) is slow, so it has a table of its own, on fewer drops. It finds "
    "a local optimum at best, so it is no upper bound."
)


def _ratio(figures: Record) -> str:
    return (
        "" if figures["ratio"] is None else with_interval(figures["ratio"], figures["ratio_interval"], ".3f")
    )


def _cells(table: Table, name: str, drops: int = 0) -> list[str]:
    figures = table.on_first(name, drops) if drops else table.figures[name]
    ratio = "1" if name == table.reference else _ratio(figures)
    return [ratio, f"{100 * figures['outage']:.1f} %", milliseconds(figures["ms"])]


def _ues(table: Table) -> str:
    _, dl, ul = table.size
    return f"K = L = {dl}" if dl == ul else f"K = {dl}, L = {ul}"


def _system_table(table: Table) -> str:
    ways = [way for way in table.board.ways if not way.chained]
    stacks = [best_stacks(table, way) for way in ways]
    header = ["decides", "best rule", *(cell for way in ways for cell in (way.name, "outage", "ms"))]
    rows = [
        [stage, f"`{stacks[0][stage].split(' + ')[-1]}`"]
        + [cell for stack in stacks for cell in _cells(table, stack[stage])]
        for stage in STAGES
    ]
    return markdown_table(header, rows, 2)


def _system_section(table: Table) -> Iterator[str]:
    paper, (_, outage, ms) = table.figures[table.reference], _cells(table, table.reference)
    yield f"## {table.board.title}"
    yield (
        f"Mean reward over that of the paper's scheme, with {table.size[0]} APs, {_ues(table)}, zero-forcing "
        f"beams and one block on each of {paper['drops']} drops. That scheme is heap pilots, and ZF-IA with "
        f"its association: reward {paper['reward']:.1f}, outage {outage}, {ms} ms. Each row adds a decision "
        'to those above it. Brackets hold paired 95 % bootstrap intervals over drops. "ms" is the whole '
        "system's median time for a block on one thread, with the rules and the work behind their "
        "observations. Pilots and modes are chosen from the gains only; "
        "links and powers, from each block's estimates."
    )
    yield _system_table(table)
    yield "![What each decision adds to the paper's scheme](leaderboard.png)"
    rules, agents = (best_stacks(table, way) for way in table.board.ways[:2])
    names = "the stack of agents", "the stack of classical rules"
    yield "\n".join(
        f"- **{stage.capitalize()}:** {verdict(table, agents[stage], rules[stage], names)}"
        for stage in STAGES
    )
    last = {way.name: best_stacks(table, way)[STAGES[-1]] for way in table.board.ways}
    for search in (way for way in table.board.ways if way.chained):
        drops = table.figures[last[search.name]]["drops"]
        yield (
            f"The local searches are slow, so this table is on the first {drops} drops alone. Each row takes "
            f"all four decisions, and the searches use `{search.candidates[0][0]}`'s powers."
        )
        rows = [[way, *_cells(table, name, drops)] for way, name in last.items()]
        yield markdown_table(["", "ratio", "outage", "ms"], rows)


def _gains(table: Table, way: Way) -> dict[str, float]:
    """What each decision after the powers adds to the reward before it, as a share of that."""
    rewards = {stage: table.figures[name]["reward"] for stage, name in best_stacks(table, way).items()}
    return {
        stage.removeprefix("+ "): (rewards[stage] - rewards[before]) / abs(rewards[before])
        for before, stage in itertools.pairwise(rewards)
    }


def _mmse_section(table: Table) -> Iterator[str]:
    reference, agents = table.figures[table.reference], table.board.ways[1]
    gains = _gains(table, agents)
    added = ", ".join(f"{name} {100 * gain:+.1f} %" for name, gain in gains.items())
    little = [
        name
        for name, gain in gains.items()
        if max(gain, _gains(table, table.board.ways[0])[name]) < _LITTLE_GAIN
    ]
    yield f"## {table.board.title}"
    yield (
        "This is another physical layer: its combiner suppresses the APs' own downlink, which leans on exact "
        f"AP-to-AP channels. Ratios are to `{table.reference}` with heap pilots, whose reward is "
        f"{reference['reward']:.1f} at {_ues(table)} on {reference['drops']} drops. The same agents change "
        f"the reward by: {added}." + (f" Little is gained here from {' or '.join(little)}." if little else "")
    )
    yield _system_table(table)


def _decision_table(tables: list[Table], rows: list[Row], drops: int) -> str:
    priced = bool(tables[0].entries[0].settings.scenario.watt_price)
    header = [f"policy, on {drops} drops", "", "knows"]
    for table in tables:
        header += [f"reward, {_ues(table)}", "ratio", "outage", "ms"] + ["Mbit/J"] * priced
    lines = []
    for row in rows:
        lines.append([f"`{row.name}`", row.role, tables[0].figures[row.name]["knows"]])
        for table in tables:
            figures = table.on_first(row.name, drops)
            lines[-1] += [f"{figures['reward']:.2f}", *_cells(table, row.name, drops)]
            lines[-1] += [f"{figures['mbit_per_joule']:.1f}"] if priced else []
    return markdown_table(header, lines, 3)


def _board_blocks(tables: list[Table]) -> Iterator[str]:
    """One comparison's tables and verdicts. Rows share a table only if they played the same drops."""
    first = tables[0]
    shown = [row for row in first.board.rows if row.role or row.name == first.reference]
    drops = {row.name: first.figures[row.name]["drops"] for row in shown}
    agents = [row.name for row in shown if row.role == "agent"]
    yield first.board.note
    yield _decision_table(
        tables, [row for row in shown if drops[row.name] == drops[first.reference]], drops[first.reference]
    )
    yield "\n".join(
        f"- **{_ues(table)}:** {verdict(table, agent, rule, (f'`{agent}`', f'`{rule}`'))}"
        for agent in agents
        for table in tables
        for rule in [best_classical(table, agent)]
    )
    beside = {first.reference, *agents, *(best_classical(first, agent) for agent in agents)}
    for fewer in sorted(set(drops.values()) - {drops[first.reference]}):
        yield _decision_table(
            tables, [row for row in shown if row.name in beside or drops[row.name] == fewer], fewer
        )


def _by_board(tables: list[Table]) -> list[list[Table]]:
    return [list(sizes) for _, sizes in itertools.groupby(tables, lambda table: table.board)]


def _decision_sections(tables: list[Table]) -> Iterator[str]:
    yield from ("## Each decision", _READING)
    for title, section in itertools.groupby(tables, lambda table: table.board.title):
        yield f"### {title}"
        for sizes in _by_board(list(section)):
            yield from _board_blocks(sizes)


def _objectives_section(tables: list[Table]) -> Iterator[str]:
    yield from ("## Other objectives", "Powers again, from each block's estimates.")
    header = ["objective", "drops"]
    rows = []
    for sizes in _by_board(tables):
        rows.append([sizes[0].board.title, str(sizes[0].entries[0].drops)])
        header[2:] = [
            cell for table in sizes for cell in (f"`{table.reference}`, {_ues(table)}", "its agent's lead")
        ]
        for table in sizes:
            agent = table.figures["pretrained"]
            rows[-1].append(f"{table.figures[table.reference]['reward']:.3f}")
            rows[-1].append(with_interval(agent["difference"], agent["difference_interval"], "+.3f"))
    yield markdown_table(header, rows)


def leaderboard_page(
    challenges: list[Table],
    system: Table,
    mmse: Table,
    decisions: list[Table],
    sections: list[str],
    objectives: list[Table],
    episodes: int,
) -> str:
    blocks = [
        "# Leaderboard",
        "Every baseline and shipped agent on the same networks. The [glossary](glossary.md) has the terms.",
        *challenges_section(challenges),
        *_system_section(system),
        *_decision_sections(decisions),
        *sections,
        *_mmse_section(mmse),
        *_objectives_section(objectives),
        "[leaderboard.csv](leaderboard.csv) has every figure, the other baselines and tasks, and the agents "
        f"on sizes that they never trained on. `fdcf leaderboard --episodes {episodes}` wrote it and all "
        f"of the above, on {machine()}; `make leaderboard` also puts them in `docs/`.",
    ]
    return as_markdown(blocks)


def as_markdown(blocks: Iterable[str]) -> str:
    """Join headings, paragraphs, tables and lists, with the paragraphs wrapped."""
    wrapped = (
        block if block.startswith(("|", "- ")) else textwrap.fill(block, 110, break_on_hyphens=False)
        for block in blocks
        if block
    )
    return "\n\n".join(wrapped) + "\n"
