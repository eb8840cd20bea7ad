"""`fdcf speed`: each line of its table."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from typing import NamedTuple

from tqdm import tqdm

from fdcf_gym.benchmark.scoring import score
from fdcf_gym.benchmark.tables import markdown_table
from fdcf_gym.envs.settings import make_settings
from fdcf_gym.jobs.folder import claim, is_used
from fdcf_gym.jobs.shards import evaluation_seeds, without_failures
from fdcf_gym.policies.lookup import find_policy
from fdcf_gym.speed.processes import first_step_s, peaks_mb
from fdcf_gym.speed.sizes import AGENTS, decision_ms, draw_decision_times, scaled
from fdcf_gym.speed.timing import (
    Subject,
    decisions,
    in_yardsticks,
    repeats,
    seconds_each,
    steps,
    team_steps,
)
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.files import write_atomically
from fdcf_gym.support.machine import machine
from fdcf_gym.support.types import Array, Arrays, Record
from fdcf_gym.tasks.table import LARGE_SCALE, TASKS

Line = tuple[str, str, str]  # what, measured, target

_POWER, _PILOT, _MODE, _LINK = (TASKS[name].env_id for name in ("power", "pilot", "mode", "link"))
_SCHEDULE, _LINK_POWER = TASKS["schedule"].env_id, TASKS["link-power"].env_id
_CLUSTER = TASKS["cluster"].env_id
_LARGE = scaled(100)
_CORRELATED: Record = {"num_aps": 100, "antennas_per_ap": 4, "num_dl": 0, "num_ul": 40, "duplex": "simplex"}
_CORRELATED |= {"beamforming": "mmse", "angular_spread_deg": 15}


def _conjugates(scenario: object, known: Arrays) -> tuple[Array, Array]:
    """A beam function that takes next to no time itself."""
    return known["h_dl_est"].conj().T, known["h_ul_est"].conj()


class _Timed(NamedTuple):
    make: Callable[[], Subject]
    target: float | None = None


def _with_pettingzoo(name: str, make: Callable[[], Subject], target: float) -> dict[str, _Timed]:
    return {name: _Timed(make, target)} if find_spec("pettingzoo") else {}


_TIMED = {
    "power step, one environment": _Timed(partial(steps, _POWER, 8), 1),
    "power step, 64 environments": _Timed(partial(steps, _POWER, 1, 64), 0.4),
    "the same, on one thread": _Timed(partial(steps, _POWER, 1, 64, num_threads=1)),
    "power step, moving users": _Timed(partial(steps, _POWER, 4, speed_mps=3.0), 2),
    "pilot episode, one environment": _Timed(partial(steps, _PILOT, 60), 2.8),
    "pilot episode, 64 environments": _Timed(partial(steps, _PILOT, 3, 64), 1.3),
    "mode episode, 64 environments": _Timed(partial(steps, _MODE, 2, 64), 2.5),
    "link step, 64 environments": _Timed(partial(steps, _LINK, 1, 64), 2.5),
    "power step, own objective": _Timed(partial(steps, _POWER, 8, objective=lambda info: info["sum_se"])),
    "power step, own beams": _Timed(partial(steps, _POWER, 4, beamforming=_conjugates), 4),
    "correlated step: 400 antennas, 40 UEs, MMSE": _Timed(
        partial(repeats, _POWER, 10, reset=False, **_CORRELATED), 10
    ),
    "correlated reset": _Timed(partial(repeats, _POWER, 3, step=False, **_CORRELATED), 120),
    "`ngo-uplink`, a reset and a step": _Timed(partial(repeats, _POWER, 10, scenario="ngo-uplink"), 10),
    "`textbook-uplink` with `local-mr`, likewise": _Timed(
        partial(repeats, _POWER, 1, scenario="textbook-uplink", beamforming="local-mr"), 200
    ),
    "`textbook-uplink`, likewise": _Timed(partial(repeats, _POWER, 1, scenario="textbook-uplink"), 2000),
    "the same, with `dcc` clusters and `local-partial-mmse`": _Timed(
        partial(
            repeats,
            _POWER,
            1,
            scenario="textbook-uplink",
            cluster_rule="dcc",
            beamforming="local-partial-mmse",
        ),
        900,
    ),
    "link-power, a reset and a step": _Timed(partial(repeats, _LINK_POWER, 10), 10),
    **_with_pettingzoo("the same, with an agent for each AP", partial(team_steps, "link-power", 3), 100),
    "cluster step, one environment": _Timed(partial(steps, _CLUSTER, 2), 3),
    "cluster step, compact view": _Timed(partial(steps, _CLUSTER, 2, view="compact"), 3),
    "cluster step, 64 environments": _Timed(partial(steps, _CLUSTER, 1, 64), 1.2),
    **_with_pettingzoo("cluster step, an agent for each UE", partial(team_steps, "cluster", 1), 10),
    "mode step, compact view": _Timed(partial(steps, _MODE, 1, view="compact"), 1),
    "schedule step, one environment": _Timed(partial(steps, _SCHEDULE, 1), 4),
    "schedule step, 64 environments": _Timed(partial(steps, _SCHEDULE, 1, 64, episode_blocks=50), 1.5),
    "`overlap`, K = L = 20": _Timed(partial(decisions, "overlap", _PILOT, 20, num_dl=20, num_ul=20), 1),
    "`greedy` modes": _Timed(partial(decisions, "greedy", _MODE, 5), 60),
    "`greedy` links": _Timed(partial(decisions, "greedy", _LINK, 1, times=10), 12),
    "`priced` clusters": _Timed(partial(decisions, "priced", _CLUSTER, 1, times=10), 25),
    "`newton`": _Timed(partial(decisions, "newton", _POWER, 20)),
    **{name: _Timed(partial(agent.subject, 20), agent.target) for name, agent in AGENTS.items()},
}
# Timed apart, since BLAS's threads spin on after these, and would slow the batches.
_ON_BLAS_THREADS = {
    "power step, readable model": _Timed(partial(steps, _POWER, 1, engine="reference")),
    "`newton`, ten times the size": _Timed(partial(decisions, "newton", _POWER, 4, **_LARGE), 160),
}
# Each shipped agent, by its task and the settings that pick it.
_SHIPPED: list[tuple[str, Record]] = [
    *((task, {}) for task in TASKS),
    *(
        ("power", settings)
        for settings in ({"view": LARGE_SCALE}, {"objective": "min"}, {"objective": "fair"})
    ),
]


def _steps_and_decisions(quick: bool) -> Iterator[Line]:
    for group in (_TIMED, _ON_BLAS_THREADS):
        unit_s, ratios = in_yardsticks(
            {name: timed.make() for name, timed in group.items()}, 1 if quick else 31
        )
        if group is _TIMED:
            yield "the yardstick", f"{1e3 * unit_s:.3f} ms", ""
        for name, (_, target) in group.items():
            measured = format(ratios[name], ".2f" if ratios[name] < 100 else ".0f")
            each_s = ratios[name] * unit_s
            yield (
                name,
                f"{measured} yardsticks: {1e3 * each_s:.3g} ms, or {1 / each_s:,.0f} a second",
                f"at most {target}" if target else "",
            )


def _costs_of_settings(quick: bool) -> Iterator[Line]:
    moving: Record = {"speed_mps": 3.0}
    city = moving | {"scenario": "munich"}
    drawn = city | {"radio_map": None, "num_aps": make_settings("power", "munich").scenario.num_aps}
    pairs: dict[str, tuple[Record, Record, str]] = {
        "`adc_bits`, against ideal converters": ({"adc_bits": 4}, {}, "at most 1.5"),
        "`csi_delay_s`, against none at that speed": (moving | {"csi_delay_s": 1e-3}, moving, "at most 1.5"),
        "a radio map, against drawn shadowing": (city, drawn, ""),
    }
    for name, (settings, without, target) in pairs.items():
        subjects = {"with": steps(_POWER, 4, **settings), "without": steps(_POWER, 4, **without)}
        _, times = in_yardsticks(subjects, 1 if quick else 31)
        yield f"power step with {name}", f"{times['with'] / times['without']:.2f} times as long", target


def _solvers(quick: bool) -> Iterator[Line]:
    settings, seeds = make_settings(episode_blocks=1), evaluation_seeds(0, 3 if quick else 100)
    scores = {
        name: score(settings, find_policy(name, settings.spaces), seeds) for name in ("zf-ia", "newton")
    }
    slow, fast = (
        {key: values.mean() for key, values in result.items()} for result in without_failures(scores).values()
    )
    yield "`zf-ia`", f"{slow['decision_ms']:.0f} ms a block", "about 500 or less"
    sooner = slow["decision_ms"] / fast["decision_ms"]
    yield "`newton` beside `zf-ia`", f"{sooner:.0f} times faster", "at least 400"
    lead = f"{fast['reward'] - slow['reward']:+.2f} on {len(seeds)} drops"
    yield "`newton`'s reward minus `zf-ia`'s", lead, "at least 0"


def _start(quick: bool) -> Iterator[Line]:
    cached_s = median(first_step_s(compiling=False) for _ in range(1 if quick else 5))
    yield "import, `gym.make` and a first step", f"{cached_s:.2f} s", "under 2"
    if not quick:
        yield "the same, compiling", f"{first_step_s(compiling=True):.0f} s", "at most 25"


def _ten_times_the_size(quick: bool) -> Iterator[Line]:
    peak_mb, ratio = {}, {}
    for task, settings in tqdm(_SHIPPED[:1] if quick else _SHIPPED, "agents", leave=False):
        env_id, name = TASKS[task].env_id, ", ".join([task, *settings.values()])
        (peak_mb[name],) = peaks_mb(env_id, settings | _LARGE, "pretrained", [3])
        large, small = steps(env_id, 1, **settings | _LARGE), steps(env_id, 8, **settings)
        ratio[name] = median(seconds_each(large) / seconds_each(small) for _ in range(1 if quick else 3))
    largest, slowest = max(peak_mb, key=peak_mb.__getitem__), max(ratio, key=ratio.__getitem__)
    what = "ten times the size, worst of all tasks:"
    yield f"{what} peak memory, with the agent", f"{peak_mb[largest]:.0f} MB ({largest})", "under 1,000"
    yield f"{what} a step", f"{ratio[slowest]:.0f} default steps ({slowest})", "at most 1,000"


def _large_clusters(quick: bool) -> Iterator[Line]:
    (peak_mb,) = peaks_mb(_CLUSTER, _LARGE, "strongest", [3 if quick else 60])
    yield "cluster task, ten times the size: peak memory", f"{peak_mb:.0f} MB", "under 500"


def _sampled_bound(quick: bool) -> Iterator[Line]:
    for blocks in (200,) if quick else (200, 2000):
        (peak_mb,) = peaks_mb(_POWER, {"scenario": "textbook-uplink", "bound_blocks": blocks}, "equal", [2])
        yield f"`textbook-uplink`, {blocks:,} blocks: peak memory", f"{peak_mb:.0f} MB", "under 400"


def _long_run(quick: bool) -> Iterator[Line]:
    count = 5000 if quick else 1_000_000
    warm_mb, last_mb = peaks_mb(_POWER, {}, "random", [count // 100, count])
    yield f"{count:,} steps: growth of peak memory", f"{last_mb - warm_mb:.1f} MB", "none"


def speed(quick: bool, folder: Path | None) -> str:
    if folder:
        if is_used(folder):
            raise UserError(f"{folder} is not empty. Choose another --out.")
        claim(folder, {"command": "speed", "quick": quick}, resume=False)
    lines: list[Line] = []
    stages = (
        _steps_and_decisions,
        _costs_of_settings,
        _solvers,
        _start,
        _ten_times_the_size,
        _large_clusters,
        _sampled_bound,
        _long_run,
    )
    for stage in (bar := tqdm(stages, unit=" stages")):
        bar.set_description(stage.__name__.replace("_", " ").strip())
        lines += stage(quick)
    table = f"On {machine()}:\n\n{markdown_table(('what', 'measured', 'target'), lines, 3)}"
    if folder:
        write_atomically(folder / "speed.md", f"{table}\n".encode())
        draw_decision_times(decision_ms(quick), folder / "decision-time.png")
        print(f"Saved speed.md and decision-time.png in {folder}")
    return table
