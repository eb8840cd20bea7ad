"""The approximate model: a block's power problem, predicted from large-scale gains, pilots and modes."""

import numpy as np

from fdcf_gym.model.ap_channel import with_self_interference
from fdcf_gym.model.converters import downlink_distortion
from fdcf_gym.model.modes import listens, sends
from fdcf_gym.model.rates import PowerProblem, problem_of_gains
from fdcf_gym.model.training import ap_estimator
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array

NULLING_ROUNDS = 4
# The share of the APs' own downlink that passes an MMSE combiner. Neither is derived. The shipped agents
# were trained on the first. Choosing modes needs the second: with the first, `greedy` earns about 2 % less.
_LEAK_PAST_MMSE = 0.02  # in `approximate_problem`
MMSE_LEAK_FOR_MODES = 1e-4  # in `tasks.mode_worth`
_TINY = 1e-300


def _beams(scenario: Scenario, estimate_variance: Array) -> tuple[Array, Array]:
    """The signal (B, UEs) and the loads (B, UEs, M) of one direction, from its estimates' variances.

    A nulling beam avoids the antennas that other UEs rely on, as in the deterministic equivalent of ZF.
    """
    estimate_power = estimate_variance * scenario.antennas
    signal, load = estimate_power.sum(-1, keepdims=True), estimate_power
    for _ in range(NULLING_ROUNDS if scenario.beamformer.nulls else 0):
        reliance = estimate_variance / (signal + _TINY)
        free = 1 / (1 + np.maximum(reliance.sum(1, keepdims=True) - reliance, 0))
        signal, load = (estimate_power * free).sum(-1, keepdims=True), estimate_power * free * free
    return signal[..., 0], load / (load.sum(-1, keepdims=True) + _TINY)


def between_aps(scenario: Scenario, beta_ap: Array, past_mmse: float) -> Array:
    """The gains (..., M, M) with which the downlink reaches the UL combiners, an AP's own included.

    `past_mmse` is the share of the known downlink that passes a combiner which suppresses it.
    """
    # Under the hardening bound, the beams know only the gains between APs.
    unknown = scenario.ap_unknown_share if scenario.has_blocks else 1.0
    passing = unknown + (1 - unknown) * past_mmse if scenario.beamformer.suppresses_downlink else 1.0
    gains = passing * with_self_interference(scenario, beta_ap)
    if scenario.distortion:
        gains += downlink_distortion(scenario, beta_ap)
    return np.asarray(scenario.full_duplex * gains)


def approximate_problem(
    scenario: Scenario, beta: Array, beta_cci: Array, beta_ap: Array, pilots: Array, modes: Array
) -> PowerProblem:
    """The predicted power problem of a batch. It ignores fading, so true blocks scatter widely about it."""
    dl, ul = slice(scenario.num_dl), slice(scenario.num_dl, None)
    error = ap_estimator(scenario, beta, pilots).error
    estimate_variance = np.maximum(beta - error, 0)
    dl_signal, load = _beams(scenario, estimate_variance[:, dl] * sends(modes)[:, None])
    ul_signal, listening = _beams(scenario, estimate_variance[:, ul] * listens(modes)[:, None])
    heard = error if scenario.beamformer.nulls else beta
    gain = np.zeros((len(beta), scenario.num_ues, scenario.num_ues))
    gain[:, dl, dl], gain[:, ul, ul] = heard[:, dl] @ load.mT, listening @ heard[:, ul].mT
    if not scenario.beamformer.nulls:  # of its own stream, a UE is disturbed only by the error
        ues = np.arange(scenario.num_ues)
        gain[:, ues, ues] = (error * np.concatenate([load, listening], 1)).sum(-1)
    if scenario.distortion:
        gain[:, ul, ul] += scenario.distortion * listening @ beta[:, ul].mT
    if scenario.full_duplex:
        between = between_aps(scenario, beta_ap, _LEAK_PAST_MMSE)
        gain[:, dl, ul], gain[:, ul, dl] = beta_cci, listening @ between @ load.mT
    return problem_of_gains(scenario, np.concatenate([dl_signal, ul_signal], -1), gain, load)
