"""The leaderboard's sections. Each can be measured alone, and shows itself as tables and a picture."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from matplotlib.figure import Figure

from fdcf_gym.leaderboard import boards, duplex, pictures, tables
from fdcf_gym.leaderboard.measuring import Table
from fdcf_gym.leaderboard.rows import Board
from fdcf_gym.tasks.table import TASKS

_DUPLEX_PAGE = "full-duplex.md"


class Section(NamedTuple):
    """Comparisons, and how they are shown. With neither a table nor a picture, only the files hold them."""

    boards: Sequence[Board]
    table: Callable[[list[Table]], str] | None = None
    picture: str = ""  # the name of the file that `draw` fills
    draw: Callable[[list[Table]], Figure] | None = None
    page: str = "leaderboard.md"  # the file that holds its markers
    caption: str = ""  # of the picture, where it is not the first board's title


def _decision(measured: list[Table]) -> str:
    largest = max(measured, key=lambda table: table.size)
    return tables.listing(largest, ("knows", "ratio", "outage", "ms"))


def _modes(measured: list[Table]) -> str:
    varied = [table for table in measured if table.board.settings]
    return f"{_decision(measured)}\n\n{tables.grid(varied, 'reward', ('strongest', 'greedy', 'pretrained'))}"


def _handovers(measured: list[Table]) -> str:
    usual_mps = TASKS["cluster"].defaults["speed_mps"]
    usual = max(measured, key=lambda table: table.board.settings["speed_mps"] == usual_mps)
    return tables.listing(usual, ("reward", "difference", "outage", "handovers_per_s", "ms"))


_LOSSES = {"lost": "Share of packets lost", "ue_lost_p90": "The same, 90th percentile over UEs"}
_load = partial(pictures.sweep, "dl_traffic_mbps", "Load offered to each UE (Mbit/s)", _LOSSES)
_HANDOVERS = {"reward": "Reward (bit/s/Hz)", "handovers_per_s": "Handovers of a UE per second"}
_speed = partial(pictures.sweep, "speed_mps", "Speed of the UEs (m/s)", _HANDOVERS)
_link_powers = partial(
    tables.grid, key="ratio", names=("fractional", "reliance", "fixed-point", "pretrained")
)

SECTIONS = {
    "challenges": Section(boards.CHALLENGES, tables.challenges),
    "system": Section([boards.SYSTEM], tables.stacks, "leaderboard.png", pictures.stacks),
    "powers": Section([boards.POWERS], _decision),
    "pilots": Section([boards.PILOTS], _decision),
    "modes": Section(boards.MODES, _modes),
    "links": Section([boards.LINKS], _decision),
    "link-powers": Section(
        boards.LINK_POWERS, _link_powers, "link-power-time.png", pictures.reward_against_time
    ),
    "handovers": Section(boards.HANDOVERS, _handovers, "handovers.png", _speed),
    "schedules": Section(boards.SCHEDULES, lambda measured: tables.listing(measured[0], ("lost", "ms"))),
    "load": Section(boards.LOADS, None, "load.png", _load),
    "mmse": Section([boards.MMSE_SYSTEM], tables.stacks),
    "far": Section(boards.FAR, tables.gains),
    "objectives": Section(boards.OBJECTIVES, tables.leads),
    "others": Section(boards.OTHERS),
    "duplex": Section(
        duplex.SWEEPS,
        tables.sweep_ends,
        "full-duplex.png",
        pictures.duplex,
        _DUPLEX_PAGE,
        "Reward and outage",
    ),
    "duplex-objectives": Section(duplex.OBJECTIVES, tables.duplex, page=_DUPLEX_PAGE),
}
