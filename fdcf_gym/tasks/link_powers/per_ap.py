"""What each AP observes and chooses where it is an agent of its own, in the task `link-power`."""

import numpy as np

from fdcf_gym.model.link_problem import LinkPowerProblem
from fdcf_gym.model.modes import reliance
from fdcf_gym.model.objective import objective_of
from fdcf_gym.support.types import Array

UE_FEATURES, AP_FEATURES = 3, 2
_ENTRIES_AT_ONCE = 2**19  # so that memory does not grow with the square of the number of APs


def _log_feature(values: Array, shift: float) -> Array:
    """A logarithm that is finite at 0, scaled and shifted to lie about -1 to 1."""
    return np.asarray(np.log(values + 1e-6) / 4 + shift)


def _dl_reliance(problem: LinkPowerProblem) -> Array:
    """(..., M, K): each AP's part in each DL UE's estimate power, over the links that are on."""
    return reliance(problem.estimate_power[..., : problem.scenario.num_dl, :] * problem.links).mT


def _ue_order(dl_reliance: Array) -> Array:
    """(..., M, K): the DL UEs as each AP is shown them, first those that rely on it most."""
    return np.argsort(-dl_reliance, kind="stable")


def ap_observations(problem: LinkPowerProblem) -> Array:
    """(..., M, 3K + 2): three features for each DL UE, and two on the uplink."""
    scenario, gain, dl_reliance = problem.scenario, problem.gain.mT, _dl_reliance(problem)
    estimate_power = problem.estimate_power[..., : scenario.num_dl, :].mT / scenario.antennas[:, None]
    quality = 2 * estimate_power / np.where(gain > 0, gain, 1) - 1
    ue_features = np.stack([_log_feature(dl_reliance, 1), _log_feature(gain, 0), quality], -1)
    ue_features = np.take_along_axis(ue_features, _ue_order(dl_reliance)[..., None], -2)
    decoding = problem.listening[..., None, :] if problem.ul_links is None else problem.ul_links
    ul_reliance = reliance(problem.estimate_power[..., scenario.num_dl :, :] * decoding).sum(-2)
    harm = (ul_reliance[..., None, :] @ problem.between_aps)[..., 0, :]
    uplink_features = np.stack([_log_feature(ul_reliance, 1), _log_feature(harm, 0)], -1)
    return np.concatenate(
        [ue_features.reshape(*ue_features.shape[:-2], -1), uplink_features], -1, dtype=np.float32
    )


def link_action(problem: LinkPowerProblem, rows: Array) -> Array:
    """The task's action, from each AP's entries (..., M, K) in the order shown. The UL is at its budgets."""
    by_ue = np.empty(rows.shape)
    np.put_along_axis(by_ue, _ue_order(_dl_reliance(problem)), rows, -1)
    return np.asarray(problem.join(by_ue.mT, np.ones((*rows.shape[:-2], problem.scenario.num_ul))))


def step_reward(problem: LinkPowerProblem, level: Array, mean_rate: Array | None, steps_before: int) -> Array:
    """`problem.reward`, but in any step of an episode, in which the UEs have had `mean_rate` so far."""
    if not steps_before:
        return np.asarray(problem.reward(level))
    rate = problem.rates(level := problem.within_limits(level))
    earned = objective_of(problem.scenario).of_rates(rate, mean_rate, steps_before)
    return np.asarray(earned - problem.price(level, rate))


def rewards_without_each_ap(
    problem: LinkPowerProblem, action: Array, mean_rate: Array | None = None, steps_before: int = 0
) -> Array:
    """(M,): for each AP, one drop's `step_reward` if that AP sent nothing, and still listened."""
    shares, ul_level = problem.split(problem.from_action(action))
    others, rewards = 1 - np.eye(problem.scenario.num_aps)[:, None], []
    aps_at_once = max(_ENTRIES_AT_ONCE // (problem.dl_mean.size + problem.ul_mean.size), 1)
    for part in np.split(others, range(aps_at_once, len(others), aps_at_once)):
        level = problem.join(part * shares, np.tile(ul_level, (len(part), 1)))
        rewards.append(step_reward(problem, level, mean_rate, steps_before))
    return np.concatenate(rewards)


def are_raw_ap_rows(rows: Array) -> bool:
    """Whether these can be APs' raw observations, whose DL UEs are sorted. False for normalised ones."""
    dl_reliance, quality = (rows[..., first:-AP_FEATURES:UE_FEATURES] for first in (0, 2))
    return bool(
        (np.diff(dl_reliance) <= 1e-6).all()
        and (dl_reliance <= 1 + 1e-6).all()
        and (np.abs(quality) <= 1 + 1e-6).all()
    )
