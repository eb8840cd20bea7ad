"""All that defines an environment: a task, a scenario, and the rules for what the task does not choose."""

import os
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from fdcf_gym.policies.catalogue import BUILT_IN_NAMES, BuiltInName
from fdcf_gym.policies.lookup import find_policy
from fdcf_gym.policies.source import PolicySource
from fdcf_gym.scenario import FIELD_NAMES, Scenario
from fdcf_gym.scenario.beamformer import is_local_name
from fdcf_gym.scenario.checks import NEEDS_BLOCKS
from fdcf_gym.scenario.fields import brings_traffic
from fdcf_gym.scenario.saved import read_saved_settings
from fdcf_gym.scenario.scenario_file import (
    SCENARIO_FORMAT,
    check_setting_name,
    find_scenario_file,
    read_scenario_file,
)
from fdcf_gym.scenario.traffic import TRAFFIC_FIELDS, check_episode, check_traffic
from fdcf_gym.scenario.void_keywords import changed_fields, warn_of_void_keywords
from fdcf_gym.support.errors import UserError, checked_choice, checked_count
from fdcf_gym.support.types import Record
from fdcf_gym.tasks.decision import Decision
from fdcf_gym.tasks.form import ESTIMATES
from fdcf_gym.tasks.links import LINKS
from fdcf_gym.tasks.powers import PLANNED_POWERS, POWERS
from fdcf_gym.tasks.schedule import SCHEDULE
from fdcf_gym.tasks.spaces import TaskSpaces
from fdcf_gym.tasks.table import DECISIONS, FULL_VIEW, TASKS, Task, find_task

_EPISODE_BLOCKS = 16
_EPISODE_DEADLINES = 10  # with traffic, an episode lasts this many deadlines
SETTING_NAMES = (*FIELD_NAMES, *(decision.rule for decision in DECISIONS), "episode_blocks", "view")


@dataclass(frozen=True)
class Settings:
    """The checked settings of an environment.

    They hold the contents of every file that they name, so they can travel to a worker with no shared disk.
    """

    task: Task
    scenario: Scenario
    rules: dict[str, PolicySource]  # by the names of their settings
    episode_blocks: int

    @cached_property
    def spaces(self) -> TaskSpaces:
        return _spaces(self.task, self.scenario, self.episode_blocks)

    def rule_for(self, decision: Decision) -> PolicySource:
        """The policy that takes a decision. Where the agent chooses the powers, `newton` plans them."""
        if decision is PLANNED_POWERS and POWERS not in self.task.after:
            return find_policy("newton", self.spaces.for_task(POWERS.task_name))
        return self.rules[decision.rule]

    def changed(self, task: str | None = None, /, **changes: object) -> "Settings":
        """A copy for another task or with other settings. It keeps the rules that the task can have."""
        task = task or self.task.name
        changes.setdefault("view", self.task.view if task == self.task.name else FULL_VIEW)
        kept = {
            decision.rule: self.rules[decision.rule]
            for decision in TASKS[task].ruled
            if decision.rule in self.rules
        }
        if not TASKS[task].takes_traffic:
            kept.pop(SCHEDULE.rule, None)
        return make_settings(
            task, self.scenario, **{**kept, "episode_blocks": self.episode_blocks, **changes}
        )

    def swept(self, /, **changes: object) -> "Settings":
        """A copy for one point of a sweep. A default episode length or rule follows the new settings."""
        if not changes:
            return self
        kept: Record = {"view": self.task.view}
        if self.episode_blocks != _default_blocks(self.spaces.scenario):
            kept["episode_blocks"] = self.episode_blocks
        for decision in self.task.ruled:
            rule = self.rules.get(decision.rule)
            if rule and rule.name != _default_rule(decision, self.task, self.spaces.scenario):
                # By its name, a built-in rule is refused where it does not suit the new settings.
                kept[decision.rule] = BuiltInName(rule.name) if rule.name in BUILT_IN_NAMES else rule
        return make_settings(self.task.name, self.scenario, **kept | changes)

    def keywords(self) -> dict[str, Any]:
        """What `gym.make` takes to build this environment."""
        return {"task": self.task.name, "scenario": self.scenario, **self._beyond_scenario()}

    def _beyond_scenario(self) -> dict[str, object]:
        """The settings that are not fields of `Scenario`."""
        return {**self.rules, "episode_blocks": self.episode_blocks, "view": self.task.view}

    def _values(self) -> dict[str, Any]:
        return {name: getattr(self.scenario, name) for name in FIELD_NAMES} | self._beyond_scenario()

    def record(self) -> Record:
        """Every setting by its name, ready for JSON."""
        functions = {name: str(function) for name, function in self.scenario.functions.items()}
        return {name: _plain(value) for name, value in self._values().items()} | functions

    def digests(self) -> dict[str, str]:
        """A checksum for each setting that stands for a file, for arrays or for a function."""
        checksums = {
            name: value.digest for name, value in self._values().items() if getattr(value, "digest", "")
        }
        if user_objective := self.scenario.own_objective:
            has_traffic = self.spaces.scenario.has_traffic
            checksums["objective"] = user_objective.digest(
                self.scenario.num_ues, self.scenario.num_aps, has_traffic
            )
        return checksums


def _simulated(task: Task, scenario: Scenario) -> Scenario:
    """The scenario that observations and built-in policies use.

    A user's objective function is replaced by the task's default objective.
    """
    return scenario.under(task.default_objective) if scenario.own_objective else scenario


def _spaces(task: Task, scenario: Scenario, episode_blocks: int) -> TaskSpaces:
    user_objective = scenario.own_objective
    return TaskSpaces(
        task, _simulated(task, scenario), episode_blocks, user_objective.name if user_objective else ""
    )


def _plain(value: object) -> object:
    """A setting's value as JSON can hold it: an object stands as its name."""
    return list(value) if isinstance(value, tuple) else getattr(value, "name", value)


def _default_rule(decision: Decision, task: Task, scenario: Scenario) -> str:
    return task.default_rules.get(decision.rule, decision.default_rule(scenario))


def _default_blocks(scenario: Scenario) -> int:
    if not scenario.has_blocks:
        return 1
    return _EPISODE_DEADLINES * scenario.deadline_blocks if scenario.has_traffic else _EPISODE_BLOCKS


def _saved_settings(task: Task, folder: Path, keywords: Record) -> Record:
    """The settings in the folder of a run or a benchmark, for use in `task`.

    Left out are a rule or a view that this task cannot have, and a rule or an episode length that was only
    the default.
    """
    saved_task, saved = read_saved_settings(folder, keywords.keys() - {"ap_duplex", "deadline_s", "step_s"})
    for name in saved.keys() - set(SETTING_NAMES):
        raise UserError(f"{folder} has the setting {name}, which this fdcf-gym lacks. Upgrade fdcf-gym.")
    left_out = {decision.rule for decision in DECISIONS if decision not in task.ruled}
    then = TASKS[checked_choice("task", saved_task, TASKS)]
    aps = Scenario(ap_duplex=saved.get("ap_duplex", "full"))
    left_out |= {
        decision.rule
        for decision in DECISIONS
        if saved.get(decision.rule) == _default_rule(decision, then, aps)
    }
    left_out |= set() if then is task else {"view"}
    if task.takes_traffic:  # where the default length depends on the deadline
        had_traffic = brings_traffic(saved.get("objective")) or then.needs_traffic
        timing = Scenario(**{name: saved[name] for name in ("deadline_s", "step_s") if name in saved})
        blocks = _default_blocks(timing.under("deadline" if had_traffic else "sum"))
        left_out |= {"episode_blocks"} if saved.get("episode_blocks") == blocks else set()
    return {name: value for name, value in saved.items() if name not in left_out}


def given_settings(task: str, scenario: object, given: Record) -> Record:
    """All settings, unchecked: those of `scenario` (a `Scenario`, file or folder), overridden by `given`."""
    row = TASKS[checked_choice("task", task, TASKS)]
    for name in given:
        check_setting_name(name, SETTING_NAMES)
    if isinstance(scenario, Scenario):
        inherited = {name: getattr(scenario, name) for name in FIELD_NAMES}
    elif isinstance(scenario, str | os.PathLike) and os.path.isdir(scenario):
        inherited = _saved_settings(row, Path(scenario), given)
    elif isinstance(scenario, str | os.PathLike):
        inherited = read_scenario_file(find_scenario_file(Path(scenario)), SETTING_NAMES, BUILT_IN_NAMES)
    elif (
        isinstance(scenario, dict) and scenario.get("format") == SCENARIO_FORMAT
    ):  # as a spec's JSON holds it
        inherited = {name: value for name, value in scenario.items() if name != "format"}
    elif scenario is None:
        inherited = {}
    else:
        raise UserError(
            f"scenario must be an fdcf_gym.Scenario or a TOML file's path, not {type(scenario).__name__}. "
            "A run's folder works too. Pass a dict as keywords: gym.make(id, **settings)."
        )
    # An inherited objective or beamformer gives way where the task needs another.
    objective, wants_traffic = inherited.get("objective"), brings_traffic(given.get("objective"))
    if str(objective).lower() == Scenario.objective and (row.needs_traffic or wants_traffic):
        del inherited["objective"]
        inherited.pop("episode_blocks", None)
    elif brings_traffic(objective) and not row.takes_traffic:
        del inherited["objective"]
    if row.physics and not is_local_name(inherited.get("beamforming")):
        inherited = inherited | row.physics
    return {"objective": row.default_objective} | row.physics | inherited | given


def _check_objective(task: Task, scenario: Scenario) -> None:
    if scenario.has_traffic and not task.takes_traffic:
        raise UserError(
            f"The task {task.name!r} cannot have objective='deadline'. Use the task 'schedule' or 'power'."
        )
    if task.needs_traffic and not (scenario.has_traffic or scenario.own_objective):
        raise UserError(
            f"The task {task.name!r} needs objective='deadline' or a function, not {scenario.objective!r}: "
            "the others have no queues."
        )


def _checked_blocks(scenario: Scenario, settings: Record, keywords: Record) -> int:
    """The episode's length in blocks. It also checks the traffic, on which the default depends."""
    if scenario.has_traffic:
        check_traffic(scenario)
    elif idle := [*changed_fields(scenario, keywords, TRAFFIC_FIELDS), *keywords.keys() & {SCHEDULE.rule}]:
        warnings.warn(
            f"There is no traffic here, so {' and '.join(idle)} can have no effect. Use the task "
            "'schedule', or the task 'power' with objective='deadline'.",
            stacklevel=3,
        )
    blocks = checked_count(
        "episode_blocks", settings.get("episode_blocks", _default_blocks(scenario)), 1, 10**9
    )
    if scenario.has_traffic:
        check_episode(scenario, blocks)
    return blocks


def make_settings(task: str = "power", scenario: object = None, /, **keywords: Any) -> Settings:
    """Merge, check and complete the arguments of `gym.make`."""
    task = checked_choice("task", task, TASKS)
    settings = given_settings(task, scenario, keywords)
    checked = Scenario(**{name: value for name, value in settings.items() if name in FIELD_NAMES})
    _check_objective(TASKS[task], checked)
    if not checked.has_blocks and TASKS[task].form.needs_blocks:
        raise UserError(f"The task {task!r} {NEEDS_BLOCKS}")
    warn_of_void_keywords(checked, keywords)
    blocks = _checked_blocks(_simulated(TASKS[task], checked), settings, keywords)
    spaces = _spaces(find_task(task, settings.get("view", FULL_VIEW), checked), checked, blocks)
    if spaces.task.main_decision.has_no_choice(spaces.scenario):
        raise UserError(f"The task {task!r} has nothing to choose in a network with no DL UE. Raise num_dl.")
    rules = _find_rules(spaces, settings)
    _warn_of_idle_link_rule(spaces, rules, settings)
    return Settings(spaces.task, checked, rules, blocks)


def _warn_of_idle_link_rule(spaces: TaskSpaces, rules: dict[str, PolicySource], settings: Record) -> None:
    """Warn of a `link_rule` in a network with no DL UE.

    Not for the default rule, which stored records name, nor for a `PolicySource`, which was warned of before.
    """
    named = settings.get(LINKS.rule)
    if named is None or isinstance(named, PolicySource) or not LINKS.has_no_choice(spaces.scenario):
        return
    if rules[LINKS.rule].name != _default_rule(LINKS, spaces.task, spaces.scenario):
        warnings.warn(
            f"There is no DL UE here, so {LINKS.rule} can have no effect: it chooses the APs that send to "
            "each DL UE. Leave it out, or raise num_dl.",
            stacklevel=3,
        )


def _find_rules(spaces: TaskSpaces, settings: Record) -> dict[str, PolicySource]:
    """The policy of each decision that the agent does not take, by the name of its setting."""
    task, rules = spaces.task, {}
    for decision in DECISIONS:
        setting = decision.rule
        if decision is SCHEDULE and decision.has_no_choice(spaces.scenario):
            continue
        if decision in task.ruled:
            name = settings.get(setting, BuiltInName(_default_rule(decision, task, spaces.scenario)))
            rules[setting] = find_policy(name, spaces.for_task(decision.task_name), setting)
            needs_blocks = TASKS[decision.task_name].form.needs_blocks and not decision.has_no_choice(
                spaces.scenario
            )
            if needs_blocks and not spaces.scenario.has_blocks and rules[setting].knows in ("", ESTIMATES):
                raise UserError(
                    f"{setting} {rules[setting].name!r} reads channel estimates, so it {NEEDS_BLOCKS}"
                )
        elif setting in settings:
            raise UserError(
                f"In the task {task.name!r} the agent chooses the {decision.name}, so {setting} could have "
                "no effect. Leave it out, or give that policy as the one that acts."
            )
    return rules
