"""A policy's results and their intervals, from the scores of its blocks."""

from typing import Any, cast

import numpy as np
from gymnasium.utils import seeding

from fdcf_gym.benchmark.columns import parts_in
from fdcf_gym.benchmark.intervals import (
    bootstrapped,
    interval_of_difference,
    interval_of_mean,
    mean_difference,
    over_seeds_and_drops,
)
from fdcf_gym.benchmark.intervals import interval as interval
from fdcf_gym.jobs.shards import joined
from fdcf_gym.model.drop import draw_drop
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Record

_PERCENTILE_RESAMPLES = 1000


def interval_of_ratio(over: Array, under: Array) -> list[float] | None:
    """The 95 % bootstrap interval of the ratio of two means on the same drops."""
    return bootstrapped(lambda first, second, axis: first.mean(axis) / second.mean(axis), over, under)


def mean_and_interval(per_drop: Array) -> list[float | None]:
    """The mean, and the low and high ends of its 95 % interval."""
    return [float(per_drop.mean()), *(interval(per_drop) or (None, None))]


def per_block(scenario: Scenario, scores: Arrays) -> Arrays:
    """Each figure of each block, (episodes, blocks)."""
    se = scores["se"]
    return {
        "reward": scores["reward"],
        "sum_se": se.sum(-1),
        "dl_se": se[..., : scenario.num_dl].sum(-1),
        "ul_se": se[..., scenario.num_dl :].sum(-1),
        "min_ue_se": se.min(-1),
        "outage": scores["outage"],
        "decision_ms": scores["decision_ms"],
        **{
            name: values
            for part in parts_in(scores)
            for name, values in part.per_block(scenario, scores).items()
        },
    }


def _sum_mbps(scenario: Scenario, scores: Arrays, figures: Record) -> Any:
    """The data rate, from these scores' figures `per_block`, or from their means."""
    for part in parts_in(scores):
        if (carried := part.sum_mbps(scenario, figures)) is not None:
            return carried
    return figures["sum_se"] * scenario.bandwidth_hz / 1e6


def summarise(scenario: Scenario, scores: Arrays, baseline: Arrays | None) -> Record:
    """A policy's results. `baseline` holds another's scores on the same drops."""
    return _summarise(scenario, [scores], None if baseline is None else [baseline])


def _summarise(scenario: Scenario, seeds: list[Arrays], baseline: list[Arrays] | None) -> Record:
    scores = joined(seeds)
    summary: Record = {name: float(values.mean()) for name, values in per_block(scenario, scores).items()}
    sum_mbps = _sum_mbps(scenario, scores, summary)
    consumed_w = float(scores["consumed_w"].mean()) if "consumed_w" in scores else None
    summary |= {
        "sum_mbps": sum_mbps,
        "ue_se_p5": float(np.percentile(scores["se"], 5)),
        "infeasible": float(scores["infeasible"].mean()) if "infeasible" in scores else None,
        **_reward_results(seeds, baseline),
        "consumed_w": consumed_w,
        "mbit_per_joule": sum_mbps / consumed_w if consumed_w else None,
    }
    for part in parts_in(scores):
        summary |= part.results(seeds, baseline)
    return summary


def _reward_results(seeds: list[Arrays], baseline: list[Arrays] | None) -> Record:
    """The reward's interval, and its paired difference from the baseline's."""
    rewards = np.array([scores["reward"].mean(1) for scores in seeds])
    unpaired = {"reward_interval": interval_of_mean(rewards), "difference": None, "difference_interval": None}
    if not baseline:
        return unpaired
    paired = np.array([scores["reward"].mean(1) for scores in baseline])
    ends = [0.0, 0.0] if baseline is seeds and len(seeds) > 1 else interval_of_difference(rewards, paired)
    return unpaired | {"difference": mean_difference(rewards, paired), "difference_interval": ends}


def merit_per_drop(scores: Arrays) -> Array:
    """What a challenge is scored by: the reward, unless a part of the world has a merit of its own."""
    merits = (merit for part in parts_in(scores) if (merit := part.merit(scores)) is not None)
    return np.asarray(next(merits, scores["reward"].mean(1)), float)


def scaled_score(merit: Array, plain: Array, best: Array) -> Record:
    """The mean of `merit`, (seeds, drops), on a scale from 0 for `plain` to 100 for `best`, each (drops).

    The score is a ratio of paired differences. To first order, its error is the mean of what the ratio leaves
    unexplained on each drop (the delta method), so the interval counts the references' luck too.
    """
    lead, gap = merit - plain, best - plain
    ratio = float(lead.mean() / gap.mean())
    ends = over_seeds_and_drops(lead / gap.mean(), ratio * gap[None] / gap.mean())
    return {"score": 100 * ratio, "score_interval": ends and [100 * (ratio + end) for end in ends]}


def summarise_method(scenario: Scenario, seeds: list[Arrays], baseline: list[Arrays] | None) -> Record:
    """As `summarise`, where each side may be several training seeds on the same drops."""
    likely = float(np.percentile([scores["se"].mean(1) for scores in seeds], 5))
    return _summarise(scenario, seeds, baseline) | {"seeds": len(seeds), "se_95_likely": likely}


def interval_of_result(key: str, scenario: Scenario, scores: Arrays, summary: Record) -> list[float] | None:
    """The 95 % interval of one of a method's results, whose seeds `scores` holds one after another."""
    if f"{key}_interval" in summary:
        return cast(list[float] | None, summary[f"{key}_interval"])
    if key == "se_95_likely":
        return _interval_of_likely_se(scores, summary["seeds"])
    figures = per_block(scenario, scores)
    if key == "mbit_per_joule":
        if not summary[key]:
            return None
        # A ratio of two means. To first order it is the mean of these figures (the delta method).
        mbps, watts = _sum_mbps(scenario, scores, figures), scores["consumed_w"]
        figures[key] = summary[key] * (1 + mbps / mbps.mean() - watts / watts.mean())
    return interval_of_mean(figures[key].mean(1).reshape(summary["seeds"], -1))


def _interval_of_likely_se(scores: Arrays, seeds: int) -> list[float] | None:
    se, rng = scores["se"].mean(1), np.random.default_rng(0)
    if seeds > 1 or len(se) < 2:  # a bootstrap of a few seeds would be far too narrow
        return None
    resampled = [np.percentile(rng.choice(se, len(se)), 5) for _ in range(_PERCENTILE_RESAMPLES)]
    return [float(end) for end in np.percentile(resampled, [2.5, 97.5])]


def distinct_drops(scenario: Scenario, seeds: range) -> int | None:
    """How many of the user's own drops the episodes with these seeds play. None if drops are random."""
    if scenario.own_drops is None or "channels" in scenario.functions:
        return None
    drops = (draw_drop(scenario, seeding.np_random(seed)[0]) for seed in seeds)
    statistics = (
        (drop.beta if drop.cov is None else drop.cov, drop.beta_cci, drop.beta_ap) for drop in drops
    )
    return len({hash(tuple(array.tobytes() for array in arrays)) for arrays in statistics})
