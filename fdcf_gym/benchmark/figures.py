"""Figures for a paper: one column wide, and readable in grey, since nothing differs by colour alone."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fdcf_gym.benchmark.drawing import ShownFigure, label, style
from fdcf_gym.benchmark.methods import Row
from fdcf_gym.benchmark.statistics import interval_of_result
from fdcf_gym.support.types import Record

_COLUMN_IN = 3.5
_FONT_PT = 8
_LEGEND_CHARACTERS = 44  # that fit across a column
_DASHES = ("-", "--", "-.", ":")
_HATCHES = ("", "////", "....", "\\\\\\\\", "xxxx", "----", "oo")
# By a result's key: the title of its axis, and the factor to that unit. The braces take the baseline's name.
AXES = {
    "reward": ("Reward", 1),
    "difference": ("Reward minus {}'s", 1),
    "sum_se": ("Sum SE (bit/s/Hz)", 1),
    "dl_se": ("DL sum SE (bit/s/Hz)", 1),
    "ul_se": ("UL sum SE (bit/s/Hz)", 1),
    "min_ue_se": ("Least SE (bit/s/Hz)", 1),
    "se_95_likely": ("95 %-likely SE (bit/s/Hz)", 1),
    "outage": ("Outage (% of UEs)", 100),
    "lost": ("Packets lost (%)", 100),
}


class _PaperFigure(ShownFigure):
    def savefig(self, *arguments: Any, **options: Any) -> None:
        """Embeds TrueType fonts, since publishers refuse matplotlib's default of Type 3."""
        with rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*arguments, **options)


def _column_figure() -> tuple[Figure, Axes]:
    figure = _PaperFigure(figsize=(_COLUMN_IN, 2.4), layout="constrained")
    axes = figure.subplots()
    axes.grid(alpha=0.3)
    axes.set_axisbelow(True)
    axes.tick_params(labelsize=_FONT_PT)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_fontsize(_FONT_PT)
    return figure, axes


def _add_legend(figure: Figure, axes: Axes) -> None:
    """Puts the legend above the axes, where it hides no data. The figure grows to hold it."""
    names = axes.get_legend_handles_labels()[1]
    columns = min(max(_LEGEND_CHARACTERS // (max(map(len, names)) + 5), 1), len(names))
    figure.set_figheight(figure.get_figheight() + 0.17 * -(-len(names) // columns))
    figure.legend(
        loc="outside upper center",
        ncols=columns,
        fontsize=_FONT_PT,
        frameon=False,
        columnspacing=1,
        handlelength=2.6,
    )


def _line_style(index: int) -> dict[str, Any]:
    return {**style(index), "linestyle": _DASHES[index % len(_DASHES)], "linewidth": 1.1}


def draw_cdf(rows: list[Row]) -> Figure:
    figure, axes = _column_figure()
    shares = np.linspace(0, 1, 1001)
    for index, row in enumerate(rows):
        se = np.quantile(row.scores["se"].mean(1), shares, method="inverted_cdf")
        marked = slice(50 + 70 * index % 200, None, 200)  # staggered, for curves that lie on each other
        axes.plot(
            se, shares, drawstyle="steps-pre", label=label(row.title), markevery=marked, **_line_style(index)
        )
    axes.set(xlabel="Mean SE of a UE in a drop (bit/s/Hz)", ylabel="CDF", ylim=(0, 1))
    _add_legend(figure, axes)
    return figure


def _means_and_errors(rows: list[Row], key: str) -> tuple[Any, Any]:
    """The result of each row, and how far its interval reaches down and up. NaN is not drawn."""
    means = np.array([row.summary[key] for row in rows], float)
    ends = np.array(
        [interval_of_result(key, row.scenario, row.scores, row.summary) or (None, None) for row in rows],
        float,
    )
    return AXES[key][1] * means, AXES[key][1] * np.abs(ends.T - means)


def draw_result_on(axes: Axes, about: Record, rows: list[Row], key: str) -> None:
    """One result with its 95 % intervals: lines against numbers, and bars for named values or no sweep."""
    values: list[Hashable] = about["sweep"]["values"] if about["sweep"] else [None]
    is_numeric = all(type(value) in (int, float) and np.isfinite(value) for value in values)  # type: ignore[call-overload]
    place: dict[Hashable, Any] = {value: value if is_numeric else index for index, value in enumerate(values)}
    policies = list(dict.fromkeys(row.policy for row in rows))
    width = 0.8 / len(policies)
    for index, policy in enumerate(policies):
        points = sorted((row for row in rows if row.policy == policy), key=lambda row: place[row.value])
        x, (means, errors) = np.array([place[row.value] for row in points]), _means_and_errors(points, key)
        if is_numeric:
            axes.plot(x, means, label=label(policy), **_line_style(index))
            colour = style(index)["color"]
        else:
            x, colour = x + width * (index + 0.5) - 0.4, "black"
            looks: dict[str, Any] = {
                "hatch": _HATCHES[index % len(_HATCHES)],
                "edgecolor": "black",
                "linewidth": 0.5,
            }
            axes.bar(x, means, width, label=label(policy), facecolor=(style(index)["color"], 0.45), **looks)
        axes.errorbar(x, means, errors, fmt="none", ecolor=colour, elinewidth=0.9, capsize=2)
    axes.set_ylabel(AXES[key][0].format(label(about["baseline"])))
    if not about["sweep"]:
        axes.set_xticks([])
        return
    axes.set_xlabel(about["sweep"]["key"])
    if not is_numeric or len(values) <= 10:
        names = [label(value) for value in values]
        is_crowded = not is_numeric and len(names) * max(map(len, names)) > _LEGEND_CHARACTERS
        tilt: dict[str, Any] = {"rotation": 30, "ha": "right"} if is_crowded else {}
        axes.set_xticks(list(place.values()), names, **tilt)


def draw_result(about: Record, rows: list[Row], key: str) -> Figure:
    figure, axes = _column_figure()
    draw_result_on(axes, about, rows, key)
    _add_legend(figure, axes)
    return figure
