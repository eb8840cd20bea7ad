"""Who wins between an agent and the best classical rule, in plain words."""

from fdcf_gym.leaderboard.measuring import Table
from fdcf_gym.tasks.form import ESTIMATES


def best_classical(table: Table, agent: str) -> str:
    """The best rule that played the agent's drops and network, and that knows no more than the agent."""
    of_agent = table.figures[agent]
    rivals = [
        row.name
        for row in table.board.rows
        if (figures := table.figures[row.name])["method"] == "classical"
        and figures["drops"] == of_agent["drops"]
        and not row.settings
        and (figures["knows"] != ESTIMATES or of_agent["knows"] == ESTIMATES)
    ]
    return max(rivals, key=lambda name: table.figures[name]["reward"])


def times_as_long(ratio: float) -> str:
    """A ratio of two times in words, to two digits."""
    rounded = float(f"{ratio:.2g}")
    return "about as long" if rounded == 1 else f"{rounded:g} times as long"


def verdict(table: Table, agent: str, rule: str, names: tuple[str, str]) -> str:
    """A sentence that says who wins. `names` are what it calls the agent and the rule."""
    figures = table.on_first(agent, table.figures[agent]["drops"], rule)
    scale, times = 100 / abs(table.figures[rule]["reward"]), figures["ms"] / table.figures[rule]["ms"]
    lead, ends = figures["difference"], figures["difference_interval"]
    if not ends or ends[0] <= 0 <= ends[1]:
        return f"{names[0]} and {names[1]} tie, and the first takes {times_as_long(times)}."
    sign, (winner, loser) = (1, names) if lead > 0 else (-1, names[::-1])
    low, high = sorted(sign * scale * end for end in ends)
    return (
        f"{winner} beats {loser} by {sign * scale * lead:.1f} % [{low:.1f}, {high:.1f}], and takes "
        f"{times_as_long(times**sign)}." + ("" if lead > 0 else " Learning has yet to win here.")
    )
