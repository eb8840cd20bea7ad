"""Means and intervals. The drop is the unit that is resampled, since its blocks share their gains."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import bootstrap
from scipy.stats import t as student

from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Record


def _bootstrap(statistic: Callable[..., ArrayLike], *per_drop: Array) -> list[float] | None:
    """The 95 % percentile interval; None for a single drop."""
    if len(per_drop[0]) < 2:
        return None
    options = {
        "method": "percentile",
        "batch": max(2**22 // len(per_drop[0]), 1),
        "rng": np.random.default_rng(0),
    }
    return [float(end) for end in bootstrap(per_drop, statistic, paired=True, **options).confidence_interval]


def interval(per_drop: Array) -> list[float] | None:
    """Of the mean."""
    return _bootstrap(np.mean, per_drop)


def interval_of_ratio(over: Array, under: Array) -> list[float] | None:
    """Of the ratio of two means on the same drops."""
    return _bootstrap(lambda first, second, axis: first.mean(axis) / second.mean(axis), over, under)


def mean_and_interval(per_drop: Array) -> list[float | None]:
    """Mean, low, high."""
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
    }


def summarise(scenario: Scenario, scores: Arrays, baseline: Arrays | None) -> Record:
    """A policy's figures. `baseline` holds another's scores on the same drops."""
    blocks = per_block(scenario, scores)
    summary: Record = {name: float(values.mean()) for name, values in blocks.items()}
    reward = scores["reward"].mean(1)
    difference = None if baseline is None else reward - baseline["reward"].mean(1)
    sum_mbps = summary["sum_se"] * scenario.bandwidth_hz / 1e6
    consumed_w = float(scores["consumed_w"].mean()) if "consumed_w" in scores else None
    return summary | {
        "sum_mbps": sum_mbps,
        "ue_se_p5": float(np.percentile(scores["se"], 5)),
        "infeasible": float(scores["infeasible"].mean()) if "infeasible" in scores else None,
        "reward_interval": interval(reward),
        "difference": None if difference is None else float(difference.mean()),
        "difference_interval": None if difference is None else interval(difference),
        "consumed_w": consumed_w,
        "mbit_per_joule": sum_mbps / consumed_w if consumed_w else None,
    }


def _over_seeds_and_drops(own: Array, other: Array) -> list[float] | None:
    """The 95 % interval of the difference of two means, each over (seeds, the same drops).

    A bootstrap of a few seeds is far too narrow, and so is Welch's interval with two. So the drops and each
    side's seeds bring a Student t interval each, and their widths add in squares (Banerjee, 1961). That
    covers at least 95 %, however the variance is shared among them.
    """
    samples = [own.mean(0) - other.mean(0), *(each.mean(1) for each in (own, other) if len(each) > 1)]
    if len(samples[0]) < 2:
        return None
    squares = [student.ppf(0.975, len(each) - 1) ** 2 * each.var(ddof=1) / len(each) for each in samples]
    mean, reach = float(samples[0].mean()), float(np.sqrt(sum(squares)))
    return [mean - reach, mean + reach]


def pooled(seeds: list[Arrays]) -> Arrays:
    """The scores of a method's seeds, one after another."""
    names = [name for name in seeds[0] if all(name in each for each in seeds)]
    return {name: np.concatenate([each[name] for each in seeds]) for name in names}


def summarise_method(scenario: Scenario, seeds: list[Arrays], baseline: list[Arrays] | None) -> Record:
    """As `summarise`, where each side may be several training seeds on the same drops."""
    if len(seeds) == 1 and len(baseline or ()) <= 1:
        return summarise(scenario, seeds[0], baseline[0] if baseline else None) | {"seeds": 1}
    own = np.array([each["reward"].mean(1) for each in seeds])
    summary = summarise(scenario, pooled(seeds), None) | {"seeds": len(seeds)}
    if len(seeds) > 1:
        summary["reward_interval"] = _over_seeds_and_drops(own, 0 * own[:1])
    if baseline:
        other = np.array([each["reward"].mean(1) for each in baseline])
        summary["difference"] = float(own.mean() - other.mean())
        summary["difference_interval"] = (
            [0.0, 0.0] if baseline is seeds else _over_seeds_and_drops(own, other)
        )
    return summary
