"""Networks far from the default one: where the rules and the agents still help, and where they stop."""

import itertools
from collections.abc import Iterator

from fdcf_gym.benchmark.tables import markdown_table, with_interval
from fdcf_gym.leaderboard.measuring import Table

_AGENT = "pretrained"
_READING = (
    "The rules were tuned, and the agents trained, on large networks. Here each meets a network of another "
    "kind. A score is the mean reward, or for schedules the percentage of packets lost, which should be "
    "low. Then comes the paired difference from the plain rule, with its 95 % interval. The best rule is "
    "picked on these same drops, which flatters it a little. Only the schedule task has traffic, so only it "
    "can be mostly idle."
)


def _has_packets(table: Table) -> bool:
    return table.board.task == "schedule"


def _merit(table: Table, name: str) -> float:
    figures = table.figures[name]
    return float(-figures["lost"] if _has_packets(table) else figures["reward"])


def _best_rule(table: Table) -> str:
    return max((name for name in table.figures if name != _AGENT), key=lambda name: _merit(table, name))


def _lead(table: Table, name: str, rival: str) -> int:
    """1 if `name` is better than `rival` over the whole interval of their difference, -1 if worse, else 0."""
    paired = table.on_first(name, table.figures[name]["drops"], rival)
    low, high = paired["lost_difference_interval" if _has_packets(table) else "difference_interval"] or (0, 0)
    larger = int(low > 0) - int(high < 0)
    return -larger if _has_packets(table) else larger


def _score(table: Table, name: str) -> str:
    figures = table.figures[name]
    score, key, style = (
        (f"{100 * figures['lost']:.1f} %", "lost_difference", "+.1%")
        if _has_packets(table)
        else (f"{figures['reward']:.1f}", "difference", "+.1f")
    )
    if name == table.reference:
        return score
    return f"{score}, {with_interval(figures[key], figures[f'{key}_interval'], style).replace('%', '')}"


def _row(table: Table) -> list[str]:
    rules = [f"`{name}` {_score(table, name)}" for name in (table.reference, _best_rule(table))]
    return [table.board.network, table.board.task, str(table.entries[0].drops), *rules, _score(table, _AGENT)]


def _summary(tables: list[Table]) -> str:
    """One network's settings, and the policies that fail to help on it."""
    harmful, useless, trailing = [], [], []
    for table in tables:
        task, usual_rule, best_rule = table.board.task, table.board.rows[1].name, _best_rule(table)
        for name, words in ((usual_rule, f"`{usual_rule}` ({task})"), (_AGENT, f"the {task} agent")):
            lead = _lead(table, name, table.reference)
            if lead < 0:
                harmful.append(words)
            elif lead == 0:
                useless.append(words)
            if best_rule != table.reference and _lead(table, name, best_rule) < 0:
                trailing.append(f"{words} behind `{best_rule}`")
    findings = {
        "Worse than the plain rule": harmful,
        "No clear gain over the plain rule": useless,
        "Short of the best rule": trailing,
    }
    sentences = [f"{finding}: {', '.join(names)}." for finding, names in findings.items() if names]
    settings = {name: value for table in tables for name, value in table.board.settings.items()}
    described = "M = {}, K = {}, L = {}".format(*tables[0].size)
    described += "".join(f", `{name}={value!r}`" for name, value in settings.items())
    return f"- **{tables[0].board.network}** ({described}). {' '.join(sentences) or 'All of them help.'}"


def far_section(tables: list[Table]) -> Iterator[str]:
    yield from ("## Far from the default network", _READING)
    header = ["network", "task", "drops", "plain rule", "best rule", "agent"]
    yield markdown_table(header, [_row(table) for table in tables], len(header))
    usual_rules = {table.board.task: table.board.rows[1].name for table in tables}
    yield (
        "These findings are for each task's agent, and for its usual rule on the default network: "
        f"{', '.join(f'`{rule}` ({task})' for task, rule in usual_rules.items())}."
    )
    yield "\n".join(
        _summary(list(group)) for _, group in itertools.groupby(tables, lambda table: table.board.network)
    )
