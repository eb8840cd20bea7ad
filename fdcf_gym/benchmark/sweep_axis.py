"""The axis of a swept setting: its title in words and units, and where its values stand."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fdcf_gym.benchmark.drawing import label
from fdcf_gym.support.types import Record

_AXIS_CHARACTERS = 36  # that fit side by side along the axis of a figure one column wide
_TILTED_CHARACTERS = 4  # the room that a line of a tilted name takes
# By the end of a setting's name.
_UNITS = {"db": "dB", "dbm": "dBm", "deg": "degrees", "hz": "Hz", "m": "m", "mbit": "Mbit"}
_UNITS |= {"mbps": "Mbit/s", "mps": "m/s", "s": "s", "symbols": "symbols", "w": "W"}
_WORDS = {"ap": "AP", "aps": "APs", "csi": "CSI", "dl": "DL", "ul": "UL", "num": "number of"}
# The words and the unit of each setting whose name does not spell them out.
_TITLES = {
    "num_dl": ("number of DL UEs", ""),
    "num_ul": ("number of UL UEs", ""),
    "coherence_symbols": ("length of a block", "symbols"),
    "noise_dbm": ("noise power", "dBm"),
    "residual_si_db": ("residual self-interference", "dB"),
    "ap_cancellation_db": ("cancellation between APs", "dB"),
    "ap_csi_error_db": ("error of the CSI between APs", "dB"),
    "rician_k_db": ("Rician factor of self-interference", "dB"),
    "min_rate": ("rate floor", "bit/s/Hz"),
    "qos_penalty": ("penalty under the rate floor", "per bit/s/Hz"),
    "step_s": ("time between blocks", "s"),
    "carrier_hz": ("carrier frequency", "Hz"),
    "watt_price": ("price of consumption", "per W"),
    "antenna_w": ("consumption of an antenna", "W"),
    "ap_fixed_w": ("fixed consumption of an AP", "W"),
    "fronthaul_w_per_gbps": ("fronthaul consumption", "W per Gbit/s"),
    "packet_mbit": ("packet size", "Mbit"),
    "side_m": ("side of the square", "m"),
    "bound_blocks": ("blocks sampled for the bound", ""),
    "episode_blocks": ("blocks in an episode", ""),
}


def _words_and_unit(setting: str) -> tuple[str, str]:
    if setting in _TITLES:
        return _TITLES[setting]
    words = setting.split("_")
    unit = _UNITS[words.pop()] if words[-1] in _UNITS else ""
    return " ".join(_WORDS.get(word, word) for word in words), unit


def setting_title(key: str, with_unit: bool) -> str:
    """A sweep's setting, or several joined by "+", in words: "Noise power (dBm)" for `noise_dbm`."""
    titles = (_words_and_unit(setting.strip()) for setting in key.split("+"))
    text = " = ".join(f"{words} ({unit})" if unit and with_unit else words for words, unit in titles)
    return label(text[:1].upper() + text[1:], 44)


def value_names(sweep: Record) -> dict[Hashable, str]:
    """Each value as a figure shows it: a float has the fewest digits, from four, that tell all apart."""
    for digits in range(4, 18):
        names = {
            value: f"{float(f'{value:.{digits}g}'):.{max(digits, 6)}g}"
            if isinstance(value, float)
            else str(value)
            for value in sweep["values"]
        }
        if len(set(names.values())) == len(names):
            break
    return names


def _are_distinct_numbers(values: Sequence[Any]) -> bool:
    are_numbers = all(type(value) in (int, float) and np.isfinite(value) for value in values)
    return are_numbers and len(set(values)) == len(values)


def numeric_places(sweep: Record) -> dict[Hashable, float] | None:
    """Each value's number: itself, or what it labels. None for values that lie on no scale."""
    for numbers in (sweep["values"], sweep.get("arguments")):
        if numbers and _are_distinct_numbers(numbers):
            return dict(zip(sweep["values"], numbers, strict=True))
    return None


def mark_sweep(axes: Axes, sweep: Record, places: dict[Hashable, float], is_numeric: bool) -> None:
    """Titles the x axis, and ticks the values. Numbers that would collide give way to round ones."""
    names = [label(name, 20) for name in value_names(sweep).values()]
    ticks = list(places.values())
    left, right = axes.get_xlim()
    room = _AXIS_CHARACTERS * np.diff(sorted(ticks)).min(initial=right - left) / (right - left)
    has_words = not _are_distinct_numbers(sweep["values"])
    with_unit = "arguments" not in sweep  # a user's labels may be in any unit
    if max(map(len, names)) < room:
        axes.set_xticks(ticks, names)
    elif has_words and room >= _TILTED_CHARACTERS * max(len(name.splitlines()) for name in names):
        axes.set_xticks(ticks, names, rotation=30, ha="right", rotation_mode="anchor")
    elif not is_numeric:
        axes.set_xticks(ticks, names, rotation=90)
    else:
        axes.locator_params("x", nbins=5, integer=all(isinstance(tick, int) for tick in ticks))
        with_unit |= has_words
    axes.set_xlabel(setting_title(sweep["key"], with_unit))
