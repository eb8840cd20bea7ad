"""Who wins between an agent and the best classical rule, in plain words."""

from fdcf_gym.leaderboard.measuring import Table
from fdcf_gym.tasks.form import ESTIMATES


def best_classical(table: Table, agent: str) -> str:
    """Among the rules that played the agent's drops and network, and that know no more than it does."""
    own = table.figures[agent]
    rivals = [
        row.name
        for row in table.board.rows
        if (got := table.figures[row.name])["method"] == "classical"
        and got["drops"] == own["drops"]
        and not row.settings
        and (got["knows"] != ESTIMATES or own["knows"] == ESTIMATES)
    ]
    return max(rivals, key=lambda name: table.figures[name]["reward"])


def verdict(table: Table, agent: str, rule: str, names: tuple[str, str]) -> str:
    """`names` are what the sentence calls the agent and the rule."""
    got = table.on_first(agent, table.figures[agent]["drops"], rule)
    scale, times = 100 / abs(table.figures[rule]["reward"]), got["ms"] / table.figures[rule]["ms"]
    lead, ends = got["difference"], got["difference_interval"]
    if not ends or ends[0] <= 0 <= ends[1]:
        return f"{names[0]} and {names[1]} tie, and the first takes {times:.2g} times as long."
    sign, (winner, loser) = (1, names) if lead > 0 else (-1, names[::-1])
    low, high = sorted(sign * scale * end for end in ends)
    return (
        f"{winner} beats {loser} by {sign * scale * lead:.1f} % [{low:.1f}, {high:.1f}], and takes "
        f"{times**sign:.2g} times as long." + ("" if lead > 0 else " Learning has yet to win here.")
    )
