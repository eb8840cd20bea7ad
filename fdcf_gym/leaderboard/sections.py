"""The leaderboard's sections. Each can be measured alone, and shows itself as tables and a picture."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from matplotlib.figure import Figure

from fdcf_gym.leaderboard import boards, pictures, tables
from fdcf_gym.leaderboard.measuring import Table
from fdcf_gym.leaderboard.rows import Board
from fdcf_gym.tasks.table import TASKS


class Section(NamedTuple):
    """Comparisons, and how they are shown. With neither a table nor a picture, only the files hold them."""

    boards: Sequence[Board]
    table: Callable[[list[Table]], str] | None = None
    picture: str = ""  # the name of the file that `draw` fills
    draw: Callable[[list[Table]], Figure] | None = None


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


_REWARDS = {"reward": "Reward (bit/s/Hz)", "difference": "Gain over the first curve (bit/s/Hz)"}
_LOSSES = {"lost": "Share of packets lost", "ue_lost_p90": "The same, 90th percentile over UEs"}
_cancellation = partial(pictures.sweep, "ap_cancellation_db", "Cancellation between APs (dB)", _REWARDS)
_ap_csi = partial(pictures.sweep, "ap_csi_error_db", "Unknown share of the AP-to-AP channel (dB)", _REWARDS)
_load = partial(pictures.sweep, "dl_traffic_mbps", "Load offered to each UE (Mbit/s)", _LOSSES)
_HANDOVERS = {"reward": _REWARDS["reward"], "handovers_per_s": "Handovers of a UE per second"}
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
    "cancellation": Section(boards.CANCELLATION, None, "cancellation.png", _cancellation),
    "ap-csi": Section(
        boards.AP_CSI, partial(tables.grid, key="ratio", names=["MMSE"]), "ap-csi.png", _ap_csi
    ),
    "mmse": Section([boards.MMSE_SYSTEM], tables.stacks),
    "far": Section(boards.FAR, tables.gains),
    "objectives": Section(boards.OBJECTIVES, tables.leads),
    "others": Section(boards.OTHERS),
}
