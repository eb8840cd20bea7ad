"""The network as a picture: a map, and each UE's rate against its floor, or its queue."""

from typing import Any, Literal

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch, Rectangle
from numpy.typing import ArrayLike

from fdcf_gym.inputs.radio_map import RadioMap
from fdcf_gym.model.association import link_ratios
from fdcf_gym.model.beams import make_beams
from fdcf_gym.model.clusters import serving
from fdcf_gym.model.drop import Drop
from fdcf_gym.model.geometry import geometry_of
from fdcf_gym.model.modes import reliance
from fdcf_gym.model.objective import OUTAGE_TOLERANCE
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.state import State, coordinates, snapshot

_STRONG_RATIO = 0.01
_MAX_LABELLED_UES = 40
_MARKERS = {"AP": "s", "DL UE": "v", "UL UE": "^"}
_MODE_LOOKS: dict[str, dict[str, Any]] = {  # in the modes' order
    "AP sleeps": {"marker": "x", "color": "darkgrey", "markersize": 4},
    "AP sends": {"markerfacecolor": "white"},
    "AP listens": {"markerfacecolor": "black"},
    "AP does both": {"fillstyle": "bottom", "markerfacecoloralt": "white"},
}
_FIRST_COLOURS = (0, 1, 2, 4, 5, 6, 8, 9)  # of tab10, without the red of outage or the grey of the APs


def _pilot_colours(scenario: Scenario, pilots: Array) -> Array:
    """Each UE's RGBA colour (U, 4), by its pilot. White for a UE that has no pilot yet."""
    few = scenario.num_pilots <= len(_FIRST_COLOURS)
    palette = (
        colormaps["tab10"](_FIRST_COLOURS)
        if few
        else colormaps["turbo"](np.linspace(0, 1, scenario.num_pilots))
    )
    return np.where(pilots[:, None] < 0, 1.0, palette[pilots])


def _ue_names(scenario: Scenario) -> list[str]:
    return [f"D{k}" for k in range(scenario.num_dl)] + [f"U{k}" for k in range(scenario.num_ul)]


def link_width(ratio: ArrayLike) -> Array:
    """The line width of a link that carries this share of a UE's signal."""
    return np.asarray(0.3 + 3.5 * np.sqrt(np.minimum(ratio, 1)))


def _segments(scenario: Scenario, ues: Array, aps: Array) -> list[Array]:
    """A line for each link. One that wraps round the square has two parts, with a gap between them."""
    way = geometry_of(scenario).way(ues, aps)
    lines = []
    for ue, ap, step in zip(ues, aps, way, strict=True):
        wraps = abs(ue + step - ap) > 1e-6
        points = [ue, ue + step, complex(np.nan, np.nan), ap - step, ap] if wraps else [ue, ap]
        lines.append(coordinates(np.array(points)))
    return lines


def _signal_shares(scenario: Scenario, block: Arrays, all_on: bool = False) -> tuple[Array, Array]:
    """Each AP's part in each DL and each UL UE's signal. Without blocks, its part in the UE's gain."""
    if not scenario.has_blocks:
        dl_clusters, ul_clusters = np.split(block["clusters"], [scenario.num_dl])
        links = dl_clusters & (all_on | block["association"])
        if "link_power_w" in block and not all_on:
            links = np.sqrt(block["link_power_w"] / np.maximum(block["beta_dl"], 1e-300))
        return reliance(block["beta_dl"] * links) ** 2, reliance(block["beta_ul"] * ul_clusters) ** 2
    precoders = make_beams(scenario, block)[0] if all_on else block["precoders"].T
    dl = link_ratios(scenario, block["h_dl_est"], precoders)
    return dl, link_ratios(scenario, block["h_ul_est"], block["combiners"])


def _add_lines(axes: Axes, scenario: Scenario, lines: LineCollection) -> None:
    axes.add_collection(lines, autolim=not scenario.wraps)
    if scenario.wraps:
        corner = -scenario.side_m / 2, -scenario.side_m / 2
        lines.set_clip_path(Rectangle(corner, scenario.side_m, scenario.side_m, transform=axes.transData))


def draw_links(
    axes: Axes,
    scenario: Scenario,
    aps: Array,
    ues: Array,
    ratios: Array,
    colours: ArrayLike,
    style: Literal["-", ":"] = "-",
) -> None:
    """Draw the strong links, as wide as their share of the UE's signal. `colours` has one a UE."""
    ue, ap = np.nonzero(ratios > _STRONG_RATIO)
    segments = _segments(scenario, ues[ue], aps[ap])
    widths = link_width(ratios[ue, ap])
    lines = LineCollection(segments, colors=np.asarray(colours)[ue], linewidths=widths, alpha=0.6, zorder=1)
    lines.set_linestyle(style)
    _add_lines(axes, scenario, lines)


def _draw_radio_map(axes: Axes, radio_map: RadioMap) -> None:
    """Shade the open points by their best gain, lighter where it is greater, and the others dark."""
    best_db = 10 * np.log10(np.maximum(radio_map.gains.max(1), 1e-30))
    low_db, high_db = np.percentile(best_db[radio_map.is_open], [1, 99])
    shade = np.where(radio_map.is_open, np.interp(best_db, [low_db, high_db + 1e-3], [0.8, 1]), 0.62)
    looks: dict[str, Any] = {"cmap": "gray", "vmin": 0, "vmax": 1, "zorder": 0, "label": "radio map"}
    points = radio_map.points.reshape(radio_map.grid)
    if points.ndim == 2 and min(points.shape) > 1:
        axes.pcolormesh(points.real, points.imag, shade.reshape(points.shape), shading="nearest", **looks)
    else:
        axes.scatter(points.real, points.imag, 8, 0.9 * shade, marker="s", **looks)
    nodes, rim_m = np.append(radio_map.points, radio_map.ap_position), 2 * radio_map.spacing_m
    limits = [(part.min() - rim_m, part.max() + rim_m) for part in (nodes.real, nodes.imag)]
    axes.set(aspect="equal", xlim=limits[0], ylim=limits[1])  # steady in a video


def draw_ues(axes: Axes, scenario: Scenario, drop: Drop, colours: ArrayLike) -> list[Line2D]:
    """Draw the area's edge and the UEs, over whatever is drawn of the APs. Returns a legend's handles."""
    ues, num_dl = drop.ue_position, scenario.num_dl
    for part, kind in ((slice(num_dl), "DL UE"), (slice(num_dl, None), "UL UE")):
        looks: dict[str, Any] = {
            "marker": _MARKERS[kind],
            "edgecolors": "black",
            "linewidths": 0.6,
            "zorder": 3,
        }
        axes.scatter(ues[part].real, ues[part].imag, 70, np.asarray(colours)[part], **looks)
    if len(ues) <= _MAX_LABELLED_UES:
        for name, place in zip(_ue_names(scenario), coordinates(ues), strict=True):
            axes.annotate(name, place, (5, 4), textcoords="offset points", fontsize=7)
    if scenario.radio_map:
        _draw_radio_map(axes, scenario.radio_map)
    elif scenario.own_drops or (
        scenario.layout and sum(scenario.layout.counts.values()) == len(ues) + scenario.num_aps
    ):
        axes.set_aspect("equal", "datalim")  # nothing was dropped in the disc, so the nodes set the view
    else:
        axes.set_aspect("equal")
        side_m = scenario.side_m
        edge = Rectangle((-side_m / 2, -side_m / 2), side_m, side_m)
        area = edge if scenario.placement == "square" else Circle((0, 0), scenario.radius_m)
        area.set(fill=False, color="grey", linewidth=0.8, linestyle="--" if scenario.wrap_around else "-")
        axes.add_patch(area)
    axes.margins(0.04)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    return [
        Line2D([], [], marker=mark, color="grey", linestyle="", label=kind) for kind, mark in _MARKERS.items()
    ]


def _draw_aps(axes: Axes, aps: Array, modes: Array) -> list[Line2D]:
    common: dict[str, Any] = {
        "marker": _MARKERS["AP"],
        "color": "black",
        "markersize": 5.5,
        "markeredgewidth": 0.7,
    }
    return [
        axes.plot(*coordinates(aps[modes == mode]).T, linestyle="", label=name, zorder=2, **common | looks)[0]
        for mode, (name, looks) in enumerate(_MODE_LOOKS.items())
        if (modes == mode).any()
    ]


def _draw_links_off(axes: Axes, scenario: Scenario, block: Arrays) -> list[Line2D]:
    """Draw the links that are off, each as bold as its share of the UE's signal with all links on."""
    ue, ap = np.nonzero(~block["association"] & block["clusters"][: scenario.num_dl])
    if not len(ue):
        return []
    ratios = _signal_shares(scenario, block, all_on=True)[0][ue, ap]
    boldness = np.clip(1 + np.log10(np.maximum(ratios, 1e-12) / _STRONG_RATIO) / 3, 0, 1) ** 2
    faintest = min(0.2, 15 / len(ue))  # so that hundreds of them do not hide the map
    lines = LineCollection(
        _segments(scenario, block["dl_xy"][ue] @ [1, 1j], block["ap_xy"][ap] @ [1, 1j]),
        colors=[(1, 0, 0, faintest + 0.8 * bold) for bold in boldness],
        linewidths=0.4 + 0.7 * boldness,
        linestyles="--",
        label="link off",
        zorder=0.5,
    )
    _add_lines(axes, scenario, lines)
    return [Line2D([], [], color="red", linestyle="--", linewidth=0.9, label=f"{len(ue)} links off")]


def _draw_ways(axes: Axes, scenario: Scenario, state: State, env: int, colours: Array) -> list[Line2D]:
    """Draw each UE's way so far, and the links that the last step's handovers added."""
    drop, way = state.network.drops[env], np.array([places[env] for places in state.memory["way"]])
    steps = _segments(scenario, way[:-1].ravel(), way[1:].ravel())
    step_colours = np.tile(colours, (len(way) - 1, 1))
    _add_lines(
        axes,
        scenario,
        LineCollection(steps, colors=step_colours, linewidths=4, alpha=0.35, label="way so far", zorder=0.8),
    )
    ue, ap = np.nonzero(state.network.clusters[env] > state.memory["last_clusters"][env])
    gained = _segments(scenario, drop.ue_position[ue], drop.ap_position[ap])
    _add_lines(
        axes, scenario, LineCollection(gained, colors="red", linewidths=1.2, label="handover", zorder=1.5)
    )
    return [
        Line2D([], [], color="grey", linewidth=4, alpha=0.35, label="way so far"),
        Line2D([], [], color="red", linewidth=1.2, label="handover"),
    ]


def _draw_map(axes: Axes, state: State, env: int, drop: Drop, colours: Array) -> None:
    scenario, aps, ues = state.network.scenario, drop.ap_position, drop.ue_position
    if not np.isfinite(np.concatenate([aps, ues])).all():
        axes.text(0.5, 0.5, "Your own drops hold no positions", ha="center", transform=axes.transAxes)
        axes.set_axis_off()
        return
    notes, played = [], state.played
    shown = "Strong links" if state.network.chosen_clusters is None else "Clusters"
    if played:
        block, dl = snapshot(state, env), scenario.num_dl
        notes, shares = (
            _draw_links_off(axes, scenario, block),
            np.concatenate(_signal_shares(scenario, block)),
        )
        if played.clusters is not None:  # each of whose links is drawn, however weak
            shares = np.maximum(
                shares, 1.01 * _STRONG_RATIO * serving(scenario, block["clusters"], block["association"])
            )
        draw_links(axes, scenario, aps, ues[:dl], shares[:dl], colours[:dl])
        draw_links(axes, scenario, aps, ues[dl:], shares[dl:], colours[dl:], ":")
    if "way" in state.memory and played:
        notes += _draw_ways(axes, scenario, state, env, colours)
    handles = _draw_aps(axes, aps, (played or state.network).modes[env])
    handles += [handle for handle in draw_ues(axes, scenario, drop, colours) if handle.get_label() != "AP"]
    # Beside the map, where it hides no AP.
    axes.legend(handles=handles + notes, loc="upper left", bbox_to_anchor=(1, 1), fontsize=8, frameon=False)
    silent = ", or white if silent" if scenario.has_traffic else ""
    axes.set_title(f"Colour: pilot{silent}. {shown}: DL solid, UL dotted", fontsize=10)


def _draw_rates(axes: Axes, scenario: Scenario, rate: Array | None, colours: Array) -> None:
    places = np.arange(scenario.num_ues)
    axes.axhline(scenario.min_rate, color="red", linestyle="--", linewidth=1, label="floor")
    if rate is None:
        axes.set_title("No block played yet", fontsize=10)
    else:
        short = rate < scenario.min_rate - OUTAGE_TOLERANCE
        axes.bar(places, rate, color=colours)
        axes.plot(
            places[short], np.full(short.sum(), scenario.min_rate), "rx", markersize=8, label="in outage"
        )
        axes.set_title(
            f"Sum SE {scenario.prelog * rate.sum():.1f} bit/s/Hz, {short.sum()} in outage", fontsize=10
        )
    if len(places) <= _MAX_LABELLED_UES:
        axes.set_xticks(places, _ue_names(scenario), fontsize=7, rotation=90)
    highest = max(1.2 * scenario.min_rate, 1 if rate is None else 1.15 * rate.max(), 0.1)
    top = 2 ** np.ceil(np.log2(highest))  # a power of two, so that it seldom changes in a video
    axes.set(xlabel="UE (DL, then UL)", ylabel="Rate (bit/s/Hz)", xlim=(-1, len(places)), ylim=(0, top))
    axes.legend(loc="upper right", fontsize=8)


def _draw_queues(axes: Axes, scenario: Scenario, queue: Array, silent: Array) -> None:
    places, (ue, due) = np.arange(scenario.num_ues), np.nonzero(queue)
    shades = colormaps["RdYlBu"](np.linspace(0, 1, max(scenario.deadline_blocks, 2)))
    below = (queue.cumsum(-1) - queue)[ue, due]
    axes.bar(ue, queue[ue, due], bottom=below, color=shades[due], edgecolor="grey", linewidth=0.3)
    top = max(6.0, 1.3 * queue.sum(-1).max())  # steady in a video
    marks = axes.plot(
        places[silent], np.full(silent.sum(), -0.04 * top), "kx", label="silent in the last block"
    )
    ends = (0, "due in the next block"), (-1, f"due in {scenario.deadline_blocks} blocks")
    axes.legend(
        handles=[*(Patch(color=shades[at], label=text) for at, text in ends), *marks],
        fontsize=8,
        loc="upper right",
    )
    if len(places) <= _MAX_LABELLED_UES:
        axes.set_xticks(places, _ue_names(scenario), fontsize=7, rotation=90)
    axes.set(
        xlabel="UE (DL, then UL)", ylabel="Packets waiting", xlim=(-1, len(places)), ylim=(-0.08 * top, top)
    )
    axes.set_title("Queues before the next block", fontsize=10)


def draw_frame(figure: Figure, state: State, env: int) -> None:
    """Draw the block last played, or the new drop if there is none."""
    played = state.played
    drop = (played.drops if played else state.network.drops)[env]
    colours = _pilot_colours(state.network.scenario, (played.pilots if played else state.network.pilots)[env])
    scenario = state.network.scenario
    info = {name: values[env] for name, values in played.info.items()} if played else {}
    silent = ~info.get("scheduled", np.ones(scenario.num_ues, bool))
    colours[silent] = 1.0
    _draw_map(figure.add_axes((0.075, 0.1, 0.42, 0.84)), state, env, drop, colours)
    beside = figure.add_axes((0.665, 0.12, 0.325, 0.82))
    if scenario.has_traffic:
        _draw_queues(beside, scenario, state.memory["queue"][env], silent)
    else:
        _draw_rates(beside, scenario, info.get("rate"), colours)
