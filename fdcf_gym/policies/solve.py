"""`fdcf_gym.solve`: a baseline's levels for a problem, with no environment."""

from dataclasses import replace
from typing import Any

import numpy as np

from fdcf_gym.model.link_problem import LinkPowerProblem
from fdcf_gym.model.problem import Problem
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.policies.catalogue import baselines_for, task_baseline
from fdcf_gym.scenario.fields import brings_traffic
from fdcf_gym.support.errors import UserError, check_choice
from fdcf_gym.support.tensors import library_of
from fdcf_gym.support.types import Array
from fdcf_gym.tasks.spaces import Described, TaskSpaces
from fdcf_gym.tasks.table import TASKS

_TASKS: dict[type[Problem], str] = {PowerProblem: "power", LinkPowerProblem: "link-power"}  # by class


class _NoEnvironment(Described):
    """A stand-in that gives a baseline the task's spaces, and nothing else."""

    def __init__(self, spaces: TaskSpaces) -> None:
        self._spaces = spaces


def _as_array(values: Any) -> Array:
    return np.asarray(values if library_of(values) is np else values.detach().cpu().resolve_conj().numpy())


def solve(problem: Problem, name: str) -> Array:
    """The levels that a baseline chooses for a problem, or for each problem of a batch.

    Under `objective="fair"` they are those of a drop's first block. Under an objective function, a baseline
    acts as under "sum".

    Args:
        problem: from `env.unwrapped.problem()`, `decode` or `power_problem`.
        name: a baseline that needs nothing but the problem, such as "newton", "max-min" or "zf-ia".

    Returns:
        A NumPy array of levels, as `problem.rates` and `problem.to_action` take them.

    Raises:
        ValueError: for a baseline that needs more than the problem. The message lists those that do not.

    Example:
        >>> problem = env.unwrapped.problem()
        >>> watts = problem.power_w(fdcf_gym.solve(problem, "newton"))
    """
    task = next((task for kind, task in _TASKS.items() if isinstance(problem, kind)), None)
    if task is None:
        raise UserError(
            f"solve takes a problem from env.unwrapped.problem(), not a {type(problem).__name__}."
        )
    baseline, scenario = task_baseline(task, str(name).lower()), problem.scenario
    if not (baseline and baseline.needs_only_problem):
        solvers = [solver for solver, kind in baselines_for(task).items() if kind.needs_only_problem]
        check_choice("solver", name, solvers)
    assert baseline
    reads_queues = any(map(brings_traffic, baseline.follows or ()))
    if scenario.has_traffic and (baseline.needs_full_buffers or reads_queues):
        raise UserError(f"With traffic, {name!r} needs the queues too. Use fdcf_gym.make_policy.")
    if scenario.watt_price and problem.carriers is None:
        problem.price(0, 0)  # raises an error that says what is missing
    if scenario.own_objective or scenario.has_traffic:
        scenario = scenario.under("sum")
    if cause := baseline.why_unsupported(scenario):
        raise UserError(f"{name!r} {cause}")

    def with_one_batch_axis(values: Any) -> Array:
        array = _as_array(values)
        flat = array.reshape(int(np.prod(problem.batch_shape)), *array.shape[len(problem.batch_shape) :])
        return np.ascontiguousarray(flat, np.result_type(flat, float))

    batch = replace(problem.with_arrays(with_one_batch_axis), scenario=scenario)
    policy: Any = baseline(_NoEnvironment(TaskSpaces(TASKS[task], scenario, 1)))
    return np.asarray(policy.solve_first_block(batch).reshape(*problem.batch_shape, -1))
