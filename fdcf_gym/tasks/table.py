"""The tasks. Each gives some decisions to the agent, and a rule takes each of the others."""

from dataclasses import dataclass
from functools import cached_property

from fdcf_gym.tasks.decision import Decision
from fdcf_gym.tasks.links import LinkMargins
from fdcf_gym.tasks.pilots import Pilots, PilotScores, PilotsInTurn
from fdcf_gym.tasks.powers import Powers

DECISIONS = (Pilots(), Powers())  # in the order in which a block passes them


@dataclass(frozen=True, eq=False)
class Task:
    name: str
    env_id: str
    decisions: tuple[Decision, ...]  # in the order of the action's parts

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
    )
}
