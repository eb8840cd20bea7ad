"""Measured comparisons as pictures."""

from itertools import groupby

import numpy as np
from matplotlib.figure import Figure

from fdcf_gym.benchmark.drawing import add_legend, band, new_figure, style
from fdcf_gym.leaderboard.measuring import Table
from fdcf_gym.leaderboard.tables import best_stacks, network
from fdcf_gym.policies.catalogue import PRETRAINED

_STAGES = ("powers", "+ pilots", "+ modes", "+ links")


def stacks(tables: list[Table]) -> Figure:
    """What each decision adds to the reference's reward, with rules and with agents."""
    (table,) = tables
    figure, (axes,) = new_figure(1, 8, 4.2)
    for shift, powers, label in ((-0.2, "newton", "classical rules"), (0.2, PRETRAINED, "agents")):
        points = [table.figures[name] for name in best_stacks(table, powers)]
        ratios = [[point["ratio"], *(point["ratio_interval"] or [point["ratio"]] * 2)] for point in points]
        gain, low, high = 100 * (np.array(ratios, float).T - 1)
        places, errors = np.arange(len(points)) + shift, np.abs([gain - low, high - gain])
        axes.bar_label(axes.bar(places, gain, 0.37, yerr=errors, label=label), fmt="{:+.0f} %", padding=3)
    axes.set_xticks(range(len(_STAGES)), _STAGES)
    axes.set_ylabel(f"Reward over {table.reference} (%)")
    axes.set_title("What each decision adds: {} APs, {} + {} UEs, 95 % intervals".format(*table.size))
    axes.margins(y=0.12)
    axes.legend(loc="upper left")
    return figure


def sweep(setting: str, xlabel: str, ylabels: dict[str, str], tables: list[Table]) -> Figure:
    """A panel for each key of `ylabels`, against a setting whose values are spaced evenly."""
    figure, panels = new_figure(len(ylabels), 10, 4)
    places, ticks = range(len(tables)), [str(table.board.settings[setting]) for table in tables]
    for axes, (key, ylabel) in zip(panels, ylabels.items(), strict=True):
        for index, name in enumerate(tables[0].figures):
            points = [table.figures[name] for table in tables]
            ranges = [(point[key], *(point.get(f"{key}_interval") or (None, None))) for point in points]
            band(axes, places, ranges, name, **style(index))
        axes.set(xlabel=xlabel, ylabel=ylabel, xticks=places, xticklabels=ticks)
    add_legend(figure, panels[0])
    return figure


def duplex(tables: list[Table]) -> Figure:
    """Reward over outage, with a column for each sweep, which is the comparisons of one title."""
    titles = list(dict.fromkeys(table.board.title for table in tables))
    figure, panels = new_figure(len(titles), 11, 5.5, rows=2)
    curves = groupby(tables, lambda table: (table.board.title, table.board.settings["beamforming"]))
    for (title, beams), group in curves:
        points = list(group)
        top, bottom = panels[titles.index(title) :: len(titles)]
        values = [table.board.varied[1] for table in points]
        places, ticks = range(len(points)), ["ideal" if value is None else f"{value:g}" for value in values]
        for index, name in enumerate(dict.fromkeys(row.name for row in points[0].board.rows)):
            rows = [table.figures[name] for table in points]
            ranges = [(row["reward"], *(row["reward_interval"] or (None, None))) for row in rows]
            band(top, places, ranges, f"{name}, {beams.upper()}", **style(index))
            bottom.plot(places, [100 * row["outage"] for row in rows], **style(index))
            for axes in (top, bottom):
                axes.lines[-1].set_linestyle("--" if beams == "zf" else "-")
        top.set(xticks=places, xticklabels=ticks, ylim=(0, 160))
        bottom.set(xticks=places, xticklabels=ticks, xlabel=title)
    panels[0].set_ylabel("Reward (bit/s/Hz)")
    panels[len(titles)].set_ylabel("Outage (%)")
    add_legend(figure, panels[0])
    return figure


def reward_against_time(tables: list[Table]) -> Figure:
    """A panel for each comparison whose extra rows are its reference, a solver, stopped early."""
    figure, panels = new_figure(2, 10, 7, rows=2)
    for axes, table in zip(panels, (table for table in tables if table.board.extra), strict=False):
        solver, *others = table.board.rows
        curves = {f"{solver.name}, after more and more steps": [*table.board.extra, solver]}
        for index, (label, rows) in enumerate((curves | {row.name: [row] for row in others}).items()):
            ms, rewards = ([table.figures[row.name][key] for row in rows] for key in ("ms", "reward"))
            axes.plot(ms, rewards, label=label, **style(index))[0].set_markersize(6)
        axes.set(title=network(table), xscale="log", xlabel="Decision time (ms)", ylabel="Reward (bit/s/Hz)")
        axes.tick_params(axis="x", which="minor", labelbottom=False)  # they overlap on a short axis
    panels[0].legend(loc="lower right")
    return figure
