"""Algorithm 1 of the paper, which assigns pilots on two heaps, and what sharing a pilot costs."""

import heapq

import numpy as np
from numpy.typing import ArrayLike

from fdcf_gym.model.training import error_variance
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.errors import UserError, checked_count
from fdcf_gym.support.types import Array

LEAST_GAIN = 1e-300  # a UE with no gain costs the same on every pilot


def heap_pilots(weights: ArrayLike, num_pilots: int) -> Array:
    """Assign pilots by the paper's Algorithm 1, to UEs that send theirs at the same time.

    UE j < `num_pilots` takes pilot j. The others, heaviest first, each take the pilot whose UEs weigh
    least so far. Ties go to the lower index.

    Args:
        weights: (UEs,) in any unit. The paper's is the pilot energy that all antennas receive from a UE.
        num_pilots: how many pilots there are.

    Returns:
        (UEs,) each UE's pilot, from 0 to `num_pilots` - 1.

    Raises:
        ValueError: for a weight that is negative or not finite, or fewer than one pilot.

    Example:
        >>> fdcf_gym.heap_pilots([5, 1, 3, 2], num_pilots=2).tolist()
        [0, 1, 1, 1]
    """
    num_pilots = checked_count("num_pilots", num_pilots, 1, 10**9)
    values = np.asarray(weights, float)
    if values.ndim != 1 or not (np.isfinite(values) & (values >= 0)).all():
        raise UserError("weights must hold one finite, non-negative number for each UE.")
    weight = values.tolist()
    pilots = list(range(len(weight)))
    lightest_pilot = [(weight[ue], ue) for ue in pilots[:num_pilots]]
    heaviest_ue = [(-weight[ue], ue) for ue in pilots[num_pilots:]]
    heapq.heapify(lightest_pilot)
    heapq.heapify(heaviest_ue)
    while heaviest_ue:
        _, ue = heapq.heappop(heaviest_ue)
        load, pilots[ue] = lightest_pilot[0]
        heapq.heapreplace(lightest_pilot, (load + weight[ue], pilots[ue]))
    return np.array(pilots, np.int64)


def ue_weights(scenario: Scenario, beta: Array) -> Array:
    """The paper's weight (Theorem 1): each UE's pilot energy received over all antennas, (..., U)."""
    weights: Array = scenario.pilot_energy * (beta * scenario.antennas).sum(-1)
    return weights


def strongest_first(scenario: Scenario, beta: Array) -> Array:
    """The UEs' indices (..., U), by falling `ue_weights`."""
    return np.argsort(-ue_weights(scenario, beta), axis=-1, kind="stable")


def heap_assignment(scenario: Scenario, beta: Array) -> Array:
    """Algorithm 1 on each training phase of one drop, (U,)."""
    weights = ue_weights(scenario, beta)
    first_ul = scenario.num_dl
    phases = (weights[:first_ul], weights[first_ul:]) if scenario.full_duplex else (weights,)
    return np.concatenate([heap_pilots(phase, scenario.num_pilots) for phase in phases])


def ue_costs(scenario: Scenario, beta: Array, others: Array) -> Array:
    """Minus the log of a rough SINR, for gains (..., M) that share a pilot with the summed `others`."""
    error = error_variance(scenario, beta, others)
    disturbance = scenario.noise_w + scenario.ul_budget_w * error.mean(-1)
    costs: Array = np.log(disturbance) - np.log(np.maximum((beta - error).sum(-1), LEAST_GAIN))
    return costs
