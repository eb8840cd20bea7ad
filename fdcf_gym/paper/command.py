"""`fdcf reproduce`: the paper's figures, and the figures behind its claims."""

from pathlib import Path
from typing import Any

from fdcf_gym.envs.settings import Settings, make_settings
from fdcf_gym.jobs.folder import claim
from fdcf_gym.jobs.functions import check_on_workers
from fdcf_gym.jobs.shards import collect, evaluation_seeds, without_failures
from fdcf_gym.jobs.workers import Workers
from fdcf_gym.paper import field, nmse, se, service_map
from fdcf_gym.paper.figure import Context, PaperFigure
from fdcf_gym.support.errors import UserError, check_choice
from fdcf_gym.support.files import write_atomically
from fdcf_gym.support.types import Record

_PAPERS_FIGURES: dict[str, PaperFigure[Any]] = {"service-map": service_map, "nmse": nmse, "se": se}
_FIGURES: dict[str, PaperFigure[Any]] = {**_PAPERS_FIGURES, "field": field}


def _check_free(name: str, base: Settings) -> None:
    """Refuse a setting that the figure varies itself, and so would silently replace."""
    asked, default, scenario = base.record(), make_settings().record(), base.scenario
    fixed = {key for network in scenario.own_network for key in network.counts}
    for key in _FIGURES[name].VARIED:
        if key in fixed or asked[key] != default[key]:
            raise UserError(
                f"The figure {name!r} sets {key} itself. Leave that setting out, or name another figure; "
                "`fdcf benchmark --sweep` varies any setting."
            )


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
    base = make_settings("power", scenario, **keywords)
    contexts, measures = {}, {}
    for name in names:
        _check_free(name, base)
        seeds = evaluation_seeds(seed, _FIGURES[name].EPISODES if episodes is None else episodes)
        contexts[name] = Context(base, folder, seeds)
        measures[name] = _FIGURES[name].plan(contexts[name])
    plan: Record = {
        "command": "reproduce",
        "figures": names,
        "episodes": [max(len(job.seeds) for job in measures[name].values()) for name in names],
        "seed": seed,
    }
    plan |= {"scenario": base.record(), "digests": base.digests()}
    claim(folder, plan, resume, settings=base)
    check_on_workers(base, workers)

    summary = "\n\n".join(
        _FIGURES[name].finish(
            contexts[name], without_failures(collect(measures[name], folder, workers, name))
        )
        for name in names
    )
    write_atomically(folder / "summary.txt", f"{summary}\n".encode())
    return f"{summary}\n\nSaved in {folder}"
