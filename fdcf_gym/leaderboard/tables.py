"""Measured comparisons as Markdown tables."""

from collections.abc import Sequence

from fdcf_gym.benchmark.tables import markdown_table, milliseconds, with_interval
from fdcf_gym.leaderboard.measuring import Table
from fdcf_gym.policies.catalogue import PRETRAINED, UNTRAINED
from fdcf_gym.support.types import Record

_FORMATS = {"ratio": ".3f", "reward": ".2f", "difference": "+z.2f", "score": ".1f", "drops": "d"}
_FORMATS |= {"outage": ".1%", "lost": ".1%", "lost_difference": "+.1%", "ue_lost_p90": ".0%"}
_FORMATS |= {"handovers_per_s": ".3f", "knows": ""}


def _cell(figures: Record, key: str, has_interval: bool = True, style: str = "") -> str:
    if figures[key] is None:
        return ""
    if key == "ms":
        return milliseconds(figures[key])
    ends = figures.get(f"{key}_interval") if has_interval else None
    return with_interval(figures[key], ends if ends and ends[0] != ends[1] else None, style or _FORMATS[key])


def network(table: Table) -> str:
    """What tells a comparison from its neighbours: the end of its title, or else its settings or size."""
    _, comma, name = table.board.title.rpartition(", ")
    settings = " ".join(f"`{key}={value!r}`" for key, value in table.board.settings.items())
    return name if comma else settings or "M/K/L={}/{}/{}".format(*table.size)


def listing(table: Table, keys: Sequence[str], names: Sequence[str] = ()) -> str:
    """A line for each policy of one comparison, or for those named, and a column for each key."""
    names = names or [row.name for row in table.board.rows]
    lines = [[f"`{name}`", *(_cell(table.figures[name], key) for key in keys)] for name in names]
    return markdown_table([f"on {table.figures[table.reference]['drops']} drops", *keys], lines)


def grid(tables: list[Table], key: str, names: Sequence[str]) -> str:
    """One figure, without intervals: a line for each comparison, and a column for each named policy."""
    lines = [[network(each), *(_cell(each.figures[name], key, False) for name in names)] for each in tables]
    return markdown_table([key, *(f"`{name}`" for name in names)], lines)


def duplex(tables: list[Table], names: Sequence[str] = ()) -> str:
    """A line for each comparison: the reference's reward and the others' ratios to it, each with outage."""
    lines = []
    for table, name in zip(tables, names or [table.board.title for table in tables], strict=True):
        reference, *others = table.figures.values()
        cells = [_cell(reference, "reward", False), *(_cell(row, "ratio", style=".2f") for row in others)]
        outages = (_cell(row, "outage") for row in table.figures.values())
        lines.append([name, *(f"{cell} ({outage})" for cell, outage in zip(cells, outages, strict=True))])
    return markdown_table(["case", *table.figures], lines)


def sweep_ends(tables: list[Table]) -> str:
    """As `duplex`, for each kind of beams: where the sweeps start, and where each ends."""
    shown, names = [], []
    for beams in dict.fromkeys(table.board.settings["beamforming"] for table in tables):
        points = [table for table in tables if table.board.settings["beamforming"] == beams]
        ends = {table.board.title: table for table in points}.values()
        shown += [points[0], *ends]
        names += [beams.upper(), *("{}, `{}={:g}`".format(beams.upper(), *end.board.varied) for end in ends)]
    return duplex(shown, names)


def best_stacks(table: Table, powers: str) -> list[str]:
    """The best rows that add 0, 1, 2 and 3 decisions to this power policy."""
    stacks = [row for row in table.board.rows if row.policy == powers]
    by_depth = ([row.name for row in stacks if len(row.settings) == depth] for depth in range(4))
    # Rounded, so that of two rows that play alike, the earlier and plainer one wins.
    return [max(names, key=lambda name: round(table.figures[name]["reward"], 3)) for names in by_depth]


def stacks(tables: list[Table]) -> str:
    """The reference, and the best classical system and that of agents, each with all four decisions."""
    (table,) = tables
    names = [table.reference, *(best_stacks(table, powers)[-1] for powers in ("newton", PRETRAINED))]
    return listing(table, ("ratio", "outage", "ms"), names)


def challenges(tables: list[Table]) -> str:
    lines = []
    for table in tables:
        figures, (plain, best, *_) = table.figures, table.figures
        cells = [_cell(figures[name], "score") if name in figures else "" for name in (UNTRAINED, PRETRAINED)]
        lines.append([table.board.title.removeprefix("Challenge "), f"`{plain}`", f"`{best}`", *cells])
    return markdown_table(["challenge", "0", "100", f"`{UNTRAINED}`", "agent"], lines, 3)


def gains(tables: list[Table]) -> str:
    """The plain rule's reward or lost packets, and how much the best rule and the agent change that."""
    lines = []
    for table in tables:
        figures = table.figures
        has_packets = "lost" in figures[PRETRAINED]
        key, change, sign = ("lost", "lost_difference", -1) if has_packets else ("reward", "difference", 1)
        merits = {name: sign * (figures[name][key] or 0) for name in figures if name != PRETRAINED}
        best = max(merits, key=merits.__getitem__)
        rules = _cell(figures[table.reference], key, False), f"`{best}` {_cell(figures[best], change, False)}"
        lines.append([network(table), table.board.task, *rules, _cell(figures[PRETRAINED], change)])
    return markdown_table(["network", "task", "plain", "best rule", "agent"], lines, 2)


def leads(tables: list[Table]) -> str:
    """The reference's reward, and the agent's lead over it."""
    lines = []
    for table in tables:
        reward = _cell(table.figures[table.reference], "reward", False)
        lead = table.figures[PRETRAINED]
        cells = reward, with_interval(lead["difference"], lead["difference_interval"], "+.3f")
        lines.append([table.board.title, "{}/{}/{}".format(*table.size), *cells])
    return markdown_table(["objective", "M/K/L", f"`{tables[0].reference}`", "agent's lead"], lines, 2)
