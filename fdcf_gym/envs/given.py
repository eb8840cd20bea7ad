"""Where a setting comes from: a keyword, a scenario, a run's folder, or else the task's defaults."""

import os
from pathlib import Path

from fdcf_gym.policies.catalogue import BUILT_IN_NAMES
from fdcf_gym.scenario import FIELD_NAMES, Scenario
from fdcf_gym.scenario.beamformer import is_local_name
from fdcf_gym.scenario.fields import brings_traffic
from fdcf_gym.scenario.saved import read_saved_settings
from fdcf_gym.scenario.scenario_file import (
    SCENARIO_FORMAT,
    check_setting_name,
    find_scenario_file,
    read_scenario_file,
)
from fdcf_gym.support.errors import UserError, checked_choice
from fdcf_gym.support.types import Record
from fdcf_gym.tasks.decision import Decision
from fdcf_gym.tasks.table import DECISIONS, TASKS, Task

_EPISODE_BLOCKS = 16
_EPISODE_DEADLINES = 10  # with traffic, an episode lasts this many deadlines
_LOCAL_BEAMS = {"beamforming": "local-mr", "bound": "hardening"}  # for a task that needs some
SETTING_NAMES = (*FIELD_NAMES, *(decision.rule for decision in DECISIONS), "episode_blocks", "view")


def default_rule(decision: Decision, task: Task, scenario: Scenario) -> str:
    return task.default_rules.get(decision.rule, decision.default_rule(scenario))


def default_blocks(task: Task, scenario: Scenario) -> int:
    """The length of an episode for which none is set."""
    if scenario.has_traffic:
        return _EPISODE_DEADLINES * scenario.deadline_blocks
    if scenario.ues_move:
        return task.moving_blocks
    return _EPISODE_BLOCKS if scenario.has_blocks else 1


def _without_general_defaults(task: Task, fields: Record) -> Record:
    """Settings that list every field, less those that the task has a default for and that nobody changed."""
    unset = {name for name in task.defaults if fields.get(name) == getattr(Scenario, name)}
    return {name: value for name, value in fields.items() if name not in unset}


def _saved_settings(task: Task, folder: Path, keywords: Record) -> Record:
    """The settings in the folder of a run or a benchmark, for use in `task`.

    Left out are a rule or a view that this task cannot have, and a rule or an episode length that was only
    the default.
    """
    timing = {"ap_duplex", "deadline_s", "step_s", "speed_mps", "bound"}  # on which defaults depend
    saved_task, saved = read_saved_settings(folder, keywords.keys() - timing)
    for name in saved.keys() - set(SETTING_NAMES):
        raise UserError(f"{folder} has the setting {name}, which this fdcf-gym lacks. Upgrade fdcf-gym.")
    then = TASKS[checked_choice("task", saved_task, TASKS)]
    scenario = Scenario().unchecked(**{name: saved[name] for name in timing & saved.keys()})
    if brings_traffic(saved.get("objective")) or then.needs_traffic:
        scenario = scenario.under("deadline")
    left_out = {decision.rule for decision in DECISIONS} - {
        decision.rule
        for decision in then.ruled
        if decision in task.ruled and saved.get(decision.rule) != default_rule(decision, then, scenario)
    }
    if (task.takes_traffic or task.defaults) and saved.get("episode_blocks") == default_blocks(
        then, scenario
    ):
        left_out.add("episode_blocks")  # since this task's default depends on other settings
    if then is not task:
        left_out.add("view")
        saved = _without_general_defaults(task, saved)
    return {name: value for name, value in saved.items() if name not in left_out}


def _inherited(task: Task, scenario: object, keywords: Record) -> Record:
    """The settings that `scenario=` brings."""
    if scenario is None:
        return {}
    if isinstance(scenario, Scenario):
        return _without_general_defaults(task, {name: getattr(scenario, name) for name in FIELD_NAMES})
    if isinstance(scenario, dict) and scenario.get("format") == SCENARIO_FORMAT:  # from a spec's JSON
        return _without_general_defaults(
            task, {name: scenario[name] for name in scenario.keys() - {"format"}}
        )
    if not isinstance(scenario, str | os.PathLike):
        raise UserError(
            f"scenario must be an fdcf_gym.Scenario or a TOML file's path, not {type(scenario).__name__}. "
            "A run's folder works too. Pass a dict as keywords: gym.make(id, **settings)."
        )
    if os.path.isdir(scenario):
        return _saved_settings(task, Path(scenario), keywords)
    return read_scenario_file(find_scenario_file(Path(scenario)), SETTING_NAMES, BUILT_IN_NAMES)


def given_settings(task: str, scenario: object, given: Record) -> Record:
    """All settings, unchecked: those of `scenario` (a `Scenario`, file or folder), overridden by `given`."""
    row = TASKS[checked_choice("task", task, TASKS)]
    for name in given:
        check_setting_name(name, SETTING_NAMES)
    inherited, defaults = (
        _inherited(row, scenario, given),
        {"objective": row.default_objective} | row.defaults,
    )
    # An inherited objective or beamformer gives way where the task needs another.
    objective, wants_traffic = inherited.get("objective"), brings_traffic(given.get("objective"))
    if str(objective).lower() == Scenario.objective and (row.needs_traffic or wants_traffic):
        del inherited["objective"]
        inherited.pop("episode_blocks", None)
    elif brings_traffic(objective) and not row.takes_traffic:
        del inherited["objective"]
    if row.form.needs_local_beams:
        defaults |= _LOCAL_BEAMS
        inherited |= {} if is_local_name(inherited.get("beamforming")) else _LOCAL_BEAMS
    if any((inherited | given).get(name) is not None for name in ("gains", "routes")):  # which fix the motion
        defaults.pop("speed_mps", None)
    return defaults | inherited | given
