"""All that defines an environment: a task, a scenario, and the rules for what the task does not choose."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fdcf_gym.policies.lookup import BASELINES, PolicySource, find_policy
from fdcf_gym.scenario import FIELD_NAMES, Scenario
from fdcf_gym.scenario.scenario_file import read_scenario_file
from fdcf_gym.support.errors import UserError, check_choice, checked_count

TASK_IDS = {
    "power": "FDCellFree-v0",
    "association": "FDCellFreeAssociation-v0",
    "pilot": "FDCellFreePilot-v0",
    "pilot-sequential": "FDCellFreePilotSequential-v0",
    "joint": "FDCellFreeJoint-v0",
}
_ENV_DEFAULTS = {"pilot_rule": "heap", "power_rule": "equal", "episode_blocks": 16}
SETTING_NAMES = (*FIELD_NAMES, *_ENV_DEFAULTS)


@dataclass(frozen=True)
class Settings:
    """Holds the contents of every file that it names, so it can travel to a worker with no shared disk."""

    task: str
    scenario: Scenario
    pilot_rule: PolicySource
    power_rule: PolicySource
    episode_blocks: int

    def keywords(self) -> dict[str, Any]:
        """What `gym.make` takes to build this environment."""
        return dict(vars(self))

    def record(self) -> dict[str, Any]:
        """Every setting by its name, ready for JSON."""
        values = vars(self) | {name: getattr(self.scenario, name) for name in FIELD_NAMES}
        return {name: _plain(values[name]) for name in SETTING_NAMES}

    def digests(self) -> dict[str, str]:
        """A checksum for each setting that stands for a file."""
        values = vars(self) | vars(self.scenario)
        return {name: values[name].digest for name in SETTING_NAMES if getattr(values[name], "digest", "")}


def _plain(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else getattr(value, "name", value)


def make_settings(task: str = "power", scenario: Any = None, /, **given: Any) -> Settings:
    """Check the settings. Those given by name replace those of `scenario`, a `Scenario` or a TOML file."""
    check_choice("task", task, TASK_IDS)
    for name in given:
        check_choice("setting", name, SETTING_NAMES)
    if isinstance(scenario, Scenario):
        given = {name: getattr(scenario, name) for name in FIELD_NAMES} | given
    elif isinstance(scenario, str | os.PathLike):
        given = read_scenario_file(Path(scenario), SETTING_NAMES, [*BASELINES, "pretrained"]) | given
    elif scenario is not None:
        raise UserError(
            f"scenario must be an fdcf_gym.Scenario or a TOML file's path, not {type(scenario).__name__}. "
            "Pass a dict as keywords: gym.make(id, **settings)."
        )
    own = {name: given.pop(name, default) for name, default in _ENV_DEFAULTS.items()}
    checked = Scenario(**given)
    return Settings(
        task,
        checked,
        find_policy(own["pilot_rule"], "pilot", checked.objective, role="pilot_rule"),
        find_policy(own["power_rule"], "power", checked.objective, role="power_rule"),
        checked_count("episode_blocks", own["episode_blocks"], 1, 10**9),
    )
