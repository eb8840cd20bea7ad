"""Choosing clusters from a forecast of the gains: what each is worth, less handovers and harm to others."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fdcf_gym.baselines.clusters.forecasts import Forecast
from fdcf_gym.baselines.clusters.search import LOG_SINRS, Links, Stakes, predicted, take_turns
from fdcf_gym.model.clusters import cluster_size, in_direction
from fdcf_gym.model.consumption import w_per_carried_se, w_per_radiated_w
from fdcf_gym.model.converters import with_uplink_distortion
from fdcf_gym.model.handovers import share_of_step_left
from fdcf_gym.model.hardening import gains_between_aps
from fdcf_gym.model.modes import sends
from fdcf_gym.model.objective import objective_of, rate_of
from fdcf_gym.model.training import ap_estimator
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays

_ROUNDS = 2  # of turns
_SPARE_CANDIDATES = 4  # a UE weighs this many more APs than two clusters hold
_RELIANCE_SCALES = np.geomspace(0.01, 10, 7)
_MIN_POWER, _MIN_OFFSET = 3.0, 0.1  # "min" becomes the sum of -(rate + offset)^-power
# The claims of `LINK_POWER_FORMULAS`, from forecast gains and the powers of their estimates.
CLAIMS: dict[str, Callable[[Array, Array], Array]] = {
    "equal": lambda gain, estimate: np.sign(gain),
    "proportional": lambda gain, estimate: estimate,
    "fractional": lambda gain, estimate: np.sqrt(gain),
}


class Constants(NamedTuple):
    """The planner's free constants. All but the last may be one number, or one for each UE (U,)."""

    discount: float | Array = 0.9  # of each further step
    last_steps: float | Array = 1.0  # how many steps the forecast's last one stands for, if it has several
    harm: float | Array = 1.0  # the weight of the harm that a UE does to the others
    handover: float | Array = 1.0  # the weight of what a handover costs it
    weight: float | Array = 1.0  # of its term of the reward
    doubt_db: float = 3.0  # the standard deviation of a forecast SINR's error


def _links(scenario: Scenario, known: Arrays, forecast: Forecast, power_rule: str) -> Links:
    """The search's model of the network. It takes the fading to be uncorrelated."""
    num_dl, beta, is_dl = scenario.num_dl, forecast.beta, np.arange(scenario.num_ues) < scenario.num_dl
    slots = known["pilots"] + scenario.num_pilots * scenario.training_phase
    mates = (slots[:, None] == slots) & ~np.eye(len(slots), dtype=bool) & (scenario.csi != "perfect")
    error = ap_estimator(scenario, beta, known["pilots"][None]).error
    estimate, between_aps = np.maximum(beta - error, 0), gains_between_aps(scenario, known["beta_ap"])
    signal, leak = scenario.antennas * estimate, beta.copy()
    for heard in (error, leak):
        heard[:, num_dl:] = with_uplink_distortion(scenario, heard[:, num_dl:], beta[:, num_dl:])
    if scenario.beamformer.nulls:
        heard_w = between_aps @ sends(known["modes"]) * scenario.ap_budget_w * (num_dl > 0)
        for ues, noise_w in ((is_dl, scenario.noise_w), (~is_dl, scenario.ul_noise_w + heard_w)):
            floor = noise_w / scenario.ul_budget_w + error[:, ues].sum(1, keepdims=True)
            signal[:, ues], unnulled = _nulled(scenario.antennas, estimate[:, ues], floor)
            leak[:, ues] = error[:, ues] + unnulled
    dl_snr, ul_snr = scenario.ap_budget_w / scenario.noise_w, scenario.ul_budget_w / scenario.noise_w
    snr, dl_estimate = (
        np.where(is_dl, dl_snr, ul_snr / (1 + scenario.distortion))[:, None],
        estimate[:, :num_dl],
    )
    if power_rule in CLAIMS:
        claim = CLAIMS[power_rule](beta[:, :num_dl], dl_estimate)
    else:  # as `reliance`, if each UE had its best APs
        best = np.sort(dl_estimate * sends(known["modes"]))[..., -cluster_size(scenario) :]
        claim = dl_estimate / best.sum(-1, keepdims=True).clip(min=1e-300)
    signal, leak, is_heard = snr * signal, snr * leak, beta[:, num_dl:].max(-1) > 0
    cci = scenario.full_duplex * ul_snr * forecast.beta_cci
    return Links(
        signal,
        leak,
        np.ascontiguousarray(claim),
        0.0,
        np.ascontiguousarray(mates[:num_dl, :num_dl]),
        np.ascontiguousarray(dl_snr / (1 + scenario.distortion) * between_aps.T),
        1 + np.vecdot(cci, is_heard[:, None]),
        1 + leak[:, num_dl:].sum(1, keepdims=True) + mates[num_dl:, num_dl:] @ signal[:, num_dl:],
    )


def _nulled(antennas: Array, estimate: Array, floor: Array) -> tuple[Array, Array]:
    """Under local MMSE beams, each link's signal power and what is not nulled of its estimate's power.

    These are the limits for many antennas (Wagner, Couillet, Debbah and Slock, 2012).
    """
    sinr = np.zeros_like(estimate)
    for _ in range(5):
        sinr = antennas * estimate / (floor + (estimate / (1 + sinr)).sum(1, keepdims=True))
    spent = ((sinr / (1 + sinr)) ** 2).sum(1, keepdims=True)  # the antennas that go into nulls
    return estimate * np.maximum(antennas - spent, 0.1), estimate / (1 + sinr) ** 2


@lru_cache(maxsize=8)
def _blur(doubt_db: float) -> Array:
    """The matrix that averages a table over a normal error in the SINR."""
    weights = np.exp(-0.5 * ((LOG_SINRS[:, None] - LOG_SINRS) / max(doubt_db * np.log(10) / 10, 1e-3)) ** 2)
    return np.asarray(weights / weights.sum(0))


def _worth(scenario: Scenario, known: Arrays, constants: Constants, least_rate: float) -> Array:
    """`Stakes.worth`. The objective "min" becomes a sum that the UEs near `least_rate` dominate."""
    objective, size = objective_of(scenario), min(cluster_size(scenario), scenario.num_aps)
    left = share_of_step_left(scenario, np.arange(size + 1) * scenario.ues_move)
    rate = (left[:, None] * rate_of(scenario, np.exp(LOG_SINRS)))[..., None]
    if objective.is_sum_over_ues:
        worth = objective.ue_rewards(rate, known.get("mean_rate"), known.get("blocks_before", 0))
    else:
        scale = least_rate + _MIN_OFFSET
        worth = -scenario.prelog * scale / _MIN_POWER * (scale / (rate + _MIN_OFFSET)) ** _MIN_POWER
    worth = worth - scenario.watt_price * w_per_carried_se(scenario) * size * scenario.prelog * rate
    worth = worth.transpose(2, 0, 1) @ _blur(constants.doubt_db)
    weight, handover = (
        _per_ue(scenario, value)[:, None, None] for value in (constants.weight, constants.handover)
    )
    return np.ascontiguousarray(weight * (worth[:, :1] + handover * (worth - worth[:, :1])))


def _per_ue(scenario: Scenario, value: float | Array) -> Array:
    return np.full(scenario.num_ues, value, float)


def _ranked(scenario: Scenario, known: Arrays, links: Links) -> Array:
    """Each UE's APs (U, M) in the order in which it weighs them: its own first, and -1 if of no use."""
    merit, held = links.signal.copy(), known["clusters"]
    from_aps = held[: scenario.num_dl].any(0) @ links.between_aps
    merit[:, scenario.num_dl :] /= links.ul_floor + from_aps / max(links.least_claims, 1)
    merit = np.tensordot(1 / np.arange(1, len(merit) + 1), merit, 1) * (held | (links.signal[0] > 0))
    merit = np.where(held & (merit > 0), np.inf, merit)
    merit[~in_direction(scenario, known["modes"])] = 0
    order = np.argsort(-merit)
    return np.where(np.take_along_axis(merit, order, -1) > 0, order, -1)


def plan(
    scenario: Scenario, known: Arrays, forecast: Forecast, power_rule: str, constants: Constants
) -> Array:
    """Choose one network's clusters (U, M), within the modes and the caps.

    Args:
        scenario: the network's.
        known: the cluster task's `knowledge()`. Under "fair", also `mean_rate` (U,) and `blocks_before`.
        forecast: the gains in the coming steps. No link is added whose gain in the first is 0.
        power_rule: a key of `CLAIMS`. Any other rule is taken to act as `reliance` does.
        constants: the planner's.
    """
    links, held, steps = _links(scenario, known, forecast, power_rule), known["clusters"], len(forecast.beta)
    weights: Array = _per_ue(scenario, constants.discount)[:, None] ** np.arange(steps)
    if steps > 1:
        weights[:, -1] *= _per_ue(scenario, constants.last_steps)
    objective = objective_of(scenario)
    ap_price = float(scenario.watt_price * w_per_radiated_w(scenario) * scenario.ap_budget_w)

    def outcome(links: Links) -> tuple[float, float]:
        """The first step's reward and least rate, if no cluster changes."""
        sinrs, budgets = predicted(links, held)
        rate = rate_of(scenario, sinrs[0])
        return objective.of_rates(rate) - ap_price * budgets[0], rate.min()

    if power_rule not in CLAIMS and scenario.num_dl:
        tries = (links._replace(least_claims=1 / scale) for scale in _RELIANCE_SCALES)
        links = max(tries, key=outcome)
    worth = _worth(scenario, known, constants, 0 if objective.is_sum_over_ues else outcome(links)[1])
    return take_turns(
        links,
        Stakes(worth, weights, _per_ue(scenario, constants.harm), ap_price),
        held,
        _ranked(scenario, known, links),
        2 * cluster_size(scenario) + _SPARE_CANDIDATES,
        scenario.max_ues_per_ap or scenario.num_ues,
        _ROUNDS,
    )
