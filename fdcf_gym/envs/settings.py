"""All that defines an environment: a task, a scenario, and the rules for what the task does not choose."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from fdcf_gym.policies.catalogue import BUILT_IN_NAMES
from fdcf_gym.policies.lookup import find_policy
from fdcf_gym.policies.source import PolicySource
from fdcf_gym.scenario import FIELD_NAMES, Scenario
from fdcf_gym.scenario.scenario_file import read_scenario_file
from fdcf_gym.support.errors import UserError, check_choice, checked_count
from fdcf_gym.support.types import Record
from fdcf_gym.tasks.spaces import TaskSpaces
from fdcf_gym.tasks.table import DECISIONS, TASKS, Task

_EPISODE_BLOCKS = 16
SETTING_NAMES = (*FIELD_NAMES, *(decision.rule for decision in DECISIONS), "episode_blocks")


@dataclass(frozen=True)
class Settings:
    """Holds the contents of every file that it names, so it can travel to a worker with no shared disk."""

    task: Task
    scenario: Scenario
    rules: dict[str, PolicySource]  # by the names of their settings
    episode_blocks: int

    @cached_property
    def spaces(self) -> TaskSpaces:
        return TaskSpaces(self.task, self.scenario, self.episode_blocks)

    def changed(self, task: str, **rules: PolicySource) -> Self:
        return replace(self, task=TASKS[task], rules=self.rules | rules)

    def keywords(self) -> dict[str, Any]:
        """What `gym.make` takes to build this environment."""
        return {"task": self.task.name, "scenario": self.scenario, **self._own()}

    def _own(self) -> dict[str, object]:
        return {**self.rules, "episode_blocks": self.episode_blocks}

    def _values(self) -> dict[str, Any]:
        return {name: getattr(self.scenario, name) for name in FIELD_NAMES} | self._own()

    def record(self) -> Record:
        """Every setting by its name, ready for JSON."""
        return {name: _plain(value) for name, value in self._values().items()}

    def digests(self) -> dict[str, str]:
        """A checksum for each setting that stands for a file."""
        return {name: value.digest for name, value in self._values().items() if getattr(value, "digest", "")}


def _plain(value: object) -> object:
    return list(value) if isinstance(value, tuple) else getattr(value, "name", value)


def make_settings(task: str = "power", scenario: object = None, /, **given: Any) -> Settings:
    """Check the settings. Those given by name replace those of `scenario`, a `Scenario` or a TOML file."""
    check_choice("task", task, TASKS)
    for name in given:
        check_choice("setting", name, SETTING_NAMES)
    if isinstance(scenario, Scenario):
        given = {name: getattr(scenario, name) for name in FIELD_NAMES} | given
    elif isinstance(scenario, str | os.PathLike):
        given = read_scenario_file(Path(scenario), SETTING_NAMES, BUILT_IN_NAMES) | given
    elif scenario is not None:
        raise UserError(
            f"scenario must be an fdcf_gym.Scenario or a TOML file's path, not {type(scenario).__name__}. "
            "Pass a dict as keywords: gym.make(id, **settings)."
        )
    checked = Scenario(**{name: value for name, value in given.items() if name in FIELD_NAMES})
    blocks = checked_count("episode_blocks", given.get("episode_blocks", _EPISODE_BLOCKS), 1, 10**9)
    spaces, rules = TaskSpaces(TASKS[task], checked, blocks), {}
    for decision in DECISIONS:
        name = given.get(decision.rule, decision.default_rule(checked))
        rules[decision.rule] = find_policy(name, spaces.for_task(decision.own_task), decision.rule)
    return Settings(TASKS[task], checked, rules, blocks)
