"""The policies `zf-ia` and `zf-ia-nonrobust`: the paper's Algorithm 2."""

import numpy as np

from fdcf_gym.baselines.powers.base import PowerPolicy
from fdcf_gym.model.association import links_on
from fdcf_gym.model.beams import make_beams
from fdcf_gym.model.block import power_problem
from fdcf_gym.model.coupling import problem_of_beams
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.policies.source import Env
from fdcf_gym.support.types import Array, Arrays


class ZfIa(PowerPolicy):
    """The paper's power control and link selection, by inner approximation.

    After `predict`, `infeasible` says for each observation whether its floors could not all be met.

    The paper solves the powers, picks the links, and solves again. A link's ratio does not depend on the
    powers, so the first solve would change nothing, and is left out.
    """

    needs_only_problem = True
    needs_full_buffers = True

    def __init__(self, env: Env, seed: int | None = None) -> None:
        # cvxpy is slow to import, and reading what this class needs must not pay for that.
        from fdcf_gym.baselines.powers.inner_approximation import InnerApproximation

        super().__init__(env, seed)
        self._solver = InnerApproximation(self.scenario)
        self.infeasible = np.zeros(0, bool)

    def _links(self, fields: Arrays) -> Array:
        return links_on(fields["link_margin"]) if "link_margin" in fields else super()._links(fields)

    def _believed(self, known: Arrays, links: Array) -> PowerProblem:
        """The power problem that this policy assumes for these links."""
        return power_problem(self.scenario, known, links)

    def levels(self, problem: PowerProblem, fields: Arrays) -> Array:
        if self.needs_only_problem and "link_margin" not in fields:
            blocks = [problem.at(env) for env in range(len(problem.snr))]
        else:
            networks = zip(self._knowledge(), self._links(fields), strict=True)
            blocks = [self._believed(known, links & known["association"]) for known, links in networks]
        solutions = [self._solver.solve(block) for block in blocks]
        self.infeasible = np.array([not solution.feasible for solution in solutions])
        return np.array([solution.level for solution in solutions])


class NonRobustZfIa(ZfIa):
    """`zf-ia` that takes the estimates for the true channels, also when it reports `infeasible`."""

    is_benchmarked = False  # it only shows what ignoring the errors costs

    needs_blocks, needs_only_problem = True, False

    def _believed(self, known: Arrays, links: Array) -> PowerProblem:
        no_errors = {name: np.zeros_like(known[name]) for name in known if name.startswith("err_")}
        problem = problem_of_beams(self.scenario, known | no_errors, *make_beams(self.scenario, known, links))
        return (
            problem.for_ues_with_aps(np.asarray(known["clusters"].any(-1))) if self._has_clusters else problem
        )
