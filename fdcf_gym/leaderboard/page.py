"""The leaderboard as a Markdown page and a plot."""

import itertools
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from fdcf_gym.benchmark.drawing import new_figure, paired_points, save_figure
from fdcf_gym.benchmark.tables import markdown_table, milliseconds, with_interval
from fdcf_gym.leaderboard.boards import UES_PER_DIRECTION, Board
from fdcf_gym.support.machine import machine
from fdcf_gym.support.types import Record

_INTRODUCTION = """\
This page and its plot are written by `fdcf leaderboard --episodes {episodes}`; `make leaderboard` also
puts them in `docs/`. It ran on {machine}.

Within a table, every policy is scored through `env.step` on the same evaluation drops and channels.
Figures are means per block, with SE in bit/s/Hz. Differences are paired, with 95 % bootstrap intervals
over drops. "5 % UE" is the 5th percentile of a UE's SE in a block, and "ms" is the time of a block's
decisions on one thread. `pretrained` is the shipped agent; [training](training.md) says how each was
made. Read outage beside reward: the reward lets a policy give up a UE for a price, and `zf-ia` never
does while all floors can be met."""
_GROUPS = {
    "zf": ("Zero-forcing beams, as in the paper", ""),
    "mmse": (
        "MMSE beams",
        "This is another physical layer, so do not rank its rows with those above. Its combiner suppresses "
        "the APs' own downlink, which leans on the paper's assumption that the AP-to-AP channels are known "
        "exactly. The agents are the same ones as above.",
    ),
    "objectives": (
        "Other objectives",
        "Neither of these rewards has a rate floor, so outage is only for reference. Each has its own agent.",
    ),
}
_LEFT_OFF_PLOT = ("random", "max-min", "fractional")  # so far behind that they would squeeze the rest


class Table(NamedTuple):
    group: str
    board: Board
    size: dict[str, int]
    episodes: int
    policies: dict[str, Record]


def _percent(share: float) -> str:
    return f"{100 * share:.1f} %"


def _board_section(board: Board, tables: list[Table]) -> Iterator[str]:
    settings = "".join(f", `{name}={value!r}`" for name, value in board.settings)
    yield f"### {board.title}"
    yield f"Task `{board.task}`{settings}; {tables[0].episodes} drops. {board.note}"
    header = [
        "K = L",
        "policy",
        "method",
        "reward",
        f"vs `{board.baseline}`",
        "sum SE",
        "5 % UE",
        "outage",
        "ms",
    ]
    rows = []
    for table in tables:
        for name, got in sorted(table.policies.items(), key=lambda item: -item[1]["reward"]):
            lead = with_interval(got["difference"], got["difference_interval"])
            rows.append([str(table.size["num_dl"]), f"`{name}`", got["method"], f"{got['reward']:.2f}"])
            rows[-1] += [
                "" if name == board.baseline else lead,
                f"{got['sum_se']:.1f}",
                f"{got['ue_se_p5']:.2f}",
            ]
            rows[-1] += [_percent(got["outage"]), milliseconds(got["decision_ms"])]
    yield markdown_table(header, rows, 3)


def _sizes_section(tables: list[Table]) -> Iterator[str]:
    yield "## The power agent on sizes that it never trained on"
    yield f"Task `power`, `episode_blocks=1`; {tables[0].episodes} drops."
    header = [
        "APs",
        "K",
        "L",
        "`newton`",
        "`pretrained`",
        "difference",
        "share",
        "outage, `newton`",
        "outage, agent",
    ]
    rows = []
    for table in tables:
        newton, agent = table.policies.values()
        rows.append([*map(str, table.size.values()), f"{newton['reward']:.2f}", f"{agent['reward']:.2f}"])
        rows[-1].append(with_interval(agent["difference"], agent["difference_interval"]))
        rows[-1] += map(_percent, (agent["ratio"], newton["outage"], agent["outage"]))
    yield markdown_table(header, rows, 0)


def leaderboard_page(tables: list[Table], episodes: int) -> str:
    blocks = ["# Leaderboard", *_INTRODUCTION.format(episodes=episodes, machine=machine()).split("\n\n")]
    blocks.append("![Each policy's lead over the baseline](leaderboard.png)")
    for group, (title, caveat) in _GROUPS.items():
        blocks += [f"## {title}", caveat]
        for board, own in itertools.groupby(
            (t for t in tables if t.group == group), lambda table: table.board
        ):
            blocks += _board_section(board, list(own))
    blocks += _sizes_section([table for table in tables if table.group == "sizes"])
    wrapped = (
        block if block.startswith("|") else textwrap.fill(block, 110, break_on_hyphens=False)
        for block in blocks
        if block
    )
    return "\n\n".join(wrapped) + "\n"


def draw_leaderboard(tables: list[Table], path: Path) -> None:
    shown = [table for table in tables if table.group == "zf" and table.board.share_of_drops == 1]
    shown.sort(key=lambda table: table.size["num_dl"])
    rows = len(UES_PER_DIRECTION)
    figure, panels = new_figure(len(shown) // rows, 17, 6.4, rows)
    for axes, table in zip(panels, shown, strict=True):
        ranked = sorted(table.policies.items(), key=lambda item: -item[1]["reward"])
        ranked = [item for item in ranked if item[0] not in _LEFT_OFF_PLOT or "heap" in table.policies]
        names = [f"{name}\n{_percent(got['outage'])}" for name, got in ranked]
        points = [(got["difference"], got["difference_interval"]) for _, got in ranked]
        paired_points(axes, names, points, ["C3" if name == "pretrained" else "C0" for name, _ in ranked])
        axes.set_title(f"{table.board.task}, K = L = {table.size['num_dl']}", fontsize=11)
        axes.set_xlabel(f"Reward minus {table.board.baseline}'s")
    figure.suptitle(
        "Zero-forcing beams: the leading policies, with 95 % intervals. Outage is under each name."
    )
    save_figure(figure, path)
