"""The paper's figure of estimation error against the number of UEs."""

import itertools
from functools import partial

import numpy as np

from fdcf_gym.benchmark.drawing import band, new_figure, style
from fdcf_gym.benchmark.statistics import interval_of_ratio, mean_and_interval
from fdcf_gym.benchmark.tables import text_table, with_interval
from fdcf_gym.envs.runner import Runner
from fdcf_gym.envs.settings import Settings
from fdcf_gym.jobs.shards import Measure
from fdcf_gym.model.training import nmse, worst_ue_error
from fdcf_gym.paper.figure import Context, interval_columns, save_paper_figure
from fdcf_gym.support.types import Arrays

_SCHEMES = {
    "Heap-FD": {"pilot_rule": "heap", "duplex": "full"},
    "Heap-HD": {"pilot_rule": "heap", "duplex": "half"},
    "Rand-FD": {"pilot_rule": "random", "duplex": "full"},
    "Rand-HD": {"pilot_rule": "random", "duplex": "half"},
}
_PILOTS = (2, 8)
_UES = (2, 4, 6, 8, 10, 12, 14, 16, 18, 20)
_GAPS = (("Heap-HD", "Heap-FD"), ("Rand-FD", "Heap-FD"), ("Rand-HD", "Heap-HD"))
VARIED: tuple[str, ...] = ("num_dl", "num_ul", "num_pilots", "pilot_rule", "duplex", "csi")
EPISODES = 1000


def plan(context: Context) -> dict[tuple[int, int], Measure]:
    measures = {}
    for pilots, ues in itertools.product(_PILOTS, _UES):
        settings = partial(context.settings, "power", num_pilots=pilots, num_dl=ues, num_ul=ues)
        schemes = {name: settings(**changes) for name, changes in _SCHEMES.items()}
        measures[pilots, ues] = context.measure(partial(_measure, schemes))
    return measures


def _measure(schemes: dict[str, Settings], seeds: range) -> Arrays:
    by_scheme = {}
    for name, settings in schemes.items():
        runner = Runner(settings, 1)
        errors = []
        for seed in seeds:
            runner.reset([np.random.default_rng(seed)])
            beta, error = runner.network.beta[0], runner.network.at_aps.error[0]
            errors.append((nmse(beta, error), worst_ue_error(settings.scenario, beta, error)))
        by_scheme[name] = np.array(errors)
    return by_scheme


def _db(ratio: float | None) -> float | None:
    return None if ratio is None else float(10 * np.log10(ratio))


def finish(context: Context, results: dict[tuple[int, int], Arrays]) -> str:
    figure, panels = new_figure(2, 10, 7, rows=2)
    rows = []
    for (column, pilots), (index, scheme) in itertools.product(enumerate(_PILOTS), enumerate(_SCHEMES)):
        by_size = [results[pilots, ues][scheme] for ues in _UES]
        in_db = [list(map(_db, mean_and_interval(errors[:, 0]))) for errors in by_size]
        worst = [mean_and_interval(errors[:, 1]) for errors in by_size]
        band(panels[column], _UES, in_db, scheme, **style(index))
        band(panels[column + 2], _UES, worst, scheme, **style(index))
        panels[column].set(title=f"τ = {pilots}", ylabel="NMSE (dB)", xticks=_UES)
        panels[column + 2].set(
            xlabel="UEs in each direction, K = L", ylabel="Worst UE's Σ N·ε/β", xticks=_UES
        )
        rows += [[scheme, pilots, ues, *a, *b] for ues, a, b in zip(_UES, in_db, worst, strict=True)]
    panels[0].legend()
    header = ["scheme", "num_pilots", "ues_per_direction", *interval_columns("nmse_db", "worst_ue_error")]
    save_paper_figure(context, "nmse", figure, header, rows)

    gaps = []
    for pilots, ues in itertools.product(_PILOTS, (10, 20)):
        gaps.append([str(pilots), str(ues)])
        for worse, better in _GAPS:
            over, under = (results[pilots, ues][scheme][:, 0] for scheme in (worse, better))
            ends = interval_of_ratio(over, under)
            gap_db = 10 * np.log10(over.mean() / under.mean())
            gaps[-1].append(with_interval(gap_db, ends and list(10 * np.log10(ends)), "+.1f"))
    header = ["pilots", "K = L", *(f"{worse} - {better}" for worse, better in _GAPS)]
    return f"NMSE differences in dB [95 %], {len(context.seeds)} drop(s)\n\n{text_table(header, gaps, 0)}"
