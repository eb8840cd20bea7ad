"""The tasks. Each gives some decisions to the agent, and a rule takes each of the others."""

from dataclasses import dataclass, field
from functools import cached_property

from fdcf_gym.tasks.decision import Decision
from fdcf_gym.tasks.links import LinkMargins, Links
from fdcf_gym.tasks.modes import Modes
from fdcf_gym.tasks.pilots import Pilots, PilotScores, PilotsInTurn
from fdcf_gym.tasks.powers import Powers

POWERS = Powers()
DECISIONS = (Pilots(), Modes(), Links(), POWERS)  # in the order in which a block passes them


@dataclass(frozen=True, eq=False)
class Task:
    name: str
    env_id: str
    decisions: tuple[Decision, ...]  # in the order of the action's parts
    default_rules: dict[str, str] = field(default_factory=dict)  # where they are not the decisions' own
    default_algo: str = "ppo"

    @property
    def lead(self) -> Decision:
        """The decision whose baselines play this task."""
        return self.decisions[0]

    @cached_property
    def _places(self) -> list[int]:
        now = {decision.name for decision in self.decisions if not decision.ahead}
        return [place for place, decision in enumerate(DECISIONS) if decision.name in now]

    @property
    def before(self) -> tuple[Decision, ...]:
        """Those that rules take before the agent acts."""
        return DECISIONS[: self._places[0]]

    @property
    def after(self) -> tuple[Decision, ...]:
        return DECISIONS[self._places[-1] + 1 :]

    @property
    def ruled(self) -> tuple[Decision, ...]:
        """Those whose rule is a setting of this task."""
        return tuple(each for each in DECISIONS if each.takes_any_rule or each in self.before + self.after)

    @property
    def looks_ahead(self) -> bool:
        """Whether the agent also chooses the next block's pilots."""
        return any(decision.ahead for decision in self.decisions)


TASKS = {
    task.name: task
    for task in (
        Task("power", "FDCellFree-v0", (Powers(),)),
        Task("association", "FDCellFreeAssociation-v0", (Powers(), LinkMargins())),
        Task("pilot", "FDCellFreePilot-v0", (Pilots(),)),
        Task("pilot-sequential", "FDCellFreePilotSequential-v0", (PilotsInTurn(),)),
        Task("joint", "FDCellFreeJoint-v0", (Powers(), LinkMargins(), PilotScores())),
        # These choices are worth little at equal powers, and PPO's critic drowns them in the drop's luck.
        Task("mode", "FDCellFreeMode-v0", (Modes(),), {"power_rule": "newton"}, "gradient"),
        Task("link", "FDCellFreeLink-v0", (Links(),), {"power_rule": "newton"}, "gradient"),
    )
}
