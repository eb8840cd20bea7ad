"""A decision is one choice that is made before a block is sent, whether by an agent or by a rule."""

from abc import ABC, abstractmethod

import numpy as np

from fdcf_gym.engine.network import Network
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array
from fdcf_gym.tasks.encoding import Entries
from fdcf_gym.tasks.state import State


class Decision(ABC):
    """One kind of choice, such as the pilots or the powers: its shape, its rules, and how it is applied."""

    name: str  # also the name of its folder of baselines
    task_name: str  # a policy of this task can be its rule, which the setting `{task_name}_rule` names
    each_block: bool  # whether it is taken anew in every block, and not once a drop
    precedes_motion = False  # whether it is taken anew before the UEs move, from the gains so far
    paper_policy: str  # the name of the paper's method
    plain_policy: str  # the name of a simple, quick baseline
    idle_rule = ""  # the rule that leaves the network as it is, and so need not run
    direct_rules: tuple[str, ...] = ("random",)  # rules that `direct_choice` runs with no observation
    replaces: "Decision | None" = None  # the decision whose place it takes in a block's order
    random_stream: int  # with a drop's key, it seeds the rule `random`; moving UEs use stream 3

    @property
    def rule(self) -> str:
        """The name of the setting that holds this decision's rule, such as "power_rule"."""
        return f"{(self.replaces or self).task_name}_rule"

    def default_rule(self, scenario: Scenario) -> str:
        """The rule to use if none is set: a quick one that ignores the reward."""
        return self.plain_policy

    def is_idle(self, rule: str, scenario: Scenario) -> bool:
        """Whether this rule leaves the network as it is."""
        return rule == self.idle_rule

    def has_no_choice(self, scenario: Scenario) -> bool:
        """Whether this network leaves nothing to choose."""
        return False

    def direct_choice(self, rule: str, network: Network) -> Array:
        """The batch's choices under one of `direct_rules`. This base class has only `random`."""
        # Drawn from each drop's key, so that it follows the seed and disturbs no channel.
        entries, keys = self.entries(network.scenario), network.drops.keys
        streams = (np.random.default_rng([key, self.random_stream, network.block]) for key in keys)
        return np.array([entries.sample(rng) for rng in streams])

    @abstractmethod
    def entries(self, scenario: Scenario) -> Entries:
        """The shape and range of one choice, which is an action of the task `task_name`."""

    def apply(self, state: State, choice: Array) -> None:
        """Put a batch of choices into effect."""
        state.choices[self.name] = choice
