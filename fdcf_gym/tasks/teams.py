"""The ways in which a task's action is shared among many agents, each of which has one row."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fdcf_gym.support.types import Array
from fdcf_gym.tasks.link_powers.per_ap import AP_FEATURES, UE_FEATURES, are_raw_ap_rows
from fdcf_gym.tasks.powers.per_ue import ue_observation_size
from fdcf_gym.tasks.spaces import TaskSpaces


class Team(NamedTuple):
    """How one task is split among many agents: one for each UE, or one for each AP."""

    member: str  # what each agent acts for
    row_sizes: Callable[[TaskSpaces], tuple[int, int]]  # of one agent's observation and action
    are_raw: Callable[[Array], bool]  # whether rows of observations can have come from the environment

    @property
    def prefix(self) -> str:
        """The start of a policy's name, such as "per-ue:", that marks it as a single agent's policy."""
        return f"per-{self.member.lower()}:"

    @property
    def method(self) -> str:
        """How a report describes a user's policy of this kind."""
        return f"user's, {self.member} by {self.member}"


TEAMS = {  # by task
    "power": Team(
        "UE",
        lambda spaces: (ue_observation_size(spaces), 1),
        lambda rows: bool(np.isin(rows[..., 0], (0, 1)).all()),  # each starts with the UE's direction
    ),
    "link-power": Team(
        "AP",
        lambda spaces: (UE_FEATURES * spaces.scenario.num_dl + AP_FEATURES, spaces.scenario.num_dl),
        are_raw_ap_rows,
    ),
}
