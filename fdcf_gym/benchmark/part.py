"""What a part of the world, such as traffic, adds to a benchmark's results and tables."""

from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Record


class Column(NamedTuple):
    """How one result is shown. In a title, the baseline's name goes into the braces."""

    title: str
    spec: str  # the format of its numbers; empty for text and for times
    axis: str = ""  # the title of its axis, if it can be plotted
    needs: str = "If it is from an earlier release, run the comparison again."  # for a result that lacks it


class PartResults:
    """The results that come from a part's `scored` keys of `info`. Each method is optional."""

    key: ClassVar[str]  # both the scores and the results have this key, if the world had the part
    columns: ClassVar[dict[str, Column]]  # by the key of the result
    printed: ClassVar[tuple[str, ...]] = ()  # the columns that it adds to the printed table
    plotted: ClassVar[tuple[str, ...]] = ()  # the results that get a panel in the overview plot
    failure_key: ClassVar[str] = ""  # a result that tables and plots show in the place of the outage

    def per_block(self, scenario: Scenario, scores: Arrays) -> Arrays:
        """Figures (episodes, blocks) for blocks.csv. Their means are results."""
        return {}

    def results(self, seeds: list[Arrays], baseline: list[Arrays] | None) -> Record:
        """Its other results, from the scores of each training seed of a method and of the baseline."""
        return {}

    def sum_mbps(self, scenario: Scenario, figures: Record) -> Any:
        """The data rate from `per_block` figures or their means, if it is not what the SE could carry."""

    def merit(self, scores: Arrays) -> Array | None:
        """What a challenge is scored by in each drop, if not by the reward."""

    def notes(self, results: dict[str, Record]) -> Iterator[str]:
        """Sentences for under the table, from each row's results by its title."""
        yield from ()
