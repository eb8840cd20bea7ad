"""What each decision adds to the whole system, and its picture."""

from pathlib import Path

from fdcf_gym.benchmark.drawing import new_figure, save_figure
from fdcf_gym.leaderboard.measuring import Table
from fdcf_gym.leaderboard.rows import STAGES, Way, stack_name

_COLOURS = ("C0", "C3")


def best_stacks(table: Table, way: Way) -> dict[str, str]:
    """For each stage, the name of the best row among those that add to the stage before."""
    chosen: tuple[str, ...] = ()
    stacks = {}
    for stage, candidates in zip(STAGES, way.candidates, strict=True):
        if way.chained and not chosen:
            chosen = candidates[:1]
            continue
        tried = [(*chosen, candidate) for candidate in candidates]
        chosen = max(tried, key=lambda stack: table.figures[stack_name(*stack)]["reward"])
        stacks[stage] = stack_name(*chosen)
    return stacks


def draw_system(table: Table, path: Path) -> None:
    figure, (axes,) = new_figure(1, 8, 4.2)
    ways = [way for way in table.board.ways if not way.chained]  # a chain plays fewer drops
    width = 0.8 / len(ways)
    for index, (way, colour) in enumerate(zip(ways, _COLOURS, strict=False)):
        for count, (stage, name) in enumerate(best_stacks(table, way).items()):
            figures = table.figures[name]
            if figures["ratio"] is None:
                continue
            x = STAGES.index(stage) + (index - (len(ways) - 1) / 2) * width
            gain, low, high = (
                100 * (r - 1)
                for r in (figures["ratio"], *(figures["ratio_interval"] or [figures["ratio"]] * 2))
            )
            label = None if count else f"{way.name} ({figures['drops']} drops)"
            axes.bar(x, gain, 0.92 * width, color=colour, label=label)
            axes.plot([x, x], [low, high], color="black", linewidth=1)
            top = x, max(high, 0)
            axes.annotate(f"{gain:+.0f} %", top, (0, 3), textcoords="offset points", ha="center", fontsize=9)
    aps, dl, ul = table.size
    axes.axhline(0, color="black", linewidth=0.8)
    axes.set_xticks(range(len(STAGES)), STAGES)
    axes.set_ylabel("Reward over the paper's scheme (%)")
    axes.set_title(f"What each decision adds: {aps} APs, {dl} + {ul} UEs, 95 % intervals")
    axes.grid(False, axis="x")
    axes.margins(y=0.12)
    axes.legend(loc="upper left")
    save_figure(figure, path)
