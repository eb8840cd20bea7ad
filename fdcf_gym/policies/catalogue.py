"""The built-in policies."""

import os
from importlib.util import find_spec
from pathlib import Path
from pkgutil import resolve_name

from fdcf_gym.policies.base import NEEDS_FULL_BUFFERS, ClassicalPolicy
from fdcf_gym.policies.runs import RECORD_FILE, RUN_FORMAT, learnt_site
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.files import read_record
from fdcf_gym.tasks.powers import POWERS
from fdcf_gym.tasks.spaces import TaskSpaces
from fdcf_gym.tasks.table import LARGE_SCALE, TASKS, has_view

PRETRAINED = "pretrained"
PRETRAINED_LARGE_SCALE = f"{PRETRAINED}-{LARGE_SCALE}"
SHIPPED_AGENTS = PRETRAINED, PRETRAINED_LARGE_SCALE
UNTRAINED = "untrained"
MARGIN_SIGN = "@"  # `hysteresis@6` is that baseline with a margin of 6 dB

# For each decision, the name of each baseline and its place under baselines/.
BASELINES = {
    "powers": {
        "random": "uniform:Uniform",
        "equal": "powers.equal:Equal",
        "fractional": "powers.fractional:Fractional",
        "max-min": "powers.max_min:MaxMin",
        "zf-ia-nonrobust": "powers.zf_ia:NonRobustZfIa",
        "zf-ia": "powers.zf_ia:ZfIa",
        "newton": "powers.newton:Newton",
        "wmmse": "powers.wmmse:Wmmse",
        "sampled": "powers.sampled:Sampled",
        "search": "powers.search:PowerSearch",
        UNTRAINED: "untrained:Powers",
    },
    "link-powers": {
        "random": "uniform:Uniform",
        "equal": "link_powers.rules:Equal",
        "proportional": "link_powers.rules:Proportional",
        "fractional": "link_powers.rules:Fractional",
        "reliance": "link_powers.rules:Reliance",
        "lbfgs": "link_powers.lbfgs:Lbfgs",
        "max-min": "link_powers.max_min:MaxMin",
    },
    "pilots": {
        "random": "uniform:Uniform",
        "heap": "pilots.rules:Heap",
        "overlap": "pilots.overlap:Overlap",
        "dcc": "pilots.rules:Dcc",
        "greedy": "pilots.rules:Greedy",
        "search": "pilots.search:PilotSearch",
        UNTRAINED: "untrained:Pilots",
    },
    "modes": {
        "random": "uniform:Uniform",
        "both": "modes.rules:Both",
        "strongest": "modes.rules:Strongest",
        "greedy": "modes.greedy:Greedy",
        "search": "modes.search:ModeSearch",
        UNTRAINED: "untrained:Modes",
    },
    "clusters": {
        "random": "uniform:Uniform",
        "all": "clusters.rules:All",
        "strongest": "clusters.rules:Strongest",
        "dcc": "clusters.rules:Dcc",
        "largest": "clusters.rules:Largest",
        "priced": "clusters.priced:Priced",
        "foresight": "clusters.priced:Foresight",
        "stay": "clusters.margins:Stay",
        "hysteresis": "clusters.margins:Hysteresis",
        "threshold": "clusters.margins:Threshold",
        UNTRAINED: "untrained:Clusters",
    },
    "schedule": {
        "random": "uniform:Uniform",
        "all": "schedule.rules:All",
        "max-weight": "schedule.rules:MaxWeight",
        "proportional-fair": "schedule.rules:ProportionalFair",
        "m-lwdf": "schedule.rules:MLwdf",
        "earliest-deadline": "schedule.rules:EarliestDeadline",
        "triage": "schedule.triage:Triage",
        UNTRAINED: "untrained:Schedule",
    },
    "links": {
        "random": "uniform:Uniform",
        "all": "links.rules:All",
        "ratio": "links.rules:Ratio",
        "dcc": "links.rules:Dcc",
        "largest": "links.rules:Largest",
        "greedy": "links.greedy:Greedy",
        "search": "links.search:LinkSearch",
    },
}
BUILT_IN_NAMES = {*SHIPPED_AGENTS, *(name for names in BASELINES.values() for name in names)}
# The names in the first release. A user's run folder may predate any later name, so the folder wins there.
FIRST_NAMES = {PRETRAINED, "random", "equal", "fractional", "max-min", "zf-ia-nonrobust", "zf-ia", "newton"}
FIRST_NAMES |= {"heap", "overlap"}


class BuiltInName(str):
    """A name that always means the built-in policy, even where a run's folder has that name."""


def is_built_in(name: str) -> bool:
    """Whether this is the name of a built-in policy, with or without a margin, or of a pair of them."""
    return BUILT_IN_NAMES.issuperset(name.partition(MARGIN_SIGN)[0].split("+"))


def as_built_in(name: str) -> str:
    """The name in lower case if it is a built-in policy's or pair's, unless a folder is spelt that way."""
    is_path = os.path.exists(name) if MARGIN_SIGN in name else os.path.isdir(name)
    return name.lower() if is_built_in(name.lower()) and not is_path else name


def baseline_class(decision: str, name: str) -> type[ClassicalPolicy]:
    baseline: type[ClassicalPolicy] = resolve_name(f"fdcf_gym.baselines.{BASELINES[decision][name]}")
    return baseline


def task_baseline(task: str, name: str) -> type[ClassicalPolicy] | None:
    """The task's baseline of this name, if it has one. No other baseline is imported."""
    decision = TASKS[task].main_decision.name
    baseline = baseline_class(decision, name) if name in BASELINES[decision] else None
    return baseline if baseline and has_view(task, baseline.view) else None


def baselines_for(task: str) -> dict[str, type[ClassicalPolicy]]:
    """All of the task's baselines, by name. Importing them is slow, so making an environment avoids this."""
    names = BASELINES[TASKS[task].main_decision.name]
    return {name: baseline for name in names if (baseline := task_baseline(task, name))}


def why_unsupported(task: str, name: str, scenario: Scenario) -> str:
    """Why one of the task's baselines or shipped agents cannot act in this scenario. Empty if it can."""
    if baseline := task_baseline(task, name):
        return baseline.why_unsupported(scenario)
    is_power_agent = name in SHIPPED_AGENTS and TASKS[task].main_decision is POWERS
    return NEEDS_FULL_BUFFERS if is_power_agent and scenario.has_traffic else ""


def reference_policy(spaces: TaskSpaces) -> str:
    """The policy that others are compared with: the paper's, where the scenario allows it."""
    decision, scenario = spaces.task.main_decision, spaces.scenario
    if why_unsupported(spaces.task.name, decision.paper_policy, scenario):
        return decision.default_rule(scenario)
    return decision.paper_policy


def policy_names(task: str) -> list[str]:
    """The task's baselines and its shipped agent, for a message that lists the choices."""
    return [*baselines_for(task), PRETRAINED]


def shipped_run(spaces: TaskSpaces) -> Path:
    """The folder of the task's agent, or of its agent for this radio map, view or objective if it has one."""
    agents = find_spec("fdcf_gym.agents")
    assert agents and agents.origin
    folder = Path(agents.origin).parent / PRETRAINED / spaces.task.name
    if radio_map := spaces.scenario.radio_map:
        for file in folder.parent.glob(f"{folder.name}-*/{RECORD_FILE}"):
            if learnt_site(read_record(file, RUN_FORMAT)) == radio_map.digest:
                return file.parent
    specialised = (
        folder.with_name(f"{folder.name}-{kind}") for kind in (spaces.task.view, spaces.scenario.objective)
    )
    return next((candidate for candidate in specialised if candidate.is_dir()), folder)
