"""Matplotlib helpers for the plots of all commands. They need no display."""

import io
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypedDict, Unpack

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fdcf_gym.benchmark.tables import printable
from fdcf_gym.support.files import write_atomically

_MARKERS = "osD^vP*X<>h"
_LINE_CHARACTERS = 40
FONT_PT = 8


class Style(TypedDict):
    color: str
    marker: str
    markersize: int


class ShownFigure(Figure):
    def _repr_png_(self) -> bytes:
        """The figure as a PNG, which a notebook shows whether or not pyplot has been loaded."""
        return _image(self, "png")


@contextmanager
def _missing_glyphs_ignored() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _image(figure: Figure, kind: str) -> bytes:
    with _missing_glyphs_ignored():
        figure.savefig(content := io.BytesIO(), format=kind, dpi=120)
    return content.getvalue()


def new_figure(
    columns: int, width_in: float, height_in: float, rows: int = 1, kind: type[Figure] = ShownFigure
) -> tuple[Figure, list[Axes]]:
    figure = kind(figsize=(width_in, height_in), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in panels:
        axes.grid(alpha=0.3)
        axes.set_axisbelow(True)
    return figure, panels


def style(index: int) -> Style:
    return {"color": f"C{index % 10}", "marker": _MARKERS[index % len(_MARKERS)], "markersize": 4}


def label(name: object, width: int = _LINE_CHARACTERS) -> str:
    """A user's name as matplotlib will show it: whole, not as mathematics, and not hidden from a legend."""
    text = textwrap.fill(printable(name), width)
    return (" " if text[:1] in ("", "_") else "") + text.replace("$", r"\$")


def add_legend(figure: Figure, axes: Axes, title: str | None = None) -> None:
    """Names the curves of `axes` outside it, in as few rows as fit. The figure grows to hold them."""
    handles, names = axes.get_legend_handles_labels()
    for rows in range(1, len(names) + 1):
        legend = figure.legend(
            handles,
            names,
            loc="outside lower center" if figure.get_suptitle() else "outside upper center",
            ncols=-(-len(names) // rows),
            title=title,
            fontsize=FONT_PT,
            title_fontsize=FONT_PT,
            frameon=False,
            columnspacing=1,
            handlelength=2.6,
            handletextpad=0.5,
            labelspacing=0.3,
        )
        with _missing_glyphs_ignored():
            box = legend.get_window_extent()
        if box.width <= figure.bbox.width or rows == len(names):
            figure.set_figheight(figure.get_figheight() + box.height / figure.dpi)
            return
        legend.remove()


def band(
    axes: Axes, x: Sequence[float], rows: Sequence[Sequence[float | None]], name: str, **looks: Unpack[Style]
) -> None:
    """Draws a line with its interval shaded, from rows of (mean, low, high)."""
    mean, low, high = (
        [float("nan") if value is None else value for value in column] for column in zip(*rows, strict=True)
    )
    axes.plot(x, mean, label=name, **looks)
    axes.fill_between(x, low, high, color=looks["color"], alpha=0.15, linewidth=0)


def paired_points(
    axes: Axes, names: list[str], points: list[tuple[float, list[float] | None]], colours: list[str]
) -> None:
    """Draws a point with its interval for each name, top down, from (mean, interval or None)."""
    for place, ((mean, interval), colour) in enumerate(zip(points, colours, strict=True)):
        axes.plot(interval or [], [place] * len(interval or []), color=colour, linewidth=2)
        axes.plot(mean, place, "o", color=colour)
        axes.annotate(
            f"{mean:+.2f}", (mean, place), (0, 5), textcoords="offset points", ha="center", fontsize=FONT_PT
        )
    axes.axvline(0, color="grey", linewidth=0.8)
    axes.margins(x=0.1)
    axes.set(yticks=range(len(names)), yticklabels=names, ylim=(len(names) - 0.4, -0.7))


def save_figure(figure: Figure, *paths: Path) -> None:
    for path in paths:
        write_atomically(path, _image(figure, path.suffix[1:]))
