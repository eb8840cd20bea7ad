"""What a comparison is made of."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

from fdcf_gym.benchmark.challenges import Challenge
from fdcf_gym.policies.source import PolicySource
from fdcf_gym.support.types import Record

# The order in which the whole system's table adds the decisions.
STAGES = ("powers", "+ pilots", "+ modes", "+ links")
_RULES = ("pilot_rule", "mode_rule", "link_rule")


@dataclass(frozen=True)
class Row:
    """One policy in a comparison."""

    policy: str
    role: str = ""  # its part on the page; a row without one is in the CSV file alone
    one_in: int = 1  # a slow row gets one drop in so many
    settings: Record = field(default_factory=dict)  # over the board's
    task: str = ""  # where it is not the board's
    label: str = ""  # needed where a board has one policy twice
    chained: bool = False  # it takes over the pilots and modes that the board's earlier chained rows found
    source: PolicySource | None = None  # for a variant that has no built-in name

    @property
    def name(self) -> str:
        return self.label or self.policy


@dataclass(frozen=True)
class Way:
    """One way to take all four decisions."""

    name: str
    candidates: tuple[tuple[str, ...], ...]  # for each of STAGES; the page shows the best
    one_in: int = 1
    chained: bool = False

    def rows(self) -> Iterator[Row]:
        # No search chooses powers, so a chain begins with the pilots.
        for stages in range(2 if self.chained else 1, len(STAGES) + 1):
            for chosen in itertools.product(*self.candidates[:stages]):
                rules = dict(zip(_RULES, chosen[1:], strict=False))
                yield Row(chosen[0], "", self.one_in, rules, "", stack_name(*chosen), self.chained)


@dataclass(frozen=True)
class Board:
    """A comparison: policies that play the same drops of one task, at each of some network sizes."""

    title: str  # boards that follow each other under one title share a section of the page
    task: str
    rows: tuple[Row, ...]  # the first is the reference
    sizes: tuple[tuple[int, int, int], ...] = ((64, 10, 10), (64, 20, 20))  # APs, DL UEs, UL UEs
    settings: Record = field(default_factory=dict)  # an episode has one block, unless these say otherwise
    one_in: int = 1
    note: str = ""
    ways: tuple[Way, ...] = ()  # of a whole system, whose time includes that of its rules

    @property
    def network(self) -> str:
        """The network's name, where the title ends in it, as in "Link powers, dense"."""
        return self.title.rpartition(", ")[2]

    def all_rows(self) -> list[Row]:
        rows = (*self.rows, *(row for way in self.ways for row in way.rows()))
        return list({row.name: row for row in rows}.values())


def size_of(challenge: Challenge) -> tuple[int, int, int]:
    """A challenge's numbers of APs, DL UEs and UL UEs."""
    scenario = challenge.all_settings().scenario
    return scenario.num_aps, scenario.num_dl, scenario.num_ul


def stack_name(*policies: str) -> str:
    return " + ".join(policies)
