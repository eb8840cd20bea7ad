"""Intervals of means. The drop is the unit that is resampled, since its blocks share their gains."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import bootstrap
from scipy.stats import t as student

from fdcf_gym.support.types import Array


def bootstrapped(statistic: Callable[..., ArrayLike], *per_drop: Array) -> list[float] | None:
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
    """The 95 % bootstrap interval of the mean; None for a single drop."""
    return bootstrapped(np.mean, per_drop)


def over_seeds_and_drops(first: Array, second: Array) -> list[float] | None:
    """The 95 % interval of the difference of two means, each over (seeds, the same drops).

    A bootstrap of a few seeds is far too narrow, and so is Welch's interval with two. So the drops and each
    side's seeds bring a Student t interval each, and their widths add in squares (Banerjee, 1961). That
    covers about 95 % or more, however the variance is shared among them.
    """
    samples = [
        first.mean(0) - second.mean(0),
        *(sample.mean(1) for sample in (first, second) if len(sample) > 1),
    ]
    if len(samples[0]) < 2:
        return None
    squares = [
        student.ppf(0.975, len(sample) - 1) ** 2 * sample.var(ddof=1) / len(sample) for sample in samples
    ]
    mean, half_width = float(samples[0].mean()), float(np.sqrt(sum(squares)))
    return [mean - half_width, mean + half_width]


def interval_of_difference(first: Array, second: Array) -> list[float] | None:
    """The 95 % interval of the difference of two means, each over (seeds, the same drops)."""
    return (
        interval(first[0] - second[0])
        if len(first) == len(second) == 1
        else over_seeds_and_drops(first, second)
    )


def interval_of_mean(per_drop: Array) -> list[float] | None:
    """The 95 % interval of a mean over (seeds, drops)."""
    return interval_of_difference(per_drop, 0 * per_drop[:1])


def mean_difference(first: Array, second: Array) -> float:
    return float((first - second).mean() if len(first) == len(second) == 1 else first.mean() - second.mean())
