"""The policy `equal`: all DL streams at the largest common power, and the UL at full budget."""

from fdcf_gym.baselines.powers.base import PowerPolicy
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.support.types import Array, Arrays


class Equal(PowerPolicy):
    needs_only_problem = True
    on_learning_curve = True

    def levels(self, problem: PowerProblem, fields: Arrays) -> Array:
        return problem.in_proportion(1.0)
