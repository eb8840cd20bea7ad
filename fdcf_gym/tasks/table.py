"""The tasks. Each gives some decisions to the agent, and a rule takes each of the others."""

from dataclasses import dataclass, field, replace
from functools import cached_property

from fdcf_gym.scenario import Scenario
from fdcf_gym.support.errors import UserError, checked_choice
from fdcf_gym.tasks.compact_pilots import CompactPilots
from fdcf_gym.tasks.compact_powers import CompactPowers
from fdcf_gym.tasks.decision import Decision, View
from fdcf_gym.tasks.large_scale import LargeScalePowers
from fdcf_gym.tasks.links import LinkMargins, Links
from fdcf_gym.tasks.modes import Modes
from fdcf_gym.tasks.objectives import objective_of
from fdcf_gym.tasks.pilots import Pilots, PilotScores, PilotsInTurn
from fdcf_gym.tasks.powers import Powers

FULL_VIEW, LARGE_SCALE = "full", "large-scale"
POWERS = Powers()
DECISIONS = (Pilots(), Modes(), Links(), POWERS)  # in the order in which a block passes them


@dataclass(frozen=True, eq=False)
class Task:
    name: str
    env_id: str
    decisions: tuple[Decision, ...]  # in the order of the action's fields
    default_rules: dict[str, str] = field(default_factory=dict)  # where they are not the decisions' own
    default_algo: str = "ppo"
    view: str = FULL_VIEW

    @property
    def main_decision(self) -> Decision:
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

_VIEWS: dict[str, dict[str, View]] = {
    "compact": {"power": CompactPowers(), "pilot-sequential": CompactPilots()},
    LARGE_SCALE: {"power": LargeScalePowers()},
}
VIEW_NAMES = (FULL_VIEW, *_VIEWS)


def has_view(name: str, view: str | None) -> bool:
    return view in (None, FULL_VIEW) or name in _VIEWS[str(view)]


def lacks_view(name: str, view: str, scenario: Scenario) -> str:
    """Why the task has no such view in this scenario, or nothing if it has."""
    if view == FULL_VIEW:
        return ""
    if name not in _VIEWS[view]:
        return f"The task {name!r} has no view {view!r}. Those with one: {', '.join(_VIEWS[view])}."
    if _VIEWS[view][name].blockwise and objective_of(scenario).remembers:
        return (
            f"The view {view!r} ends an episode with each block, but under objective={scenario.objective!r} "
            "an action pays in later ones. Use view='full'."
        )
    return ""


def find_task(name: str, view: str, scenario: Scenario) -> Task:
    view = checked_choice("view", view, VIEW_NAMES)
    if cause := lacks_view(name, view, scenario):
        raise UserError(cause)
    return (
        TASKS[name] if view == FULL_VIEW else replace(TASKS[name], decisions=(_VIEWS[view][name],), view=view)
    )
