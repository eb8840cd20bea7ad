"""All that defines an environment: a task, a scenario, and the rules for what the task does not choose."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from fdcf_gym.envs.given import default_blocks, default_rule, given_settings
from fdcf_gym.model.routes import long_enough, pieces_of
from fdcf_gym.policies.catalogue import BUILT_IN_NAMES, BuiltInName
from fdcf_gym.policies.lookup import find_policy, find_rule
from fdcf_gym.policies.source import PolicySource
from fdcf_gym.scenario import FIELD_NAMES, Scenario
from fdcf_gym.scenario.checks import NEEDS_BLOCKS, check_handovers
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
            if decision in self.task.ruled and decision.rule in self.rules
        }
        if not TASKS[task].takes_traffic:
            kept.pop(SCHEDULE.rule, None)
        others = self._over_defaults() | {"episode_blocks": self.episode_blocks}
        return make_settings(task, self.scenario, **kept | others | changes)

    def swept(self, /, **changes: object) -> "Settings":
        """A copy for one point of a sweep. A default episode length or rule follows the new settings."""
        if not changes:
            return self
        kept = self._over_defaults() | {"view": self.task.view}
        if self.episode_blocks != default_blocks(self.task, self.spaces.scenario):
            kept["episode_blocks"] = self.episode_blocks
        for decision in self.task.ruled:
            rule = self.rules.get(decision.rule)
            if rule and rule.name != default_rule(decision, self.task, self.spaces.scenario):
                # By its name, a built-in rule is refused where it does not suit the new settings.
                kept[decision.rule] = BuiltInName(rule.name) if rule.name in BUILT_IN_NAMES else rule
        return make_settings(self.task.name, self.scenario, **kept | changes)

    def keywords(self) -> dict[str, Any]:
        """What `gym.make` takes to build this environment."""
        return (
            {"task": self.task.name, "scenario": self.scenario}
            | self._over_defaults()
            | self._beyond_scenario()
        )

    def _over_defaults(self) -> Record:
        """The fields that the task has defaults for. A `Scenario` cannot say that they were set."""
        return {name: getattr(self.scenario, name) for name in self.task.defaults}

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


def _checked_blocks(task: Task, scenario: Scenario, settings: Record, keywords: Record) -> int:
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
        "episode_blocks", settings.get("episode_blocks", default_blocks(task, scenario)), 1, 10**9
    )
    if scenario.has_traffic:
        check_episode(scenario, blocks)
    return blocks


def _with_episode_length(scenario: Scenario, episode_s: float) -> Scenario:
    """The scenario, whose routes know how long an episode is. Says how many of them are too short for one."""
    routes, pieces = scenario.routes, pieces_of(scenario.routes, scenario.radio_map)
    if not len(pieces.route):
        raise UserError(f"{routes.name} is nowhere on the radio map. Give the routes and the map one origin.")
    total, fitting = routes.who[-1] + 1, len(set(pieces.route[long_enough(pieces, episode_s)].tolist()))
    cuts = "cut at long gaps" + (" and where they leave the radio map" if scenario.radio_map else "")
    if not fitting:
        raise UserError(
            f"{routes.name}: all {total:,} routes are too short for an episode of {episode_s:g} s. The "
            f"longest, once they are {cuts}, lasts {(pieces.end_s - pieces.start_s).max():g} s. Lower "
            "episode_blocks or step_s, or give longer routes."
        )
    if fitting < total and routes.episode_s is None:
        warnings.warn(
            f"{routes.name}: {total - fitting:,} of {total:,} routes, once they are {cuts}, are too short "
            f"for an episode of {episode_s:g} s, and are not used.",
            stacklevel=3,
        )
    return scenario.unchecked(routes=replace(routes, episode_s=episode_s))


def make_settings(task: str = "power", scenario: object = None, /, **keywords: Any) -> Settings:
    """Merge, check and complete the arguments of `gym.make`."""
    task = checked_choice("task", task, TASKS)
    settings = given_settings(task, scenario, keywords)
    checked = Scenario(**{name: value for name, value in settings.items() if name in FIELD_NAMES})
    _check_objective(TASKS[task], checked)
    if not checked.has_blocks and TASKS[task].form.needs_blocks:
        raise UserError(f"The task {task!r} {NEEDS_BLOCKS}")
    if TASKS[task].form.needs_local_beams and not checked.beamformer.is_local:
        raise UserError(
            f"The task {task!r} gives each AP's own beam a power, so it needs beamforming='local-mr' or "
            "other local beams, and bound='hardening'. Set those, or leave both out."
        )
    warn_of_void_keywords(checked, keywords, TASKS[task].has_handovers)
    if TASKS[task].has_handovers:
        check_handovers(checked)
    blocks = _checked_blocks(TASKS[task], _simulated(TASKS[task], checked), settings, keywords)
    if checked.routes:
        checked = _with_episode_length(
            checked, blocks * checked.step_s * TASKS[task].form.acts_each_block(checked)
        )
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
    if rules[LINKS.rule].name != default_rule(LINKS, spaces.task, spaces.scenario):
        warnings.warn(
            f"There is no DL UE here, so {LINKS.rule} can have no effect: it chooses the APs that send to "
            "each DL UE. Leave it out, or raise num_dl.",
            stacklevel=3,
        )


def _find_rules(spaces: TaskSpaces, settings: Record) -> dict[str, PolicySource]:
    """The policy of each decision that the agent does not take, by the name of its setting."""
    task, scenario, rules = spaces.task, spaces.scenario, {}
    for decision in DECISIONS:
        if decision.rule in settings and decision.rule not in (ruled.rule for ruled in task.ruled):
            raise UserError(
                f"In the task {task.name!r} the agent chooses the {decision.name}, so {decision.rule} could "
                "have no effect. Leave it out, or give that policy as the one that acts."
            )
    for decision in task.ruled:
        if decision is SCHEDULE and decision.has_no_choice(scenario):
            continue
        setting = decision.rule
        name = settings.get(setting, BuiltInName(default_rule(decision, task, scenario)))
        rules[setting] = rule = find_rule(name, spaces.for_task(decision.task_name), setting)
        needs_blocks = TASKS[decision.task_name].form.needs_blocks and not decision.has_no_choice(scenario)
        if needs_blocks and not scenario.has_blocks and rule.knows in ("", ESTIMATES):
            raise UserError(
                f"{setting} {rule.name!r} is shown channel estimates, so it {NEEDS_BLOCKS} To choose each "
                "UE's APs from the gains, under either bound, give a cluster_rule."
            )
    return rules
