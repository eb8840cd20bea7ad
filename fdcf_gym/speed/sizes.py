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
_ENOUGH_S = 0.2  # for a point, so that a slow spell does not set its median
_APS_PER_UE = 6.4  # as at the defaults


class Decider(NamedTuple):
    policy: str
    task: str
    settings: Record = {}  # noqa: RUF012  (never changed)
    most_ues: int = max(_UES)

    def subject(self, drops: int, **size: int) -> Subject:
        return decisions(self.policy, TASKS[self.task].env_id, drops, **self.settings | size)


AGENTS = {
    "power agent": Decider("pretrained", "power"),
    "large-scale agent": Decider("pretrained", "power", {"view": LARGE_SCALE}),
    "pilot agent": Decider("pretrained", "pilot"),
    "mode agent": Decider("pretrained", "mode"),
    "link agent": Decider("pretrained", "link"),
}
_SOLVERS = {"newton": Decider("newton", "power"), "zf-ia": Decider("zf-ia", "power", most_ues=40)}


def scaled(ues: int) -> Record:
    return {"num_aps": round(_APS_PER_UE * ues), "num_dl": ues, "num_ul": ues}


def decision_ms(quick: bool) -> dict[str, dict[int, float]]:
    """For each decider, by the number of UEs in a direction."""
    times: dict[str, dict[int, float]] = {}
    for name, decider in tqdm((AGENTS | _SOLVERS).items(), "sizes", leave=False):
        times[name] = {}
        for ues in (ues for ues in (_QUICK_UES if quick else _UES) if ues <= decider.most_ues):
            run = decider.subject(1 if quick else 3, **scaled(ues))
            each_s = [seconds_each(run)]
            while not quick and sum(each_s) < _ENOUGH_S:
                each_s.append(seconds_each(run))
            times[name][ues] = 1e3 * median(each_s)
    return times


def draw_decision_times(times: dict[str, dict[int, float]], path: Path) -> None:
    from fdcf_gym.benchmark.drawing import new_figure, save_figure, style

    figure, (axes,) = new_figure(1, 7.5, 4.2)
    for index, (name, own) in enumerate(times.items()):
        line = "-" if name in AGENTS else "--"
        axes.loglog(list(own), list(own.values()), linestyle=line, label=name, **style(index))
    sizes = sorted({ues for own in times.values() for ues in own})
    axes.set_xticks(sizes, [f"{ues}\n{scaled(ues)['num_aps']}" for ues in sizes])
    axes.set_xticks([], minor=True)
    axes.yaxis.set_major_formatter("{x:,g}")
    axes.set(xlabel="UEs in each direction, and APs", ylabel="Time for one decision (ms)")
    figure.legend(loc="outside right upper")
    save_figure(figure, path)
