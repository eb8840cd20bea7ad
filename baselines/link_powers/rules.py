"""The policies `equal`, `proportional`, `fractional` and `reliance`. UL UEs send at their budgets."""

from abc import abstractmethod

import numpy as np

from fdcf_gym.model.link_formulas import levels_by_formula, with_full_uplink
from fdcf_gym.model.link_problem import LinkPowerProblem
from fdcf_gym.model.modes import reliance
from fdcf_gym.policies.base import Baseline
from fdcf_gym.support.types import Array, Arrays

_RELIANCE_SCALES = np.geomspace(1e-3, 100, 21)


def reliance_levels(problem: LinkPowerProblem) -> Array:
    """Levels in proportion to each link's share of its UE's estimate power, at the best common scale."""
    power = problem.estimate_power[: problem.scenario.num_dl] * problem.links
    tries = with_full_uplink(problem, _RELIANCE_SCALES[:, None, None] * reliance(power))
    return np.asarray(tries[problem.reward(tries).argmax()])


class LinkPowerPolicy(Baseline):
    """The base of the link-power baselines. They read `problem()`, as the observation has no covariances."""

    needs_only_problem = True

    @abstractmethod
    def _levels(self, problem: LinkPowerProblem) -> Array:
        """The power levels for one drop's problem."""

    def solve_first_block(self, problem: LinkPowerProblem) -> Array:
        return np.array([self._levels(problem[env]) for env in range(len(problem.links))])

    def choose(self, fields: Arrays) -> Array:
        actions = [problem.to_action(self.solve_first_block(problem)) for problem in self._problems_now()]
        return np.concatenate(actions)


class Equal(LinkPowerPolicy):
    """Each AP shares its budget equally among its links."""

    def _levels(self, problem: LinkPowerProblem) -> Array:
        return levels_by_formula(problem, "equal")


class Proportional(LinkPowerPolicy):
    """Each AP shares its budget in proportion to the channel estimates' powers (Ngo et al., 2017)."""

    on_learning_curve = True

    def _levels(self, problem: LinkPowerProblem) -> Array:
        return levels_by_formula(problem, "proportional")


class Fractional(LinkPowerPolicy):
    """Each AP shares its budget in proportion to √gain (Demir, Björnson and Sanguinetti, 2021)."""

    def _levels(self, problem: LinkPowerProblem) -> Array:
        return levels_by_formula(problem, "fractional")


class Reliance(LinkPowerPolicy):
    """An AP spends on a UE as far as that UE relies on it, so one that nobody needs stays quiet."""

    follows, on_learning_curve = ("sum", "min", "fair"), True

    def _levels(self, problem: LinkPowerProblem) -> Array:
        return reliance_levels(problem)
