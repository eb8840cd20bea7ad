"""The built-in policies."""

import os
from importlib.util import find_spec
from pathlib import Path
from pkgutil import resolve_name

from fdcf_gym.policies.base import Baseline
from fdcf_gym.tasks.form import GAINS_ONLY, NOTHING
from fdcf_gym.tasks.spaces import TaskSpaces
from fdcf_gym.tasks.table import LARGE_SCALE, TASKS, has_view

PRETRAINED = "pretrained"
PRETRAINED_LARGE_SCALE = f"{PRETRAINED}-{LARGE_SCALE}"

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
    },
    "pilots": {
        "random": "uniform:Uniform",
        "heap": "pilots.heap:Heap",
        "overlap": "pilots.overlap:Overlap",
        "dcc": "pilots.dcc:Dcc",
        "greedy": "pilots.greedy:Greedy",
        "search": "pilots.search:PilotSearch",
    },
    "modes": {
        "random": "uniform:Uniform",
        "both": "modes.rules:Both",
        "strongest": "modes.rules:Strongest",
        "greedy": "modes.greedy:Greedy",
        "search": "modes.search:ModeSearch",
    },
    "schedule": {
        "random": "uniform:Uniform",
        "all": "schedule.rules:All",
        "max-weight": "schedule.rules:MaxWeight",
        "proportional-fair": "schedule.rules:ProportionalFair",
        "m-lwdf": "schedule.rules:MLwdf",
        "earliest-deadline": "schedule.rules:EarliestDeadline",
        "triage": "schedule.triage:Triage",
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
BASELINE_VIEWS: dict[str, str | None] = {"random": None, "sampled": LARGE_SCALE}  # if not the full one
# Where a baseline uses less than its task shows.
KNOWS = dict.fromkeys(("random", "both", "all"), NOTHING) | dict.fromkeys(("dcc", "largest"), GAINS_ONLY)
# The objectives that a baseline aims at, by decision and name, where that is not the task's default alone.
FOLLOWS: dict[tuple[str, str], tuple[str, ...] | None] = {
    ("powers", "max-min"): ("min",),
    ("powers", "newton"): ("sum", "min", "fair", "deadline"),
    ("powers", "sampled"): ("sum", "min", "fair"),
    ("powers", "wmmse"): ("sum", "fair"),
    ("links", "greedy"): ("sum", "fair"),
    **{(decision, "search"): None for decision in BASELINES},
}
QUICK = {  # what a learning curve is drawn beside
    "powers": ("equal", "newton"),
    "pilots": ("heap", "overlap"),
    "modes": ("both", "strongest"),
    "schedule": ("earliest-deadline", "triage"),
    "links": ("all", "ratio"),
}
SLOW = ("search",)  # up to seconds for one decision
BUILT_IN_NAMES = {PRETRAINED, PRETRAINED_LARGE_SCALE, *(name for own in BASELINES.values() for name in own)}
# The first release's. A later name may be that of a user's older run, which then wins.
FIRST_NAMES = {PRETRAINED, "random", "equal", "fractional", "max-min", "zf-ia-nonrobust", "zf-ia", "newton"}
FIRST_NAMES |= {"heap", "overlap"}


def as_built_in(name: str) -> str:
    """A built-in policy's name, or a pair of them, may be in any letter case, unless a folder is spelt so."""
    known = BUILT_IN_NAMES.issuperset(name.lower().split("+"))
    return name.lower() if known and not os.path.isdir(name) else name


def baselines_for(task: str) -> list[str]:
    return [
        name for name in BASELINES[TASKS[task].main_decision.name] if has_view(task, BASELINE_VIEWS.get(name))
    ]


def reference_policy(spaces: TaskSpaces) -> str:
    """What others are paired with: the paper's policy, where the scenario allows it."""
    decision, scenario = spaces.task.main_decision, spaces.scenario
    return (
        decision.default_rule(scenario)
        if decision.objection(decision.paper_policy, scenario)
        else decision.paper_policy
    )


def baseline_class(decision: str, name: str) -> type[Baseline]:
    found: type[Baseline] = resolve_name(f"fdcf_gym.baselines.{BASELINES[decision][name]}")
    return found


def shipped_run(spaces: TaskSpaces) -> Path:
    """The folder of the task's agent, or of its agent for this view or objective if it has one."""
    agents = find_spec("fdcf_gym.agents")
    assert agents and agents.origin
    folder = Path(agents.origin).parent / PRETRAINED / spaces.task.name
    special = (
        folder.with_name(f"{folder.name}-{kind}") for kind in (spaces.task.view, spaces.scenario.objective)
    )
    return next((each for each in special if each.is_dir()), folder)
