"""What a comparison is made of."""

from dataclasses import dataclass, field
from typing import Any

from fdcf_gym.benchmark.challenges import Challenge
from fdcf_gym.envs.settings import make_settings
from fdcf_gym.policies.source import PolicySource
from fdcf_gym.support.types import Record

Size = tuple[int, int, int]  # the values of SIZE_KEYS
SIZE_KEYS = ("num_aps", "num_dl", "num_ul")


@dataclass(frozen=True)
class Row:
    """One policy in a comparison."""

    policy: str
    label: str = ""  # of a board's rows with one name, only the one that earns most is shown
    settings: Record = field(default_factory=dict)  # over the board's
    one_in: int = 1  # a slow row gets one drop in so many
    task: str = ""  # where it is not the board's
    source: PolicySource | None = None  # for a variant that has no built-in name
    batch: int = 1  # the fewest drops in a saved part; a very quick row would spend its time starting parts

    @property
    def name(self) -> str:
        return self.label or self.policy


@dataclass(frozen=True)
class Board:
    """A comparison: policies that play the same drops of one task, at each of some network sizes."""

    title: str
    task: str
    rows: tuple[Row, ...]  # the first is the reference
    sizes: tuple[Size, ...] = ((64, 10, 10), (64, 20, 20))
    settings: Record = field(default_factory=dict)  # an episode has one block, unless these say otherwise
    one_in: int = 1
    extra: tuple[Row, ...] = ()  # measured too, but not listed on the page
    has_ratios: bool = True  # not where the reward's zero is arbitrary, as in a sum of logarithms
    times_rules: bool = False  # whether a row's time includes that of the rules for the other decisions
    challenge: Challenge | None = None  # which then fixes the settings and the drops

    @property
    def varied(self) -> tuple[str, Any]:
        """The first setting and its value, which place a board in a sweep."""
        return next(iter(self.settings.items()))


def size_of(task: str, scenario: str | None = None, **settings: Any) -> Size:
    network = make_settings(task, scenario, **settings).scenario
    return network.num_aps, network.num_dl, network.num_ul


def rows(*policies: str) -> tuple[Row, ...]:
    return tuple(map(Row, policies))
