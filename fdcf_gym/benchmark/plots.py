"""A comparison's overview plot."""

import numpy as np
from matplotlib.figure import Figure

from fdcf_gym.benchmark.columns import COLUMNS, GIVEN_DROPS_NOTE, failure_key, parts_in, what_was_played
from fdcf_gym.benchmark.drawing import add_legend, label, new_figure, paired_points, style
from fdcf_gym.benchmark.figures import draw_result_on
from fdcf_gym.benchmark.methods import Row
from fdcf_gym.support.types import Record


def _title(about: Record) -> str:
    title = f"{what_was_played(about)} at each value" if about["sweep"] else what_was_played(about)
    return f"{title}. {GIVEN_DROPS_NOTE}" if "distinct_drops" in about else title


def _added_panels(rows: list[Row]) -> list[str]:
    return [key for part in parts_in(rows[0].summary) for key in part.plotted]


def draw_comparison(about: Record, rows: list[Row]) -> Figure:
    names = [label(row.policy) for row in rows]
    colours = [style(index)["color"] for index in range(len(rows))]
    row_in = 0.17 * (1 + max(len(name.splitlines()) for name in names))
    failure, places = failure_key(rows[0].summary), range(len(rows))
    barred = [failure, *_added_panels(rows)]
    figure, (rewards, *panels, spread) = new_figure(2 + len(barred), 13, max(4.2, row_in * len(rows)))
    figure.suptitle(_title(about))
    key = "reward" if rows[0].summary["difference"] is None else "difference"  # None if the baseline failed
    paired_points(
        rewards, names, [(row.summary[key], row.summary[f"{key}_interval"]) for row in rows], colours
    )
    rewards.set_xlabel(label(f"{COLUMNS[key].axis.format(about['baseline'])}, with 95 % interval", 50))

    for axes, key in zip(panels, barred, strict=True):
        factor, spec = (100, "%.1f") if key == failure else (1, f"%{COLUMNS[key].spec}")
        bars = axes.barh(places, [factor * (row.summary[key] or 0) for row in rows], 0.6, color=colours)
        axes.bar_label(bars, fmt=spec, padding=2)
        axes.margins(x=0.2)
        axes.set(xlabel=COLUMNS[key].axis, yticks=places, yticklabels=[], ylim=rewards.get_ylim())

    shares = np.linspace(0, 1, 401)
    for row, name, colour in zip(rows, names, colours, strict=True):
        spread.plot(np.quantile(row.scores["se"], shares), shares, color=colour, label=name)
    floors = {row.scenario.min_rate * row.scenario.prelog for row in rows}
    if failure == "outage" and len(floors) == 1:
        spread.axvline(floors.pop(), color="grey", linestyle=":", label="rate floor")
    spread.set(xlabel="SE of a UE in a block (bit/s/Hz)", ylabel="Share of UEs at or under it", ylim=(0, 1))
    add_legend(figure, spread)
    return figure


def draw_sweep(about: Record, rows: list[Row]) -> Figure:
    keys = ["reward", "sum_se", failure_key(rows[0].summary), *_added_panels(rows)]
    figure, panels = new_figure(len(keys), 13, 4.2)
    figure.suptitle(_title(about))
    for axes, key in zip(panels, keys, strict=True):
        draw_result_on(axes, about, rows, key)
        axes.set_ylabel(f"{axes.get_ylabel()}, with 95 % interval")
    add_legend(figure, panels[0])
    return figure
