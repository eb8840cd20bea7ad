"""The stages joined for one block: the reference that the compiled step is tested against."""

from dataclasses import replace

import numpy as np

from fdcf_gym.model.association import mask_precoders
from fdcf_gym.model.beams import downlink_leaks, make_combiners, make_precoders
from fdcf_gym.model.consumption import Upkeep, consumed_w
from fdcf_gym.model.coupling import couple
from fdcf_gym.model.drop import Drop
from fdcf_gym.model.fading import split_draws
from fdcf_gym.model.modes import BOTH, antennas_in_use
from fdcf_gym.model.objective import outage
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.model.traffic import silenced
from fdcf_gym.model.training import ap_estimator, cci_estimator, estimate
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.types import Array, Arrays


def by_direction(scenario: Scenario, pattern: str, per_ue: Array) -> Arrays:
    """Split the rows into DL and UL, and put "dl" and "ul" in the name's braces."""
    return {pattern.format("dl"): per_ue[: scenario.num_dl], pattern.format("ul"): per_ue[scenario.num_dl :]}


def train(scenario: Scenario, drop: Drop, pilots: Array, draws: Array, served: Array | None = None) -> Arrays:
    """A block's true channels, estimates and error variances, under the names of `snapshot()`."""
    if served is not None:  # the others send no pilot, and nobody estimates their channels
        beta, beta_cci = silenced(scenario, drop.beta, drop.beta_cci, served)
        true = train(scenario, drop, pilots, draws)
        known = train(scenario, replace(drop, beta=beta, beta_cci=beta_cci), pilots, draws)
        return known | {name: true[name] for name in ("h_dl", "h_ul", "g_cci")}
    fading = split_draws(scenario, draws)
    at_aps = ap_estimator(scenario, drop.beta, pilots)
    at_ues = cci_estimator(scenario, drop.beta_cci, pilots)
    h, h_est = estimate(scenario, at_aps, scenario.antenna_ap, fading.links, fading.ap_noise)
    g, g_est = estimate(scenario, at_ues, np.arange(scenario.num_dl), fading.cci, fading.ue_noise)
    return {
        **by_direction(scenario, "h_{}", h),
        **by_direction(scenario, "h_{}_est", h_est),
        **by_direction(scenario, "err_{}", at_aps.error),
        "g_cci": g.T,
        "g_cci_est": g_est.T,
        "err_cci": at_ues.error.T,
    }


def steer(scenario: Scenario, known: Arrays, association: Array | None = None) -> tuple[Array, Array]:
    """The precoders (K, N) and combiners (L, N), as rows, each made for the APs that serve its direction."""
    sending, listening = antennas_in_use(scenario, known.get("modes", np.full(scenario.num_aps, BOTH)))
    # The second mask clears what rounding leaves on the other APs.
    precoders = make_precoders(scenario, known["h_dl_est"] * sending, known["err_dl"]) * sending
    if association is not None:
        precoders = mask_precoders(scenario, precoders, association)
    leaks = downlink_leaks(scenario, known["g_ap"], precoders) * listening
    return precoders, make_combiners(
        scenario, known["h_ul_est"] * listening, known["err_ul"], leaks
    ) * listening


def transmitted(problem: PowerProblem, standing: Upkeep, level: Array) -> Arrays:
    """What the levels (..., U) get, under the names of a step's info."""
    scenario = problem.scenario
    rate, power_w = problem.rates(level), level * problem.cap_w
    se = scenario.prelog * rate
    return {
        "rate": rate,
        "se": se,
        "sum_se": se.sum(-1),
        "outage": outage(scenario, rate),
        "power_w": power_w,
        "ap_power_w": problem.ap_use(level) * scenario.ap_budget_w,
        "consumed_w": consumed_w(scenario, standing, power_w, se),
    }


def power_problem(scenario: Scenario, knowledge: Arrays, association: Array | None = None) -> PowerProblem:
    """Work out the power problem that a choice of links would give, with the modes of `knowledge`.

    Args:
        scenario: the environment's.
        knowledge: the result of its `knowledge()` or `snapshot()`.
        association: (K, M), true for each link that is on. By default, the links on which the powers are
            chosen: all of them, unless a rule or the link task has decided them first. In the tasks
            "association" and "joint", pass `snapshot["association"]` for the links that were played.

    Returns:
        The block's `PowerProblem`.

    Raises:
        ValueError: if `knowledge` holds no channel estimates, or `association` is not (K, M) of 0 and 1.

    Example:
        >>> known = env.unwrapped.knowledge()
        >>> links = known["beta_dl"] > 0.01 * known["beta_dl"].max(axis=1, keepdims=True)
        >>> problem = fdcf_gym.power_problem(env.unwrapped.scenario, known, links)
    """
    if "h_dl_est" not in knowledge:
        raise UserError("This knowledge has no estimates: it is that of a choice from large-scale gains.")
    # Where one action sets both, and in a snapshot from before there were modes, all links were on.
    if association is None and "modes" in knowledge and "links_with_powers" not in knowledge:
        association = knowledge.get("association")
    if association is not None:
        association, shape = np.asarray(association), (scenario.num_dl, scenario.num_aps)
        if association.shape != shape or not np.isin(association, (0, 1)).all():
            raise UserError(f"association must hold 0 or 1 in shape {shape}; got shape {association.shape}.")
    return couple(scenario, knowledge, *steer(scenario, knowledge, association))
