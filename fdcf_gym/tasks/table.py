"""The tasks. Each gives some decisions to the agent, and a rule takes each of the others."""

from dataclasses import dataclass, field, replace

from fdcf_gym.scenario import Scenario
from fdcf_gym.support.errors import UserError, checked_choice
from fdcf_gym.support.types import Record
from fdcf_gym.tasks.clusters import CLUSTERS, ClusterForm
from fdcf_gym.tasks.clusters.compact import CompactClusters
from fdcf_gym.tasks.decision import Decision
from fdcf_gym.tasks.form import Form, View
from fdcf_gym.tasks.link_powers import LINK_POWERS, LinkPowerForm
from fdcf_gym.tasks.links import LINKS, LinkForm
from fdcf_gym.tasks.links.association import Association, Joint
from fdcf_gym.tasks.modes import MODES, ModeForm
from fdcf_gym.tasks.modes.compact import CompactModes
from fdcf_gym.tasks.pilots import PILOTS, PilotForm, PilotsInTurn
from fdcf_gym.tasks.pilots.compact import CompactPilots
from fdcf_gym.tasks.powers import POWERS, PowerForm, Powers
from fdcf_gym.tasks.powers.compact import CompactPowers
from fdcf_gym.tasks.powers.large_scale import LargeScalePowers
from fdcf_gym.tasks.schedule import SCHEDULE, ScheduleForm
from fdcf_gym.tasks.schedule.compact import CompactSchedule

FULL_VIEW, COMPACT, LARGE_SCALE = "full", "compact", "large-scale"
DECISIONS: tuple[Decision, ...] = (PILOTS, MODES, CLUSTERS, SCHEDULE, LINKS, POWERS)  # as they are taken
_ALWAYS_RULED = (PILOTS, POWERS)  # a task that takes one of these ignores its rule, and does not refuse it


@dataclass(frozen=True, eq=False)
class Task:
    """One row of the table: a task's name and Gymnasium id, the form of one view, and the defaults."""

    name: str
    env_id: str
    form: type[Form]
    default_rules: dict[str, str] = field(default_factory=dict)  # these replace the decisions' defaults
    default_algo: str = "ppo"
    default_objective: str = "sum"
    view: str = FULL_VIEW
    defaults: Record = field(default_factory=dict)  # of `Scenario`'s fields, in place of the general ones
    moving_blocks: int = 16  # an episode's default length, where the UEs move
    power_decision: Powers = POWERS
    takes_traffic: bool = False

    @property
    def main_decision(self) -> Decision:
        """The agent's first decision, whose baselines play this task."""
        return self.form.decisions[0]

    @property
    def needs_traffic(self) -> bool:
        return self.main_decision is SCHEDULE

    @property
    def has_handovers(self) -> bool:
        return self.main_decision is CLUSTERS

    @property
    def _places(self) -> list[int]:
        """The positions of the agent's decisions in `DECISIONS`."""
        return [DECISIONS.index(decision.replaces or decision) for decision in self.form.decisions]

    @property
    def before(self) -> tuple[Decision, ...]:
        """The decisions that rules take before the agent acts."""
        return DECISIONS[: min(self._places)]

    @property
    def after(self) -> tuple[Decision, ...]:
        """The decisions that rules take after the agent has acted."""
        later = DECISIONS[max(self._places) + 1 :]
        return tuple(self.power_decision if decision is POWERS else decision for decision in later)

    @property
    def ruled(self) -> tuple[Decision, ...]:
        """The decisions whose rule is a setting of this task."""
        ruled = {decision.rule: decision for decision in _ALWAYS_RULED + self.before + self.after}
        return tuple(ruled[decision.rule] for decision in DECISIONS if decision.rule in ruled)

    @property
    def looks_ahead(self) -> bool:
        """Whether the agent also chooses the next block's pilots."""
        return self.form is Joint

    def in_view(self, view: str) -> "Task":
        if view == FULL_VIEW:
            return TASKS[self.name]
        return self if view == self.view else replace(self, form=_VIEWS[view][self.name], view=view)

    def __getstate__(self) -> Record:
        return {"name": self.name, "view": self.view}

    def __setstate__(self, state: Record) -> None:
        vars(self).update(vars(TASKS[state["name"]].in_view(state["view"])))


TASKS = {
    task.name: task
    for task in (
        Task("power", "FDCellFree-v0", PowerForm, takes_traffic=True),
        Task("association", "FDCellFreeAssociation-v0", Association),
        Task("pilot", "FDCellFreePilot-v0", PilotForm),
        Task("pilot-sequential", "FDCellFreePilotSequential-v0", PilotsInTurn),
        Task("joint", "FDCellFreeJoint-v0", Joint),
        # These choices are worth little at equal powers, and PPO's critic drowns them in the drop's luck.
        Task("mode", "FDCellFreeMode-v0", ModeForm, {"power_rule": "newton"}, "gradient"),
        Task("link", "FDCellFreeLink-v0", LinkForm, {"power_rule": "newton"}, "gradient"),
        Task(
            "schedule",
            "FDCellFreeSchedule-v0",
            ScheduleForm,
            {"power_rule": "newton"},
            "gradient",
            "deadline",
            takes_traffic=True,
        ),
        Task(
            "link-power",
            "FDCellFreeLinkPower-v0",
            LinkPowerForm,
            default_algo="gradient",
            power_decision=LINK_POWERS,
        ),
        Task(
            "cluster",
            "FDCellFreeCluster-v0",
            ClusterForm,
            default_algo="gradient",
            defaults={"speed_mps": 10.0, "step_s": 1.0, "max_aps_per_ue": 4},
            moving_blocks=30,
            power_decision=LINK_POWERS,
        ),
    )
}
_VIEWS: dict[str, dict[str, type[View]]] = {
    COMPACT: {
        "power": CompactPowers,
        "pilot-sequential": CompactPilots,
        "mode": CompactModes,
        "schedule": CompactSchedule,
        "cluster": CompactClusters,
    },
    LARGE_SCALE: {"power": LargeScalePowers},
}
VIEW_NAMES = (FULL_VIEW, *_VIEWS)


def has_view(name: str, view: str | None) -> bool:
    return view in (None, FULL_VIEW) or name in _VIEWS[str(view)]


def lacks_view(name: str, view: str, scenario: Scenario) -> str:
    """Why the task has no such view in this scenario, or nothing if it has."""
    if not has_view(name, view):
        return f"The task {name!r} has no view {view!r}. Those with one: {', '.join(_VIEWS[view])}."
    return TASKS[name].in_view(view).form.why_unsupported(scenario)


def find_task(name: str, view: str, scenario: Scenario) -> Task:
    view = checked_choice("view", view, VIEW_NAMES)
    if cause := lacks_view(name, view, scenario):
        raise UserError(cause)
    return TASKS[name].in_view(view)
