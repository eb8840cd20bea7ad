"""The policy `max-min`: the largest SINR that all UEs can have at once."""

import numpy as np

from fdcf_gym.baselines.powers.base import PowerPolicy
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.support.types import Array, Arrays

_POLISH_PASSES = 5


def max_min_levels(problem: PowerProblem) -> Array:
    """The exact max-min levels (U,) for one block. UEs with no signal at all are left out.

    If limit `row` binds, the noise term 1 equals `row @ level`, so equal SINRs make `level` the Perron
    vector of `(inr + row) / snr`. Moving to the most broken limit lowers the common SINR each time, so
    the search ends at the limit that truly binds.
    """
    level = np.zeros_like(problem.snr)
    live = problem.snr > 0
    if not live.any():
        return np.asarray(level)
    snr, inr, limits = problem.snr[live], problem.inr[live][:, live], problem.limit_rows()[:, live]
    guess, tried = 1 / snr, set()
    while (row := int((limits @ guess).argmax())) not in tried:
        tried.add(row)
        matrix = (inr + limits[row]) / snr[:, None]
        values, vectors = np.linalg.eig(matrix)
        guess = np.abs(vectors[:, values.real.argmax()])
        for _ in range(_POLISH_PASSES):  # levels span decades, and eig is rough on the small ones
            guess = matrix @ guess
            guess /= guess.max()
    level[live] = guess / (limits @ guess).max()
    return np.asarray(level)


class MaxMin(PowerPolicy):
    needs_only_problem = True
    follows = ("min",)

    def levels(self, problem: PowerProblem, fields: Arrays) -> Array:
        return np.array([max_min_levels(problem.at(env)) for env in range(len(problem.snr))])
