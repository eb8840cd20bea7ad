"""The leaderboard as a Markdown page."""

import itertools
import textwrap
from collections.abc import Iterator

from fdcf_gym.benchmark.tables import markdown_table, milliseconds, with_interval
from fdcf_gym.leaderboard.measuring import Table
from fdcf_gym.leaderboard.rows import STAGES, Way
from fdcf_gym.leaderboard.system import best_stacks
from fdcf_gym.support.machine import machine
from fdcf_gym.support.types import Record

_LITTLE_GAIN = 0.02
_READING = (
    "One decision changes, from heap pilots with every AP and link on. A ratio is to the reward of the "
    'first row. "Knows" is what a policy decides from: the large-scale gains only, or each block\'s channel '
    'estimates. "ms" is the policy\'s own median time. `pretrained` is the [shipped agent](training.md). '
    "A row with fewer drops is paired on those same drops, so do not compare its reward or outage. "
    "A [search](baselines.md#search) shows what can be reached, and is no upper bound."
)


def _ratio(got: Record) -> str:
    return "" if got["ratio"] is None else with_interval(got["ratio"], got["ratio_interval"], ".3f")


def _cells(table: Table, name: str) -> list[str]:
    got = table.figures[name]
    ratio = "1" if name == table.reference else _ratio(got)
    return [ratio, f"{100 * got['outage']:.1f} %", milliseconds(got["ms"])]


def _ratio_on_first(table: Table, name: str, drops: int) -> str:
    own, reference = (table.scores[each]["reward"][:drops].mean() for each in (name, table.reference))
    return f"{own / reference:.3f}"


def _ues(table: Table) -> str:
    _, dl, ul = table.size
    return f"K = L = {dl}" if dl == ul else f"K = {dl}, L = {ul}"


def _system_table(table: Table) -> str:
    rules, ways = table.board.ways[0], table.board.ways
    stacks = [best_stacks(table, way) for way in ways]
    header = ["decides", "best rule", *(cell for way in ways for cell in (way.name, "outage", "ms"))]
    rows = [
        [stage, f"`{best_stacks(table, rules)[stage].split(' + ')[-1]}`"]
        + [cell for own in stacks for cell in (_cells(table, own[stage]) if stage in own else [""] * 3)]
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
    last = {way.name: best_stacks(table, way)[STAGES[-1]] for way in table.board.ways}
    for search in (way for way in table.board.ways if way.chained):
        drops = table.figures[last[search.name]]["drops"]
        others = " and ".join(
            f"the {way} reach {_ratio_on_first(table, name, drops)}"
            for way, name in last.items()
            if way != search.name
        )
        yield (
            f"The searches use `{search.candidates[0][0]}`'s powers. They are slow, so they get the first "
            f"{drops} drops. On those, with all four decisions, {others}."
        )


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


def _decision_table(tables: list[Table]) -> str:
    priced = bool(tables[0].entries[0].settings.scenario.watt_price)
    header = ["policy", "", "knows", "drops"]
    for table in tables:
        header += [f"reward, {_ues(table)}", "ratio", "outage", "ms"] + ["Mbit/J"] * priced
    rows = []
    for row in tables[0].board.rows:
        if not row.role and row.name != tables[0].reference:
            continue
        first = tables[0].figures[row.name]
        rows.append([f"`{row.name}`", row.role, first["knows"], str(first["drops"])])
        for table in tables:
            got = table.figures[row.name]
            rows[-1] += [f"{got['reward']:.2f}", *_cells(table, row.name)]
            rows[-1] += [f"{got['mbit_per_joule']:.1f}"] if priced else []
    return markdown_table(header, rows, 3)


def _beside_the_search(tables: list[Table]) -> str:
    """Ratios vary more between sets of drops than between these two."""
    if not {"search", "pretrained"} <= tables[0].figures.keys():
        return ""
    drops = tables[0].figures["search"]["drops"]
    ratios = " and ".join(_ratio_on_first(table, "pretrained", drops) for table in tables)
    return f"On the {drops} drops of `search`, the agent reaches {ratios}."


def _by_board(tables: list[Table]) -> list[list[Table]]:
    return [list(own) for _, own in itertools.groupby(tables, lambda table: table.board)]


def _decision_sections(tables: list[Table]) -> Iterator[str]:
    yield from ("## Each decision", _READING)
    for title, section in itertools.groupby(tables, lambda table: table.board.title):
        yield f"### {title}"
        for own in _by_board(list(section)):
            yield from (own[0].board.note, _decision_table(own), _beside_the_search(own))


def _objectives_section(tables: list[Table]) -> Iterator[str]:
    yield from ("## Other objectives", "Powers again, from each block's estimates.")
    header = ["objective", "drops"]
    rows = []
    for own in _by_board(tables):
        rows.append([own[0].board.title, str(own[0].entries[0].drops)])
        header[2:] = [
            cell for table in own for cell in (f"`{table.reference}`, {_ues(table)}", "its agent's lead")
        ]
        for table in own:
            agent = table.figures["pretrained"]
            rows[-1].append(f"{table.figures[table.reference]['reward']:.3f}")
            rows[-1].append(with_interval(agent["difference"], agent["difference_interval"], "+.3f"))
    yield markdown_table(header, rows)


def leaderboard_page(
    system: Table, mmse: Table, decisions: list[Table], objectives: list[Table], episodes: int
) -> str:
    blocks = [
        "# Leaderboard",
        *_system_section(system),
        *_decision_sections(decisions),
        *_mmse_section(mmse),
        *_objectives_section(objectives),
        "[leaderboard.csv](leaderboard.csv) has every figure, the other baselines and tasks, and the agents "
        f"on sizes that they never trained on. `fdcf leaderboard --episodes {episodes}` wrote it and this "
        f"page, on {machine()}; `make leaderboard` also puts them in `docs/`.",
    ]
    wrapped = (
        block if block.startswith("|") else textwrap.fill(block, 110, break_on_hyphens=False)
        for block in blocks
        if block
    )
    return "\n\n".join(wrapped) + "\n"
