"""What modes and links still gain when the interference between APs is cancelled."""

from collections.abc import Iterator
from pathlib import Path

from fdcf_gym.benchmark.drawing import band, new_figure, save_figure, style
from fdcf_gym.leaderboard.measuring import Table

_QUOTED_DB = 20


def _db(table: Table) -> float:
    return table.entries[0].settings.scenario.ap_cancellation_db


def cancellation_section(tables: list[Table]) -> Iterator[str]:
    none, some = tables[0], min(tables, key=lambda table: abs(_db(table) - _QUOTED_DB))
    gains = {
        name: [table.figures[name]["difference"] for table in (none, some)]
        for name in none.figures
        if name != none.reference
    }
    listed = "; ".join(f"{name}, from {before:.1f} to {after:.1f}" for name, (before, after) in gains.items())
    is_gone = all(after < before / 2 for before, after in gains.values())
    on = [f"{table.figures[table.reference]['reward']:.1f}" for table in (none, some)]
    yield f"## {none.board.title}"
    yield (
        "The processor knows what its APs send, so it can subtract that from what they hear. "
        "`ap_cancellation_db` says how well; the paper has 0 dB. "
        + (f"**Most of the gain of modes and links is gone at {_db(some):g} dB.** " if is_gone else "")
        + f"From {_db(none):g} to {_db(some):g} dB, the reward with every AP and link on goes from {on[0]} "
        f"to {on[1]} bit/s/Hz, and the gains over it change like this: {listed}. "
        f"These are {none.entries[0].drops} drops with heap pilots and `newton`'s powers. "
        "The agents were trained without cancellation."
    )
    yield "![Reward against the cancellation between APs](cancellation.png)"


def draw_cancellation(tables: list[Table], path: Path) -> None:
    ticks = {_db(table): f"{_db(table):g}" for table in tables}
    draw_along_setting(tables, ticks, "Cancellation between APs (dB)", path)


def draw_along_setting(tables: list[Table], ticks: dict[float, str], setting: str, path: Path) -> None:
    """Each row's reward and its gain over the first row. `ticks` has each table's place and label."""
    figure, panels = new_figure(2, 10, 4)
    x, gain_title = list(ticks), f"Gain over {tables[0].reference}, 95 % interval"
    for index, name in enumerate(tables[0].figures):
        points = [table.figures[name] for table in tables]
        panels[0].plot(x, [point["reward"] for point in points], label=name, **style(index))
        gains = [(point["difference"], *(point["difference_interval"] or (None, None))) for point in points]
        band(panels[1], x, gains, name, **style(index))
    for axes, title in zip(panels, ("Reward", gain_title), strict=True):
        axes.set(xlabel=setting, ylabel="bit/s/Hz", title=title, xticks=x, xticklabels=list(ticks.values()))
    panels[0].legend()
    save_figure(figure, path)
