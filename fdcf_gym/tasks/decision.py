"""What every decision tells the rest of the package."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.encoding import Entries
from fdcf_gym.tasks.episode import Episode

# What a policy decides from: nothing, the large-scale gains, or each block's channel estimates.
NOTHING, GAINS_ONLY, ESTIMATES = "nothing", "gains only", "estimates"


class Decision(ABC):
    """One choice that a block passes. A subclass of a decision is another form of asking an agent for it."""

    name: str  # also that of its folder of baselines
    part: str  # its name within an action
    own_task: str  # a policy of this task can be its rule, which the setting `{own_task}_rule` names
    each_block: bool  # or once a drop
    paper_policy: str
    plain_policy: str
    idle_rule = ""  # one that leaves the network as it is, and so need not run
    random_stream: int  # of a drop's key, for the rule `random`; moving UEs take 3
    takes_any_rule = False  # a task that takes this decision ignores its rule, and does not refuse it
    plans_with_powers = False  # its observation calls `episode.plan_powers`
    blockwise = False  # this form ends an episode with each block, and a reset goes on to the next
    knows = GAINS_ONLY
    hidden: tuple[str, ...] = ()  # what this form keeps out of `knowledge()`
    ahead = False  # this form decides for the next block, so the rule decides for the first
    in_turns = False  # this form takes several steps for one block

    @property
    def rule(self) -> str:
        return f"{self.own_task}_rule"

    def default_rule(self, scenario: Scenario) -> str:
        """A quick one, with no thought for the reward."""
        return self.plain_policy

    def is_moot(self, scenario: Scenario) -> bool:
        """Whether this network leaves nothing to choose."""
        return False

    def objection(self, policy: str, scenario: Scenario) -> str:
        """Why a baseline cannot take this decision in this scenario, if it cannot."""
        return ""

    def direct_choice(self, rule: str, episode: Episode) -> Array | None:
        """The choice of a built-in rule that need not go by way of an observation."""
        if rule != "random":
            return None
        # Drawn from each drop's key, so that it follows the seed and disturbs no channel.
        entries, network = self.entries(episode.scenario), episode.network
        keys = ([key, self.random_stream, network.block] for key in network.drops.keys)
        return np.array([entries.sample(np.random.default_rng(key)) for key in keys])

    @abstractmethod
    def observed(self, scenario: Scenario) -> Shapes:
        """The fields of the observation that it needs, in their order."""

    @abstractmethod
    def observe(self, episode: Episode) -> Arrays:
        """Those fields, each with the batch as its first axis."""

    def looks_raw(self, fields: Arrays) -> bool:
        """False for fields that no environment gives, such as normalised ones."""
        return all(fields[name].min(initial=0) >= 0 for name in ("gain", "gain_cci"))

    def knowledge(self, episode: Episode, env: int) -> Arrays:
        """What is known by now beyond the large-scale gains, in SI units."""
        return {}

    @abstractmethod
    def entries(self, scenario: Scenario) -> Entries:
        """Those of its action."""

    def start(self, episode: Episode) -> None:  # noqa: B027
        """Get ready for a new drop."""

    @abstractmethod
    def apply(self, episode: Episode, action: Array) -> None: ...

    def shaped(self, episode: Episode, reward: Array) -> Array:
        """The reward that the agent is given for a true one."""
        return reward

    def action_for(self, scenario: Scenario, choice: Array, fields: Arrays) -> Array:
        """The action of this form that makes a choice, which is given as an action of `own_task`."""
        return choice


class View(Decision):
    """A form that shows less than its task's full one. Its policies can play on the full one too."""

    @abstractmethod
    def from_full(self, scenario: Scenario, fields: Arrays, knowledge: Callable[[], list[Arrays]]) -> Arrays:
        """Its own fields, from those of the full view."""

    def to_full(self, scenario: Scenario, fields: Arrays, action: Array) -> Array:
        """The full view's action that does as this one does, given the full view's fields."""
        return action


def are_among(values: Array, *allowed: float) -> bool:
    return bool((np.abs(values[..., None] - allowed).min(-1) < 1e-4).all())


def gain_shapes(scenario: Scenario) -> Shapes:
    return {"gain": (scenario.num_ues, scenario.num_aps), "gain_cci": (scenario.num_dl, scenario.num_ul)}
