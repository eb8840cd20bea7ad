"""A decision is one choice that a block passes, whether an agent or a rule makes it."""

from abc import ABC, abstractmethod

import numpy as np

from fdcf_gym.engine.network import Network
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array
from fdcf_gym.tasks.encoding import Entries
from fdcf_gym.tasks.state import State


class Decision(ABC):
    name: str  # also that of its folder of baselines
    task_name: str  # a policy of this task can be its rule, which the setting `{task_name}_rule` names
    each_block: bool  # or once a drop
    paper_policy: str
    plain_policy: str
    idle_rule = ""  # one that leaves the network as it is, and so need not run
    direct_rules: tuple[str, ...] = ("random",)  # those for which `direct_choice` spares the observation
    replaces: "Decision | None" = None  # the one whose place it takes, among those that a block passes
    random_stream: int  # of a drop's key, for the rule `random`; moving UEs take 3

    @property
    def rule(self) -> str:
        return f"{self.task_name}_rule"

    def default_rule(self, scenario: Scenario) -> str:
        """A quick one, with no thought for the reward."""
        return self.plain_policy

    def has_no_choice(self, scenario: Scenario) -> bool:
        """Whether this network leaves nothing to choose."""
        return False

    def direct_choice(self, rule: str, network: Network) -> Array:
        # Drawn from each drop's key, so that it follows the seed and disturbs no channel.
        entries, keys = self.entries(network.scenario), network.drops.keys
        streams = (np.random.default_rng([key, self.random_stream, network.block]) for key in keys)
        return np.array([entries.sample(rng) for rng in streams])

    @abstractmethod
    def entries(self, scenario: Scenario) -> Entries:
        """Those of a choice, which is an action of `task_name`."""

    def apply(self, state: State, choice: Array) -> None:
        state.choices[self.name] = choice
