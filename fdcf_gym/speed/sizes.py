"""Decision time against the network's size, and its picture."""

from pathlib import Path
from statistics import median
from typing import NamedTuple

from tqdm import tqdm

from fdcf_gym.speed.timing import Subject, decisions, seconds_each
from fdcf_gym.support.types import Record
from fdcf_gym.tasks.table import LARGE_SCALE, TASKS

_UES = (5, 10, 20, 40, 70, 100)  # in each direction
_QUICK_UES = (3, 5)
_ENOUGH_S = 0.05  # for a point, in each pass
_PASSES = 4  # a shared machine's slow spells last for seconds
_SLOW_MS = 500  # such a point is timed once
_APS_PER_UE = 6.4  # as at the defaults


class Decider(NamedTuple):
    policy: str
    task: str
    settings: Record = {}  # noqa: RUF012  (never changed)
    most_ues: int = max(_UES)
    target: float | None = None  # in yardsticks, on the default network

    def subject(self, drops: int, **size: int) -> Subject:
        return decisions(self.policy, TASKS[self.task].env_id, drops, **self.settings | size)


AGENTS = {
    "power agent": Decider("pretrained", "power", target=6),
    "large-scale agent": Decider("pretrained", "power", {"view": LARGE_SCALE}),
    "pilot agent": Decider("pretrained", "pilot"),
    "mode agent": Decider("pretrained", "mode"),
    "link agent": Decider("pretrained", "link"),
    "schedule agent": Decider("pretrained", "schedule"),
}
_SOLVERS = {"newton": Decider("newton", "power"), "zf-ia": Decider("zf-ia", "power", most_ues=40)}


def scaled(ues: int) -> Record:
    return {"num_aps": round(_APS_PER_UE * ues), "num_dl": ues, "num_ul": ues}


def _median_ms(run: Subject, quick: bool) -> float:
    each_s = [seconds_each(run)]
    while not quick and sum(each_s) < _ENOUGH_S:
        each_s.append(seconds_each(run))
    return 1e3 * median(each_s)


def decision_ms(quick: bool) -> dict[str, dict[int, float]]:
    """For each decider, by the number of UEs in a direction: the least of a few passes' medians."""
    deciders = AGENTS | _SOLVERS
    times: dict[str, dict[int, float]] = {name: {} for name in deciders}
    for name in tqdm([*deciders] * (1 if quick else _PASSES), "sizes", leave=False):
        for ues in (ues for ues in (_QUICK_UES if quick else _UES) if ues <= deciders[name].most_ues):
            best_ms = times[name].get(ues)
            if best_ms is None or best_ms < _SLOW_MS:
                now_ms = _median_ms(deciders[name].subject(1 if quick else 3, **scaled(ues)), quick)
                times[name][ues] = min(now_ms, best_ms or now_ms)
    return times


def draw_decision_times(times: dict[str, dict[int, float]], path: Path) -> None:
    from fdcf_gym.benchmark.drawing import new_figure, save_figure, style

    figure, (axes,) = new_figure(1, 7.5, 4.2)
    for index, (name, by_size) in enumerate(times.items()):
        line = "-" if name in AGENTS else "--"
        axes.loglog(list(by_size), list(by_size.values()), linestyle=line, label=name, **style(index))
    sizes = sorted({ues for by_size in times.values() for ues in by_size})
    axes.set_xticks(sizes, [f"{ues}\n{scaled(ues)['num_aps']}" for ues in sizes])
    axes.set_xticks([], minor=True)
    axes.yaxis.set_major_formatter("{x:,g}")
    axes.set(xlabel="UEs in each direction, and APs", ylabel="Time for one decision (ms)")
    figure.legend(loc="outside right upper")
    save_figure(figure, path)
