"""`fdcf reproduce`: the paper's figures, and the figures behind its claims."""

import math
from pathlib import Path
from typing import Any

from fdcf_gym.envs.settings import make_settings
from fdcf_gym.jobs.folder import claim
from fdcf_gym.jobs.functions import check_on_workers
from fdcf_gym.jobs.shards import Measure, Run, collect, evaluation_seeds, without_failures
from fdcf_gym.jobs.workers import Workers
from fdcf_gym.paper import field, nmse, se, service_map
from fdcf_gym.paper.figure import Context, FewerDrops, PaperFigure
from fdcf_gym.support.errors import UserError, check_choice
from fdcf_gym.support.files import write_atomically
from fdcf_gym.support.types import Record

_PAPERS_FIGURES: dict[str, PaperFigure[Any]] = {"service-map": service_map, "nmse": nmse, "se": se}
_FIGURES: dict[str, PaperFigure[Any]] = {**_PAPERS_FIGURES, "field": field}


def _check_free(name: str, context: Context) -> None:
    """Refuse a setting that the figure varies itself, and so would silently replace."""
    asked, default, scenario = context.base.record(), make_settings().record(), context.base.scenario
    fixed = {key for network in (scenario.layout, scenario.own_drops) if network for key in network.counts}
    for key in _FIGURES[name].VARIED:
        if key in fixed or asked[key] != default[key]:
            raise UserError(
                f"The figure {name!r} sets {key} itself. Leave that setting out, or name another figure; "
                "`fdcf benchmark --sweep` varies any setting."
            )


def _measure(planned: Run | FewerDrops, seeds: range) -> Measure:
    if isinstance(planned, FewerDrops):
        return Measure(planned.run, seeds[: math.ceil(len(seeds) / planned.divisor)])
    return Measure(planned, seeds)


def reproduce(
    figure: str | None,
    scenario: Path | None,
    keywords: Record,
    episodes: int | None,
    seed: int,
    folder: Path,
    workers: Workers,
    resume: bool,
) -> str:
    if figure is not None:
        check_choice("figure", figure, _FIGURES)
    if figure == "field" and (scenario or keywords):
        raise UserError(
            "The figure 'field' plays the named scenarios as they are. Leave out --scenario and --set; "
            "`fdcf benchmark --scenario NAME` takes any setting."
        )
    names = [figure] if figure else list(_PAPERS_FIGURES)
    context = Context(make_settings("power", scenario, **keywords), folder)
    seeds, measures = {}, {}
    for name in names:
        _check_free(name, context)
        default = _FIGURES[name].EPISODES
        seeds[name] = evaluation_seeds(seed, default if episodes is None else episodes)[
            : 1 if default == 1 else None
        ]
        measures[name] = {
            key: _measure(run, seeds[name]) for key, run in _FIGURES[name].plan(context).items()
        }
    plan: Record = {
        "command": "reproduce",
        "figures": names,
        "episodes": [len(each) for each in seeds.values()],
        "seed": seed,
    }
    plan |= {"scenario": context.base.record(), "digests": context.base.digests()}
    claim(folder, plan, resume, settings=context.base)
    check_on_workers(context.base, workers)

    summary = "\n\n".join(
        _FIGURES[name].finish(context, without_failures(collect(measures[name], folder, workers, name)))
        for name in names
    )
    write_atomically(folder / "summary.txt", f"{summary}\n".encode())
    return f"{summary}\n\nSaved in {folder}"
