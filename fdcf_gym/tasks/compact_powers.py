"""The power task's compact view: ten figures a UE, and an action that moves it from equal power."""

from collections.abc import Callable

import numpy as np

from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.decision import View, are_among
from fdcf_gym.tasks.episode import Episode
from fdcf_gym.tasks.powers import Powers, observed_problem

_FIGURES = 10
_RANGE_DB = 15.0
_NEAR_FLOOR_WEIGHT = 20.0
_REWARD_PER_UNIT = 10.0


def _at_equal_power(problem: PowerProblem) -> Arrays:
    """The levels, each UE's figures in the order in which they are shown, and that order."""
    scenario, level = problem.scenario, problem.in_proportion(1.0)
    disturbance = problem.disturbance(level)
    shares = problem.inr * level[:, None] / disturbance[..., None]
    own_error = shares.diagonal(axis1=1, axis2=2)
    sinr = problem.snr * level / disturbance
    weak = 1 / (1 + sinr)
    weights = np.stack([1 - weak, weak, weak**4], -1)
    harms = shares.mT @ weights - own_error[..., None] * weights
    is_ul = np.arange(scenario.num_ues) >= scenario.num_dl

    # Each is shifted and scaled to lie about -1 to 1 in the default network, and halved below.
    figures = np.zeros((*level.shape, _FIGURES))
    figures[..., 0] = np.where(is_ul, -1, 1)
    figures[..., 1] = np.log(sinr + 1e-3) / 3 - 1
    figures[..., 2] = np.log(disturbance) / 2 - 1
    figures[..., 3] = np.log(level + 1e-3) / 2
    figures[..., 4:7] = np.log(harms + np.array([0.03, 0.01, 0.003])) / 1.5 + np.array([0.7, 2, 3])
    figures[..., 7] = 3 * weak - 0.5
    on_busy_aps = (problem.ap_share @ problem.ap_use(level)[..., None] ** 4)[..., 0]
    figures[:, ~is_ul, 8] = 2 * level[:, ~is_ul] * on_busy_aps
    figures[..., 9] = 3 * own_error
    # A flat network cannot share what it learns between UEs, so like UEs are put in like places.
    slope = (1 - weak) * (1 + _NEAR_FLOOR_WEIGHT * weak**4)
    harm, benefit = (slope[:, None] @ shares)[:, 0] - slope * own_error, slope * (1 - own_error)
    order = np.lexsort(((harm + 0.03) / (benefit + 0.03), np.broadcast_to(is_ul, level.shape)))
    return {"level": level, "order": order, "ues": figures[np.arange(len(order))[:, None], order] / 2}


def _moved(equal: Arrays, action: Array) -> Array:
    """The full view's action."""
    by_ue = np.empty(action.shape)
    by_ue[np.arange(len(action))[:, None], equal["order"]] = np.clip(action, -1, 1)
    # One raised DL stream can shrink all the others, so exploration is kept gentle on that side.
    by_ue = np.where(by_ue > 0, by_ue**3, by_ue)
    return np.asarray(2 * np.cbrt(np.minimum(equal["level"] * 10 ** (_RANGE_DB / 10 * by_ue), 1)) - 1)


class CompactPowers(Powers, View):
    blockwise = True

    def observed(self, scenario: Scenario) -> Shapes:
        return {"ues": (scenario.num_ues, _FIGURES)}

    def observe(self, episode: Episode) -> Arrays:
        episode.viewed = _at_equal_power(episode.network.problem())
        return episode.viewed

    def looks_raw(self, fields: Arrays) -> bool:
        return are_among(fields["ues"][..., 0], -0.5, 0.5)

    def apply(self, episode: Episode, action: Array) -> None:
        super().apply(episode, 2 * np.cbrt(episode.viewed["level"]) - 1)
        episode.viewed["equal"] = episode.finish()["reward"]
        super().apply(episode, _moved(episode.viewed, action))

    def shaped(self, episode: Episode, reward: Array) -> Array:
        return np.asarray((reward - episode.viewed["equal"]) / _REWARD_PER_UNIT)

    def from_full(self, scenario: Scenario, fields: Arrays, knowledge: Callable[[], list[Arrays]]) -> Arrays:
        return _at_equal_power(observed_problem(scenario, fields))

    def to_full(self, scenario: Scenario, fields: Arrays, action: Array) -> Array:
        return _moved(_at_equal_power(observed_problem(scenario, fields)), action).astype(np.float32)
