"""The comparisons of full duplex, half duplex and half-duplex APs, each under its best classical rules."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from fdcf_gym.leaderboard.rows import Board, Row, size_of
from fdcf_gym.support.types import Record

# The APs do not disturb each other in half duplex, so it is played once for all values of these settings.
_HALF: Record = {"duplex": "half", "ap_cancellation_db": 0.0, "ap_csi_error_db": None}


def _tries(
    name: str, policy: str, pilots: Sequence[int], *rules: str, batch: int = 1, **design: Any
) -> Iterator[Row]:
    """A row for each number of pilots and each of `rules`, which are written as "modes+links"."""
    for count in pilots:
        for modes, links in (each.split("+") for each in rules):
            chosen = {"num_pilots": count, "pilot_rule": "overlap", "mode_rule": modes, "link_rule": links}
            yield Row(policy, name, design | chosen, batch=batch)


def _default_network(title: str, beams: str, settings: Record) -> Board:
    links = "greedy" if beams == "zf" else "all"  # under MMSE, `greedy` leaves all links on
    rules = dict.fromkeys(("both+all", f"both+{links}", f"greedy+{links}"))
    one_way = f"greedy+{links}", *["strongest+all"] * ("objective" in settings)  # `greedy` aims at the sum
    tries = partial(_tries, batch=30)
    played = (
        *tries("half duplex", "newton", (10, 15, 20), *rules, **_HALF),
        *tries("full duplex", "newton", (5, 8, 10), *rules),
        *tries("half-duplex APs", "newton", (5, 8, 10), *one_way, ap_duplex="half"),
    )
    all_on = tuple(tries("all on", "newton", (5, 8, 10), "both+all"))
    return Board(title, "power", played, (size_of("power"),), settings | {"beamforming": beams}, 10, all_on)


def _textbook(title: str, task: str, policy: str, objective: str) -> Board:
    settings = {"scenario": "textbook-full-duplex", "objective": objective}
    played = (
        *_tries("half duplex", policy, (10, 20), "both+all", **_HALF),
        *_tries("full duplex", policy, (10,), "both+all", "greedy+all"),
        *_tries("half-duplex APs", policy, (10,), "greedy+all", "strongest+all", ap_duplex="half"),
    )
    all_on = tuple(_tries("all on", policy, (10,), "both+all"))
    return Board(title, task, played, (size_of(task, "textbook-full-duplex"),), settings, 38, all_on)


_SWEEPS: dict[str, list[Record]] = {  # by the axis's label; each point's first setting is the one that varies
    "Cancellation (dB)": [{"ap_cancellation_db": db} for db in (0.0, 10.0, 20.0, 30.0)],
    "Unknown share of G (dB)": [{"ap_csi_error_db": db} for db in (None, -20, -10, 0)],
    "Bits, with 30 dB cancelled": [{"adc_bits": n, "ap_cancellation_db": 30.0} for n in (None, 4, 2, 1)],
    "Speed (m/s), with 1 ms of delay": [
        {"speed_mps": mps, "csi_delay_s": 0.001 * (mps > 0)} for mps in (0.0, 3.0, 10.0, 20.0)
    ],
}
SWEEPS = tuple(
    _default_network(title, beams, point)
    for title, points in _SWEEPS.items()
    for beams in ("mmse", "zf")
    for point in points
)
OBJECTIVES = (
    _default_network("default, least SE, MMSE", "mmse", {"objective": "min"}),
    _default_network("default, least SE, ZF", "zf", {"objective": "min"}),
    *(
        _textbook(f"textbook, {words} SE, `{task}`", task, policy, objective)
        for objective, words in (("sum", "sum"), ("min", "least"))
        for task, policy in (("power", "newton"), ("link-power", "lbfgs"))
    ),
)
