"""The policy `equal`: all DL streams at the largest common power, and the UL at full budget."""

from fdcf_gym._types import Array, Arrays
from fdcf_gym.baselines.base import PowerPolicy
from fdcf_gym.model.rates import PowerProblem


class Equal(PowerPolicy):
    def _levels(self, problem: PowerProblem, parts: Arrays) -> Array:
        return problem._in_proportion(1.0)
