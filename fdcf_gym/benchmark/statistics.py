"""Means and intervals. The drop is the unit that is resampled, since its blocks share their gains."""

from collections.abc import Callable
from typing import cast

import numpy as np
from gymnasium.utils import seeding
from numpy.typing import ArrayLike
from scipy.stats import bootstrap
from scipy.stats import t as student

from fdcf_gym.jobs.shards import joined
from fdcf_gym.model.drop import draw_drop
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Record

# Counts of the drops that lose packets, or in which two policies lose different numbers of them.
FEWEST_LOSSY_DROPS = 5  # under this, the size of a typical loss is unknown, and there is no interval
_ENOUGH_LOSSY_DROPS = 50  # from here on, the interval that serves the reward covers about 95 %
_PERCENTILE_RESAMPLES = 1000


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
    """The 95 % bootstrap interval of the mean; None for a single drop."""
    return _bootstrap(np.mean, per_drop)


def interval_of_ratio(over: Array, under: Array) -> list[float] | None:
    """The 95 % bootstrap interval of the ratio of two means on the same drops."""
    return _bootstrap(lambda first, second, axis: first.mean(axis) / second.mean(axis), over, under)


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
        **{f"{name}_packets": scores[name].sum(-1) for name in ("delivered", "lost") if name in scores},
    }


def summarise(scenario: Scenario, scores: Arrays, baseline: Arrays | None) -> Record:
    """A policy's results. `baseline` holds another's scores on the same drops."""
    return _summarise(scenario, [scores], None if baseline is None else [baseline])


def _summarise(scenario: Scenario, seeds: list[Arrays], baseline: list[Arrays] | None) -> Record:
    scores = joined(seeds)
    summary: Record = {name: float(values.mean()) for name, values in per_block(scenario, scores).items()}
    if "delivered" in scores:  # the SE is what a channel could carry, however little there is to send
        sum_mbps = summary["delivered_packets"] * scenario.packet_mbit / scenario.step_s
    else:
        sum_mbps = summary["sum_se"] * scenario.bandwidth_hz / 1e6
    consumed_w = float(scores["consumed_w"].mean()) if "consumed_w" in scores else None
    return summary | {
        "sum_mbps": sum_mbps,
        "ue_se_p5": float(np.percentile(scores["se"], 5)),
        "infeasible": float(scores["infeasible"].mean()) if "infeasible" in scores else None,
        **_reward_results(seeds, baseline),
        "consumed_w": consumed_w,
        "mbit_per_joule": sum_mbps / consumed_w if consumed_w else None,
        **(_packet_results(seeds, baseline) if "lost" in scores else {}),
    }


def _over_seeds_and_drops(first: Array, second: Array) -> list[float] | None:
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


def _interval_of_difference(first: Array, second: Array) -> list[float] | None:
    """The 95 % interval of the difference of two means, each over (seeds, the same drops)."""
    return (
        interval(first[0] - second[0])
        if len(first) == len(second) == 1
        else _over_seeds_and_drops(first, second)
    )


def _reward_results(seeds: list[Arrays], baseline: list[Arrays] | None) -> Record:
    """The reward's interval, and its paired difference from the baseline's."""
    rewards, baseline_rewards = (
        np.array([scores["reward"].mean(1) for scores in side or ()]) for side in (seeds, baseline)
    )
    unpaired = {"reward_interval": _interval_of_difference(rewards, 0 * rewards[:1])}
    if not baseline:
        return unpaired | {"difference": None, "difference_interval": None}
    ends = (
        [0.0, 0.0]
        if baseline is seeds and len(rewards) > 1
        else _interval_of_difference(rewards, baseline_rewards)
    )
    return unpaired | {"difference": _mean_difference(rewards, baseline_rewards), "difference_interval": ends}


def _mean_difference(first: Array, second: Array) -> float:
    return float((first - second).mean() if len(first) == len(second) == 1 else first.mean() - second.mean())


def _packets(seeds: list[Arrays], name: str) -> Array:
    """The number of "lost" or "delivered" packets, (seeds, drops)."""
    return np.array([scores[name].sum((1, 2)) for scores in seeds])


def _lost_shares(seeds: list[Arrays]) -> Array | None:
    """The share of lost packets, (seeds, drops); None if no packet was delivered or lost.

    The ratio is linearised (the delta method), so that its mean is the lost share of all packets.
    """
    lost = _packets(seeds, "lost")
    if not (ended := lost + _packets(seeds, "delivered")).any():
        return None
    share = lost.sum() / ended.sum()
    return np.asarray(share + (lost - share * ended) / ended.mean())


def _interval_of_losses(first: Array, second: Array, lossy_drops: int) -> list[float] | None:
    """The 95 % interval of a difference of lost shares, each (seeds, the same drops).

    At a light load a few drops hold all the losses. A sample that lacks the worst of them has a low mean and
    a low variance at once, so the usual intervals are too narrow. Each end of a Student t interval therefore
    moves out by as much as one more drop, as extreme as any that was seen, would move the mean.
    """
    if lossy_drops >= _ENOUGH_LOSSY_DROPS:
        return _interval_of_difference(first, second)
    if lossy_drops < FEWEST_LOSSY_DROPS or not (ends := _over_seeds_and_drops(first, second)):
        return None
    per_drop = first.mean(0) - second.mean(0)
    shifts = (per_drop - per_drop.mean()) / len(per_drop)
    return [ends[0] + float(shifts.min()), ends[1] + float(shifts.max())]


def _packet_results(seeds: list[Arrays], baseline: list[Arrays] | None) -> Record:
    """The results on lost packets and delay. One that has no packets to count is None."""
    shares, baseline_shares = _lost_shares(seeds), _lost_shares(baseline) if baseline else None
    scores, lost_by_drop = joined(seeds), _packets(seeds, "lost").mean(0)
    ends = difference = difference_ends = None
    if shares is not None:
        ends = _interval_of_losses(shares, 0 * shares[:1], int(np.count_nonzero(lost_by_drop)))
    if baseline and shares is not None and baseline_shares is not None:
        unequal = int(np.count_nonzero(lost_by_drop != _packets(baseline, "lost").mean(0)))
        difference = _mean_difference(shares, baseline_shares)
        difference_ends = (
            [0.0, 0.0] if baseline is seeds else _interval_of_losses(shares, baseline_shares, unequal)
        )
    lost, delivered = scores["lost"].sum(1), scores["delivered"].sum(1)  # (drops, U)
    ended = lost + delivered
    return {
        "lost": float(lost.sum() / ended.sum()) if ended.any() else None,
        "lost_interval": ends and np.clip(ends, 0, 1).tolist(),
        "lost_difference": difference,
        "lost_difference_interval": difference_ends,
        "ue_lost_p90": float(np.percentile(lost[ended > 0] / ended[ended > 0], 90)) if ended.any() else None,
        "delay_ms": float(1e3 * scores["delay_s"].sum() / delivered.sum()) if delivered.any() else None,
    }


def merit_per_drop(scores: Arrays) -> Array:
    """What a challenge is scored by: the reward, or with traffic minus the share of lost packets."""
    shares = _lost_shares([scores]) if "lost" in scores else None
    return np.asarray(scores["reward"].mean(1) if shares is None else -shares[0], float)


def scaled_score(merit: Array, plain: Array, best: Array) -> Record:
    """The mean of `merit`, (seeds, drops), on a scale from 0 for `plain` to 100 for `best`, each (drops).

    The score is a ratio of paired differences. To first order, its error is the mean of what the ratio leaves
    unexplained on each drop (the delta method), so the interval counts the references' luck too.
    """
    lead, gap = merit - plain, best - plain
    ratio = float(lead.mean() / gap.mean())
    ends = _over_seeds_and_drops(lead / gap.mean(), ratio * gap[None] / gap.mean())
    return {"score": 100 * ratio, "score_interval": ends and [100 * (ratio + end) for end in ends]}


def summarise_method(scenario: Scenario, seeds: list[Arrays], baseline: list[Arrays] | None) -> Record:
    """As `summarise`, where each side may be several training seeds on the same drops."""
    likely = float(np.percentile([scores["se"].mean(1) for scores in seeds], 5))
    return _summarise(scenario, seeds, baseline) | {"seeds": len(seeds), "se_95_likely": likely}


def interval_of_result(key: str, scenario: Scenario, scores: Arrays, summary: Record) -> list[float] | None:
    """The 95 % interval of one of a method's results, whose seeds `scores` holds one after another."""
    if f"{key}_interval" in summary:
        return cast(list[float] | None, summary[f"{key}_interval"])
    if key != "se_95_likely":
        per_drop = per_block(scenario, scores)[key].mean(1).reshape(summary["seeds"], -1)
        return _interval_of_difference(per_drop, 0 * per_drop[:1])
    se, rng = scores["se"].mean(1), np.random.default_rng(0)
    if summary["seeds"] > 1 or len(se) < 2:  # a bootstrap of a few seeds would be far too narrow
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
