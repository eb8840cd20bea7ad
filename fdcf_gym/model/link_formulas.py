"""The link powers that are formulas: each AP shares out its whole budget, and UL UEs send at theirs."""

from collections.abc import Callable

import numpy as np

from fdcf_gym.model.hardening import shared_budgets
from fdcf_gym.model.link_problem import LinkPowerProblem
from fdcf_gym.support.types import Array

# Each link's claim on its AP's budget.
LINK_POWER_FORMULAS: dict[str, Callable[[LinkPowerProblem], Array]] = {
    "equal": lambda problem: problem.links,
    "proportional": lambda problem: problem.estimate_power[..., : problem.scenario.num_dl, :],
    "fractional": lambda problem: np.sqrt(problem.gain),
}


def with_full_uplink(problem: LinkPowerProblem, shares: Array) -> Array:
    """The levels for these DL power shares (..., K, M), with UL UEs at full power, within the limits."""
    ul_level = np.ones((*shares.shape[:-2], problem.scenario.num_ul))
    return np.asarray(problem.within_limits(problem.join(shares, ul_level)))


def levels_by_formula(problem: LinkPowerProblem, name: str) -> Array:
    return with_full_uplink(problem, shared_budgets(LINK_POWER_FORMULAS[name](problem) * problem.links))
