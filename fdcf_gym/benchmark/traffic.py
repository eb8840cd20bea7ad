"""A benchmark's results on packets: how many are lost, and how long the others wait."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from fdcf_gym.benchmark.intervals import interval_of_difference, mean_difference, over_seeds_and_drops
from fdcf_gym.benchmark.part import Column, PartResults
from fdcf_gym.jobs.shards import joined
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Record

# Counts of the drops that lose packets, or in which two policies lose different numbers of them.
_FEWEST_LOSSY_DROPS = 5  # under this, the size of a typical loss is unknown, and there is no interval
_ENOUGH_LOSSY_DROPS = 50  # from here on, the interval that serves the reward covers about 95 %
_NEEDS_PACKETS = "That needs packets: set objective='deadline', with traffic above 0."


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
        return interval_of_difference(first, second)
    if lossy_drops < _FEWEST_LOSSY_DROPS or not (ends := over_seeds_and_drops(first, second)):
        return None
    per_drop = first.mean(0) - second.mean(0)
    shifts = (per_drop - per_drop.mean()) / len(per_drop)
    return [ends[0] + float(shifts.min()), ends[1] + float(shifts.max())]


class TrafficResults(PartResults):
    """Lost packets take the place of the outage, and of the reward in a challenge."""

    key = failure_key = "lost"
    columns: ClassVar = {
        "lost": Column("lost", ".1%", "Packets lost (%)", _NEEDS_PACKETS),
        "lost_difference": Column("lost vs {}", "+.1%"),
        "ue_lost_p90": Column("90 % UE lost", ".1%"),
        "delay_ms": Column("delay ms", ".1f"),
        "delivered_packets": Column("packets delivered", ".2f"),
        "lost_packets": Column("packets lost", ".2f"),
    }

    def per_block(self, scenario: Scenario, scores: Arrays) -> Arrays:
        return {f"{name}_packets": scores[name].sum(-1) for name in ("delivered", "lost")}

    def results(self, seeds: list[Arrays], baseline: list[Arrays] | None) -> Record:
        """The results on lost packets and delay. One that has no packets to count is None."""
        shares, baseline_shares = _lost_shares(seeds), _lost_shares(baseline) if baseline else None
        scores, lost_by_drop = joined(seeds), _packets(seeds, "lost").mean(0)
        ends = difference = difference_ends = None
        if shares is not None:
            ends = _interval_of_losses(shares, 0 * shares[:1], int(np.count_nonzero(lost_by_drop)))
        if baseline and shares is not None and baseline_shares is not None:
            unequal = int(np.count_nonzero(lost_by_drop != _packets(baseline, "lost").mean(0)))
            difference = mean_difference(shares, baseline_shares)
            difference_ends = (
                [0.0, 0.0] if baseline is seeds else _interval_of_losses(shares, baseline_shares, unequal)
            )
        lost, delivered = scores["lost"].sum(1), scores["delivered"].sum(1)  # (drops, U)
        ended = lost + delivered
        ue_shares = lost[ended > 0] / ended[ended > 0]
        return {
            "lost": float(lost.sum() / ended.sum()) if ended.any() else None,
            "lost_interval": ends and np.clip(ends, 0, 1).tolist(),
            "lost_difference": difference,
            "lost_difference_interval": difference_ends,
            "ue_lost_p90": float(np.percentile(ue_shares, 90)) if ended.any() else None,
            "delay_ms": float(1e3 * scores["delay_s"].sum() / delivered.sum()) if delivered.any() else None,
        }

    def sum_mbps(self, scenario: Scenario, figures: Record) -> Any:
        """The delivered bits: the SE is what a channel could carry, however little there is to send."""
        return figures["delivered_packets"] * scenario.packet_mbit / scenario.step_s

    def merit(self, scores: Arrays) -> Array | None:
        shares = _lost_shares([scores])
        return None if shares is None else -shares[0]

    def notes(self, results: dict[str, Record]) -> Iterator[str]:
        for key, figure, cause in (
            ("lost", "the lost packets", "lost any"),
            ("lost_difference", "the difference in lost packets", "differ from the baseline's in that"),
        ):
            counted = [title for title in results if results[title][key] is not None]
            if lacking := [title for title in counted if results[title][f"{key}_interval"] is None]:
                yield (
                    f"No interval for {figure} of {', '.join(lacking)}: fewer than {_FEWEST_LOSSY_DROPS} "
                    f"drops {cause}. Play more episodes."
                )
