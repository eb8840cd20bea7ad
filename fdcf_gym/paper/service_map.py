"""The paper's map of which APs serve which DL UEs, in one block."""

from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from fdcf_gym.benchmark.drawing import new_figure
from fdcf_gym.envs.picture import draw_links, draw_ues, link_width
from fdcf_gym.envs.runner import Runner
from fdcf_gym.envs.settings import Settings
from fdcf_gym.jobs.shards import Measure
from fdcf_gym.model.association import link_margins, links_on
from fdcf_gym.model.drop import draw_drop
from fdcf_gym.paper.figure import Context, save_paper_figure
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.types import Arrays

VARIED: tuple[str, ...] = ("link_rule",)
EPISODES = 1


def plan(context: Context) -> dict[str, Measure]:
    settings = context.settings("association")
    drop = draw_drop(settings.scenario, np.random.default_rng(0))
    if not settings.scenario.num_dl or not np.isfinite([*drop.ap_position, *drop.ue_position]).all():
        raise UserError(
            "The service map needs a DL UE, and with gains or channels also ap_xy, dl_xy and ul_xy."
        )
    return {"map": Measure(partial(_measure, settings), context.seeds[:1])}


def _measure(settings: Settings, seeds: range) -> Arrays:
    runner = Runner(settings, len(seeds))
    runner.reset([np.random.default_rng(seed) for seed in seeds])
    return {"seed": np.array(seeds), "ratio": runner.network.link_ratios()}


def finish(context: Context, results: dict[str, Arrays]) -> str:
    scenario, ratios = context.settings().scenario, results["map"]["ratio"][0]
    drop = draw_drop(scenario, np.random.default_rng(results["map"]["seed"][0]))
    aps, ues = drop.ap_position, drop.ue_position
    served = links_on(link_margins(scenario, ratios))
    counts = served.sum(0)

    figure, (axes,) = new_figure(1, 8, 7.2)
    draw_links(axes, scenario, aps, ues, ratios, ["crimson"] * scenario.num_dl)
    looks = {
        "cmap": colormaps["viridis"].resampled(counts.max() + 1),
        "vmin": -0.5,
        "vmax": counts.max() + 0.5,
    }
    dots = axes.scatter(aps.real, aps.imag, 50, counts, marker="s", zorder=2, **looks)
    figure.colorbar(dots, label="DL UEs served by the AP", ticks=MaxNLocator(integer=True), shrink=0.8)
    handles = draw_ues(axes, scenario, drop, ["crimson"] * scenario.num_dl + ["white"] * scenario.num_ul)
    for ratio in (0.02, 0.2, 1):
        width = link_width(ratio).item()
        handles.append(Line2D([], [], color="crimson", alpha=0.6, linewidth=width, label=f"ratio {ratio}"))
    figure.legend(handles=handles, loc="outside lower center", ncols=6)
    header = ["dl_ue", "ap", "ue_x_m", "ue_y_m", "ap_x_m", "ap_y_m", "ratio", "served", "ues_served_by_ap"]
    rows = [
        [k, m, ues[k].real, ues[k].imag, aps[m].real, aps[m].imag, ratios[k, m], int(served[k, m]), counts[m]]
        for k, m in np.ndindex(served.shape)
    ]
    save_paper_figure(context, "service-map", figure, header, rows)

    distance_m = np.abs(ues[: scenario.num_dl, None] - aps)
    strongest_m = np.take_along_axis(distance_m, ratios.argmax(1)[:, None], 1)
    return (
        f"Service map: {100 * served.mean():.0f} % of the links are on. A DL UE's strongest link is "
        f"{np.median(strongest_m):.0f} m long at the median, against {np.median(distance_m):.0f} m for all."
    )
