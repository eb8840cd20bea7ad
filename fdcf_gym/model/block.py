"""The stages joined for one block: the reference that the compiled step is tested against."""

from dataclasses import replace
from functools import partial

import numpy as np

from fdcf_gym.model.antennas import filtered
from fdcf_gym.model.beams import make_beams
from fdcf_gym.model.clusters import in_direction, known_clusters, serving
from fdcf_gym.model.consumption import FixedConsumption, consumed_w, fixed_consumption
from fdcf_gym.model.coupling import problem_of_beams
from fdcf_gym.model.drop import Drop
from fdcf_gym.model.fading import split_draws
from fdcf_gym.model.fading_models import fading_of
from fdcf_gym.model.modes import BOTH
from fdcf_gym.model.objective import outage
from fdcf_gym.model.problem import Problem
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.model.training import Estimator, estimate
from fdcf_gym.scenario import Scenario
from fdcf_gym.scenario.beamformer import BUILT_IN_BEAMFORMERS, find_beamformer
from fdcf_gym.support.errors import UserError, checked_choice
from fdcf_gym.support.types import Array, Arrays


def by_direction(scenario: Scenario, pattern: str, per_ue: Array) -> Arrays:
    """Split per-UE rows into DL and UL, named by `pattern`: "h_{}" gives the keys "h_dl" and "h_ul"."""
    return {pattern.format("dl"): per_ue[: scenario.num_dl], pattern.format("ul"): per_ue[scenario.num_dl :]}


def named_errors(scenario: Scenario, error: Array, error_cov: Array | None, cci_error: Array) -> Arrays:
    """One network's errors of estimation, under the names of `knowledge()`."""
    errors = by_direction(scenario, "err_{}", error) | {"err_cci": cci_error.T}
    return errors if error_cov is None else errors | by_direction(scenario, "err_cov_{}", error_cov)


def estimate_channels(scenario: Scenario, at_aps: Estimator, at_ues: Estimator, draws: Array) -> Arrays:
    """A block's true channels, estimates and errors, under the names of `snapshot()`."""
    parts = split_draws(scenario, draws)
    h, h_est = estimate(scenario, at_aps, partial(filtered, scenario), parts.links, parts.ap_noise)
    g, g_est = estimate(scenario, at_ues, np.multiply, parts.cci, parts.ue_noise)
    return {
        **by_direction(scenario, "h_{}", h),
        **by_direction(scenario, "h_{}_est", h_est),
        **named_errors(scenario, at_aps.error, at_aps.error_cov, at_ues.error),
        "g_cci": g.T,
        "g_cci_est": g_est.T,
    }


def block_channels(
    scenario: Scenario, drop: Drop, block: int, pilots: Array, draws: Array, served: Array | None
) -> Arrays:
    """The result of `estimate_channels` for a drop's block. Silent UEs have channels, but no estimates."""
    fading, draws = fading_of(vars(drop)), draws.copy()
    fading.replace_draws(scenario, drop, block, draws)
    channels = estimate_channels(scenario, *fading.estimators(scenario, vars(drop), pilots, None, {}), draws)
    if served is None:
        return channels
    heard = estimate_channels(scenario, *fading.estimators(scenario, vars(drop), pilots, served, {}), draws)
    return heard | {name: channels[name] for name in ("h_dl", "h_ul", "g_cci")}


def rated(scenario: Scenario, fixed: FixedConsumption, rate: Array, power_w: Array) -> Arrays:
    """The entries of a step's info that follow from the rates and the powers (..., U)."""
    se = scenario.prelog * rate
    return {
        "rate": rate,
        "se": se,
        "sum_se": se.sum(-1),
        "outage": outage(scenario, rate),
        "power_w": power_w,
        "consumed_w": consumed_w(scenario, fixed, power_w, se),
    }


def transmitted(problem: Problem, fixed: FixedConsumption, level: Array) -> Arrays:
    """The rates and powers that the levels (..., U) give, under the names of a step's info."""
    info = rated(problem.scenario, fixed, problem.rates(level), problem.power_w(level))
    return info | {"ap_power_w": problem.ap_use(level) * problem.scenario.ap_budget_w}


def _check_estimates(known: Arrays) -> None:
    if "h_dl_est" not in known:
        raise UserError(
            "This knowledge has no channel estimates: it is that of a choice from large-scale gains, or of "
            "the hardening bound."
        )


def beams(scenario: Scenario, known: Arrays, name: str) -> tuple[Array, Array]:
    """Work out a built-in beamformer's beams, for your own `beamforming` function to start from.

    Args:
        scenario: the environment's.
        known: what your function is given, or the result of `knowledge()`.
        name: "zf", "mr" or "mmse".

    Returns:
        The precoders (N, K) and the combiners (L, N), at the scale of their formula. They are made for the
        APs that serve each direction, and are not yet zeroed on links that are off.

    Raises:
        ValueError: for another name, or if `known` holds no channel estimates.

    Example:
        >>> precoders, combiners = fdcf_gym.beams(env.unwrapped.scenario, env.unwrapped.knowledge(), "mmse")
    """
    _check_estimates(known)
    function = find_beamformer(checked_choice("beamformer", name, BUILT_IN_BEAMFORMERS)).function
    if function is None:
        raise UserError(
            f"{name!r} is made by each AP on its own, but a beamforming function is centralised. Use 'zf', "
            f"'mr' or 'mmse' here, or give beamforming={name!r} to gym.make."
        )
    return function(scenario, known)


def power_problem(scenario: Scenario, knowledge: Arrays, association: Array | None = None) -> PowerProblem:
    """Work out the power problem that a choice of links would give, in the clusters of `knowledge`.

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
    _check_estimates(knowledge)
    # Where one action sets both, and in a snapshot from before there were modes, all links were on.
    if association is None and "modes" in knowledge and "links_with_powers" not in knowledge:
        association = knowledge.get("association")
    if association is not None:
        association, shape = np.asarray(association), (scenario.num_dl, scenario.num_aps)
        if association.shape != shape or not np.isin(association, (0, 1)).all():
            raise UserError(f"association must hold 0 or 1 in shape {shape}; got shape {association.shape}.")
        association = association.astype(bool)
    modes, clusters = (
        knowledge.get("modes", np.full(scenario.num_aps, BOTH)),
        known_clusters(scenario, knowledge),
    )
    fixed = fixed_consumption(scenario, modes, serving(scenario, clusters, association))
    problem = problem_of_beams(scenario, knowledge, *make_beams(scenario, knowledge, association))
    if (clusters != in_direction(scenario, modes)).any():
        problem = problem.for_ues_with_aps(np.asarray(clusters.any(-1)))
    return replace(problem, **fixed._asdict())
