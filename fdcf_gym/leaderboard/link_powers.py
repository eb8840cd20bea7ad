"""A power for each link: the rules, the solver and the agents, and what each earns in a given time."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fdcf_gym.agents.link_power_net import LAYERS, forward
from fdcf_gym.baselines.link_powers.lbfgs import Lbfgs
from fdcf_gym.baselines.link_powers.rules import LinkPowerPolicy
from fdcf_gym.benchmark.drawing import new_figure, save_figure, style
from fdcf_gym.benchmark.tables import markdown_table, milliseconds, with_interval
from fdcf_gym.envs.settings import make_settings
from fdcf_gym.leaderboard.measuring import Table
from fdcf_gym.leaderboard.rows import Board, Row
from fdcf_gym.leaderboard.verdicts import times_as_long
from fdcf_gym.model.link_problem import LinkPowerProblem
from fdcf_gym.policies.source import Env, PolicySource
from fdcf_gym.support.types import Array

_SOLVER, _AGENT, _UNTRAINED = "lbfgs", "pretrained", "untrained"
_RULES = ("equal", "proportional", "fractional", "reliance")


def _stopped_early(steps: int, env: Env, seed: int | None) -> Lbfgs:
    policy = Lbfgs(env, seed)
    policy.steps = steps
    return policy


class _Untrained(LinkPowerPolicy):
    """The agent's network with all weights 0, which is a classical fixed-point iteration."""

    def _levels(self, problem: LinkPowerProblem) -> Array:
        layers = [lambda inputs, size=size: np.zeros((*inputs.shape[:-1], size)) for _, size in LAYERS]
        return np.asarray(problem.playable(problem.join(*forward(layers, problem))))


_STOPPED = tuple(
    Row(name, source=PolicySource(name, partial(_stopped_early, steps)))
    for steps in (1, 10, 30, 100, 300)
    for name in [f"{_SOLVER}, {steps} steps"]
)
_ROWS = (
    *map(Row, (_SOLVER, *_RULES, _AGENT)),
    Row(_UNTRAINED, source=PolicySource(_UNTRAINED, _Untrained)),
    *_STOPPED,
)


def _board(name: str, one_in: int, rows: tuple[Row, ...] = _ROWS, **settings: Any) -> Board:
    changes = dict(settings)
    scenario = make_settings("link-power", changes.pop("scenario", None), **changes).scenario
    size = scenario.num_aps, scenario.num_dl, scenario.num_ul
    return Board(f"Link powers, {name}", "link-power", rows, (size,), settings, one_in)


_FIELD = ("textbook-downlink", "textbook-full-duplex", "ngo-downlink")
_FAR_ROWS = _ROWS[: -len(_STOPPED)]
BOARDS = (
    _board("default", 3),
    *(_board(name, 3, scenario=name) for name in _FIELD),
    _board("small", 10, _FAR_ROWS, num_aps=4, num_dl=2, num_ul=2, radius_m=100),
    _board("dense", 10, _FAR_ROWS, num_aps=16, radius_m=150),
    _board("large", 30, _FAR_ROWS, num_aps=200, num_dl=50, num_ul=50),
    _board("exact", 30, (Row("max-min"), Row(_SOLVER)), scenario="ngo-downlink"),
)


def _line(table: Table, name: str) -> list[str]:
    figures = table.figures[name]
    ratio = figures["ratio"]
    return [
        f"{figures['reward']:.2f}",
        "" if ratio is None or name == _SOLVER else with_interval(ratio, figures["ratio_interval"], ".3f"),
        f"{100 * figures['outage']:.1f} %",
        milliseconds(figures["ms"]),
    ]


def _curve(table: Table) -> tuple[list[float], list[float]]:
    """The solver's times in ms and its rewards, after more and more steps."""
    points = [table.figures[name] for name in (*(row.name for row in _STOPPED), _SOLVER)]
    return [point["ms"] for point in points], [point["reward"] for point in points]


def _verdict(table: Table) -> str:
    agent, (times_ms, rewards) = table.figures[_AGENT], _curve(table)
    as_quick = np.interp(np.log(agent["ms"]), np.log(np.maximum.accumulate(times_ms)), rewards)
    when = "in that time" if agent["ms"] >= times_ms[0] else "after one step, which already takes longer"
    return (
        f"- **{table.board.network}:** the agent lies {'over' if agent['reward'] > as_quick else 'under'} "
        f"the curve. It earns {agent['reward']:.2f} ({table.figures[_UNTRAINED]['reward']:.2f} untrained), "
        f"and `{_SOLVER}` {as_quick:.2f} {when}. "
        f"The whole solver takes {times_as_long(times_ms[-1] / agent['ms'])}."
    )


def link_powers_section(tables: list[Table]) -> Iterator[str]:
    *networks, exact = tables
    yield "## Link powers"
    yield (
        f"The [link-power task](tasks/link-power.md), from the large-scale statistics alone. Ratios are to "
        f"`{_SOLVER}`, with paired 95 % intervals. `ngo-downlink` is scored by the least SE. `{_UNTRAINED}` "
        "is the agent's network with all weights 0, which is a classical fixed-point iteration. The agents' "
        "training had networks like the first four, but none like the last three: 4 APs with 2 + 2 UEs "
        "within 100 m, 16 APs within 150 m, and 200 APs with 50 + 50 UEs."
    )
    lines = []
    for table in networks:
        best_rule = max(_RULES, key=lambda name: table.figures[name]["reward"])
        usual = ("proportional", "fractional") if table is networks[0] else ()
        for place, name in enumerate(dict.fromkeys([_SOLVER, *usual, best_rule, _UNTRAINED, _AGENT])):
            network = "" if place else f"{table.board.network}, {table.entries[0].drops} drops"
            lines.append([network, f"`{name}`", *_line(table, name)])
    yield markdown_table(["network", "policy", "reward", "ratio", "outage", "ms"], lines, 2)
    solver = exact.figures[_SOLVER]
    yield (
        f"Each network shows its best quick rule. On {solver['drops']} drops of `ngo-downlink`, `{_SOLVER}` "
        f"reaches {solver['ratio']:.3f} of the exact `max-min`, which takes "
        f"{milliseconds(exact.figures['max-min']['ms'])} ms. An agent wins only if it lies over the curve of "
        "the solver that is stopped after more and more steps:"
    )
    yield "![Reward against decision time, for the link-power task](link-power-time.png)"
    yield "\n".join(_verdict(table) for table in networks[: 1 + len(_FIELD)])


def draw_link_powers(tables: list[Table], path: Path) -> None:
    figure, panels = new_figure(2, 10, 7, rows=2)
    for axes, table in zip(panels, tables[:-1], strict=False):
        axes.plot(*_curve(table), label=f"{_SOLVER}, after more and more steps", **style(0))
        for index, name in enumerate((_AGENT, _UNTRAINED, *_RULES), 1):
            figures = table.figures[name]
            (point,) = axes.plot(figures["ms"], figures["reward"], ls="", label=name, **style(index))
            point.set_markersize(7)
        axes.set(
            title=table.board.network, xscale="log", xlabel="Decision time (ms)", ylabel="Reward (bit/s/Hz)"
        )
        axes.tick_params(axis="x", which="minor", labelbottom=False)  # they overlap on a short axis
    panels[0].legend(loc="lower right")
    save_figure(figure, path)
