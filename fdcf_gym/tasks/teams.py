"""The ways in which a task's action is shared among many agents, each of which has one row."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fdcf_gym.engine.hardened import HardenedNetwork
from fdcf_gym.model.link_problem import LinkPowerProblem
from fdcf_gym.model.objective import SumRate
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.clusters import compact
from fdcf_gym.tasks.clusters.per_ue import own_rewards
from fdcf_gym.tasks.encoding import Entries
from fdcf_gym.tasks.link_powers import per_ap
from fdcf_gym.tasks.powers.per_ue import ue_observation_size, ue_observations
from fdcf_gym.tasks.spaces import TaskSpaces
from fdcf_gym.tasks.state import State


class Played(NamedTuple):
    """One step of a batch, from which the agents' own rewards follow."""

    seen: Any  # what `Team.read` gave before it
    before: State  # the world's memory is that from before the step, and the network is as the step left it
    action: Array
    info: Arrays
    fills_budgets: bool  # whether the power rule is a formula that shares out each AP's whole budget


class Team(ABC):
    """How one task is split among many agents. Arrays lead with the batch and then the agents."""

    member = "UE"  # what each agent acts for
    info_keys: tuple[str, ...] = ("rate", "se", "power_w")  # those of `info` that have an entry for each

    def __init__(self, spaces: TaskSpaces) -> None:
        self.spaces, self.scenario = spaces, spaces.scenario

    @classmethod
    def prefix(cls) -> str:
        """The start of a policy's name, such as "per-ue:", that marks it as a single agent's policy."""
        return f"per-{cls.member.lower()}:"

    @property
    def method(self) -> str:
        """How a report describes a user's policy of this kind."""
        return f"user's, {self.member} by {self.member}"

    def names(self) -> list[str]:
        counts = {"dl": self.scenario.num_dl, "ul": self.scenario.num_ul}
        return [f"{direction}_{index}" for direction, count in counts.items() for index in range(count)]

    def why_unsupported(self, has_own_rewards: bool) -> str:
        """Why the agents cannot play this scenario, as a message for the user; empty if they can."""
        if self.scenario.has_traffic:
            return "The parallel environment has no traffic. Use gym.make for objective='deadline'."
        if self.spaces.own_objective and has_own_rewards:
            return f"An objective function has no term for each {self.member}. Use reward='shared'."
        return ""

    @abstractmethod
    def row_size(self) -> int:
        """The length of one agent's observation."""

    @abstractmethod
    def entries(self) -> Entries:
        """One agent's action."""

    @abstractmethod
    def are_raw(self, rows: Array) -> bool:
        """Whether rows of observations can have come from the environment. False for normalised ones."""

    @abstractmethod
    def read(self, observations: Array, problem: Callable[[], Any]) -> Any:
        """What the other methods need of the single agent's observations, or of the batch's `problem()`."""

    @abstractmethod
    def rows(self, seen: Any) -> Array:
        """Each agent's observation."""

    @abstractmethod
    def action(self, seen: Any, actions: Array) -> Array:
        """The single agent's actions, from each agent's."""

    @abstractmethod
    def own_rewards(self, played: Played) -> Array: ...

    def agent_info(self, info: Arrays) -> Arrays:
        return {name: info[name] for name in self.info_keys}


class UePowers(Team):
    """Each UE gives its entry of the power action, and earns its own term of the reward."""

    def row_size(self) -> int:
        return ue_observation_size(self.spaces)

    def entries(self) -> Entries:
        return Entries((1,))

    def are_raw(self, rows: Array) -> bool:
        return bool(np.isin(rows[..., 0], (0, 1)).all())  # each starts with the UE's direction

    def read(self, observations: Array, problem: Callable[[], Any]) -> Array:
        return observations

    def rows(self, seen: Array) -> Array:
        return ue_observations(self.spaces, seen)

    def action(self, seen: Array, actions: Array) -> Array:
        return actions[..., 0]

    def own_rewards(self, played: Played) -> Array:
        history = played.before.memory.get("mean_rate"), played.before.blocks_played
        price = self.scenario.watt_price * played.info["consumed_w"][:, None] / self.scenario.num_ues
        return np.asarray(self.spaces.objective.ue_rewards(played.info["rate"], *history) - price)


class ApPowers(Team):
    """Each AP gives the powers of its own links, and earns what the network would lose if it sent nothing."""

    member = "AP"

    def names(self) -> list[str]:
        return [f"ap_{index}" for index in range(self.scenario.num_aps)]

    def why_unsupported(self, has_own_rewards: bool) -> str:
        if not self.scenario.num_dl:
            return "With no DL UE, an AP has no link to power. Raise num_dl, or use gym.make."
        return super().why_unsupported(has_own_rewards)

    def row_size(self) -> int:
        return per_ap.UE_FEATURES * self.scenario.num_dl + per_ap.AP_FEATURES

    def entries(self) -> Entries:
        return Entries((self.scenario.num_dl,))

    def are_raw(self, rows: Array) -> bool:
        return per_ap.are_raw_ap_rows(rows)

    def read(self, observations: Array, problem: Callable[[], Any]) -> Any:
        return problem()

    def rows(self, seen: LinkPowerProblem) -> Array:
        return per_ap.ap_observations(seen)

    def action(self, seen: LinkPowerProblem, actions: Array) -> Array:
        return per_ap.link_action(seen, actions)

    def own_rewards(self, played: Played) -> Array:
        seen, steps = played.seen, played.before.blocks_played
        mean_rates = played.before.memory.get("mean_rate", [None] * len(played.action))
        silent = [
            per_ap.rewards_without_each_ap(seen[env], action, mean_rates[env], steps)
            for env, action in enumerate(played.action)
        ]
        return np.asarray(played.info["reward"][:, None] - silent)

    def agent_info(self, info: Arrays) -> Arrays:
        return {"ap_power_w": info["ap_power_w"], "link_power_w": info["link_power_w"].mT}


class UeClusters(Team):
    """Each UE has its part of the cluster task's compact view."""

    info_keys = (*Team.info_keys, "clusters", "handovers")

    def why_unsupported(self, has_own_rewards: bool) -> str:
        if has_own_rewards and (self.scenario.watt_price or not isinstance(self.spaces.objective, SumRate)):
            return "Here reward='own' needs objective='sum' and no watt_price. Use reward='shared'."
        return super().why_unsupported(has_own_rewards)

    def row_size(self) -> int:
        return self.spaces.for_task(self.spaces.task.name, "compact").observed.size // self.scenario.num_ues

    def entries(self) -> Entries:
        return compact.moves(self.scenario)

    def are_raw(self, rows: Array) -> bool:
        return rows.shape[-1] != self.row_size() or compact.are_raw_rows(rows, self.scenario)

    def read(self, observations: Array, problem: Callable[[], Any]) -> compact.Slots:
        return compact.observed_slots(self.scenario, self.spaces.observed.split(observations))

    def rows(self, seen: compact.Slots) -> Array:
        return seen.ues.astype(np.float32)

    def action(self, seen: compact.Slots, actions: Array) -> Array:
        return compact.full_action(self.scenario, seen, actions)

    def own_rewards(self, played: Played) -> Array:
        assert isinstance(played.before.network, HardenedNetwork)
        return own_rewards(played.before.network, played.info, played.fills_budgets)


TEAMS: dict[str, type[Team]] = {"power": UePowers, "link-power": ApPowers, "cluster": UeClusters}  # by task


def team_of(spaces: TaskSpaces) -> Team:
    return TEAMS[spaces.task.name](spaces)
