"""The schedule task on the leaderboard: lost packets, and their picture against the offered load."""

from collections.abc import Iterator
from pathlib import Path

from fdcf_gym.benchmark.drawing import new_figure, save_figure, style
from fdcf_gym.benchmark.tables import markdown_table, milliseconds, with_interval
from fdcf_gym.leaderboard.measuring import Table
from fdcf_gym.leaderboard.verdicts import times_as_long

_AGENT = "pretrained"


def _mbps(table: Table) -> float:
    return table.entries[0].settings.scenario.dl_traffic_mbps


def _network(table: Table) -> str:
    return f"K = L = {table.size[1]}, {_mbps(table):g} Mbit/s"


def _verdict(table: Table) -> str:
    rule = min(
        (name for name in table.figures if name != _AGENT), key=lambda name: table.figures[name]["lost"]
    )
    figures, ruled = table.on_first(_AGENT, table.figures[_AGENT]["drops"], rule), table.figures[rule]
    ends, time = figures["lost_difference_interval"], f"takes {times_as_long(figures['ms'] / ruled['ms'])}"
    if not ends:
        return (
            f"Too few drops differ to tell whether `{_AGENT}` loses fewer packets than the best rule, "
            f"`{rule}`. It {time}."
        )
    if ends[0] <= 0 <= ends[1]:
        return f"`{_AGENT}` ties with the best rule, `{rule}`, and {time}."
    low, high = sorted(abs(100 * end / ruled["lost"]) for end in ends)
    percent = abs(100 * figures["lost_difference"] / ruled["lost"])
    return (
        f"`{_AGENT}` loses {percent:.1f} % [{low:.1f}, {high:.1f}] "
        f"{'fewer' if ends[1] < 0 else 'more'} packets than the best rule, `{rule}`, and {time}."
    )


def traffic_section(tables: list[Table], loads: list[Table]) -> Iterator[str]:
    first = tables[0]
    yield f"## {first.board.title}"
    yield (
        "In the [schedule task](tasks/schedule.md), packets must arrive within 0.1 s. The table shows the "
        'share that is lost, in percent, with its 95 % interval. "90 % UE" is the 90th percentile of that '
        "share over the UEs, which shows how the weak ones fare. Powers are `newton`'s, and each drop plays "
        "100 blocks. The agent learnt corrections to `triage`, whose constants were tuned on other drops."
    )
    header = [f"policy, on {first.entries[0].drops} drops"]
    rows = {name: [f"`{name}`"] for name in first.figures}
    for table in tables:
        header += [f"lost, {_network(table)}", "90 % UE", "ms"]
        for name, figures in table.figures.items():
            lost = with_interval(figures["lost"], figures["lost_interval"], ".1%").replace("%", "")
            rows[name] += [lost, f"{100 * figures['ue_lost_p90']:.0f}", milliseconds(figures["ms"])]
    yield markdown_table(header, list(rows.values()))
    yield "\n".join(f"- **{_network(table)}:** {_verdict(table)}" for table in tables)
    yield f"The picture has {loads[0].entries[0].drops} drops at each load, with K = L = {loads[0].size[1]}."
    yield "![Lost packets against the offered load](load.png)"


def draw_loads(tables: list[Table], path: Path) -> None:
    figure, panels = new_figure(2, 10, 4)
    x = [_mbps(table) for table in tables]
    for index, name in enumerate(tables[0].figures):
        for axes, key in zip(panels, ("lost", "ue_lost_p90"), strict=True):
            axes.plot(x, [100 * table.figures[name][key] for table in tables], label=name, **style(index))
    for axes, title in zip(panels, ("All UEs", "The 90th percentile over UEs"), strict=True):
        axes.set(
            xlabel="Load offered to each UE (Mbit/s)", ylabel="Packets lost (%)", title=title, ylim=(0, None)
        )
    panels[0].legend()
    save_figure(figure, path)
