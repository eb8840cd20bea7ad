"""Figures for a paper: one column wide, and readable in grey, since nothing differs by colour alone."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fdcf_gym.benchmark.columns import COLUMNS
from fdcf_gym.benchmark.drawing import FONT_PT, ShownFigure, add_legend, label, new_figure, style
from fdcf_gym.benchmark.methods import Row
from fdcf_gym.benchmark.statistics import interval_of_result
from fdcf_gym.benchmark.sweep_axis import mark_sweep, numeric_places, setting_title, value_names
from fdcf_gym.support.errors import UserError, check_choice
from fdcf_gym.support.types import Record

_COLUMN_IN = 3.5
_DASHES = ("-", "--", "-.", ":")
_HATCHES = ("", "////", "....", "\\\\\\\\", "xxxx", "----", "oo", "||||")
_CDFS = {"cdf": "UE", "dl_cdf": "DL UE", "ul_cdf": "UL UE"}  # by kind: whose SE it shows


class _PaperFigure(ShownFigure):
    def savefig(self, *arguments: Any, **options: Any) -> None:
        """Embeds TrueType fonts, since publishers refuse matplotlib's default of Type 3."""
        with rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*arguments, **options)


def _column_figure() -> tuple[Figure, Axes]:
    figure, (axes,) = new_figure(1, _COLUMN_IN, 2.4, kind=_PaperFigure)
    axes.tick_params(labelsize=FONT_PT)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_fontsize(FONT_PT)
        axis.offsetText.set_fontsize(FONT_PT)
    return figure, axes


def _line_style(index: int) -> dict[str, Any]:
    return {**style(index), "linestyle": _DASHES[index % len(_DASHES)], "linewidth": 1.1}


def _draw_cdf_on(axes: Axes, sweep: Record | None, rows: list[Row], kind: str) -> None:
    shares = np.linspace(0, 1, 1001)
    for index, row in enumerate(rows):
        num_dl = row.scenario.num_dl
        ues = {"cdf": slice(None), "dl_cdf": slice(num_dl), "ul_cdf": slice(num_dl, None)}[kind]
        if not (means := row.scores["se"][..., ues].mean(1)).size:
            continue
        se = np.quantile(means, shares, method="inverted_cdf")
        name = label(f"{row.policy}, {value_names(sweep)[row.value]}" if sweep else row.policy)
        marked = slice(50 + 70 * index % 200, None, 200)  # staggered, for curves that lie on each other
        axes.plot(se, shares, drawstyle="steps-pre", label=name, markevery=marked, **_line_style(index))
    if not axes.lines:
        raise UserError(f"This network has no {_CDFS[kind]}, so {kind!r} would be empty. Plot 'cdf'.")
    axes.set(xlabel=f"Mean SE of a {_CDFS[kind]} in a drop (bit/s/Hz)", ylabel="CDF", ylim=(0, 1))


def _means_and_errors(rows: list[Row], key: str) -> tuple[Any, Any]:
    """The result of each row, and how far its interval reaches down and up. NaN is not drawn."""
    means = np.array([row.summary[key] for row in rows], float)
    intervals = (interval_of_result(key, row.scenario, row.scores, row.summary) for row in rows)
    ends = np.array([interval or (None, None) for interval in intervals], float)
    factor = 100 if COLUMNS[key].spec.endswith("%") else 1
    return factor * means, factor * np.abs(ends.T - means)


def draw_result_on(axes: Axes, about: Record, rows: list[Row], key: str) -> None:
    """One result with its 95 % intervals: lines against numbers, and bars for named values or no sweep."""
    sweep = about["sweep"]
    numbers = numeric_places(sweep) if sweep else None
    values = sweep["values"] if sweep else [None]
    place: dict[Hashable, float] = numbers or {value: index for index, value in enumerate(values)}
    policies = list(dict.fromkeys(row.policy for row in rows))
    width = 0.8 / len(policies)
    for index, policy in enumerate(policies):
        points = sorted((row for row in rows if row.policy == policy), key=lambda row: place[row.value])
        x, (means, errors) = np.array([place[row.value] for row in points]), _means_and_errors(points, key)
        if numbers:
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
    axes.set_ylabel(label(COLUMNS[key].axis.format(about["baseline"]), 34))
    if sweep:
        mark_sweep(axes, sweep, place, bool(numbers))
    else:
        axes.set_xticks([])


def draw_for_paper(about: Record, rows: list[Row], kind: str) -> Figure:
    """The figure that `Comparison.plot` gives for `kind`."""
    check_choice("kind", kind, [*_CDFS, *(key for key, column in COLUMNS.items() if column.axis)])
    figure, axes = _column_figure()
    sweep, title = about["sweep"], None
    if kind in _CDFS:
        _draw_cdf_on(axes, sweep, rows, kind)
        if sweep:
            title = setting_title(sweep["key"], "arguments" not in sweep)
    elif all(row.summary.get(kind) is None for row in rows):
        raise UserError(f"This result has no {kind!r}. {COLUMNS[kind].needs}")
    else:
        draw_result_on(axes, about, rows, kind)
    add_legend(figure, axes, title)
    return figure
