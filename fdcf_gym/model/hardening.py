"""The hardening bound, in which a receiver knows only the mean of its effective channel.

It is one `PowerProblem` for a whole drop. The channels between APs, and between UEs, count by their gains.
"""

import numpy as np

from fdcf_gym.model.antennas import beam_loads, existing_antennas, filtered, unit_rows
from fdcf_gym.model.ap_channel import with_self_interference
from fdcf_gym.model.beams import masked
from fdcf_gym.model.block import by_direction
from fdcf_gym.model.converters import downlink_distortion, with_uplink_distortion
from fdcf_gym.model.coupling import interference_gains
from fdcf_gym.model.drop import Drop
from fdcf_gym.model.estimate_law import EstimateLaw, source_normals
from fdcf_gym.model.local_beams import LinkMoments, Sample, TunedSums
from fdcf_gym.model.modes import sends
from fdcf_gym.model.problem import Values
from fdcf_gym.model.rates import PowerProblem, problem_of_gains
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.tensors import library_of, like, safe_root
from fdcf_gym.support.types import Array, Arrays


def gains_between_aps(scenario: Scenario, beta_ap: Array) -> Array:
    """The mean power (M, M) that an antenna of the row's AP hears of a watt from the column's."""
    gains = with_self_interference(scenario, beta_ap)
    if scenario.distortion:
        gains += downlink_distortion(scenario, beta_ap)
    return np.asarray(scenario.full_duplex * gains)


def link_moments(
    scenario: Scenario, drop: Drop, law: EstimateLaw, modes: Array, serving: Array, tuned: TunedSums
) -> tuple[LinkMoments, LinkMoments]:
    """A drop's DL and UL `LinkMoments`. The combiners expect each sending AP to use its whole budget."""
    assert scenario.beamformer.link_moments
    noise_w, num_dl = np.full(scenario.num_aps, scenario.noise_w), scenario.num_dl
    downlink_w = (
        gains_between_aps(scenario, drop.beta_ap) @ sends(modes) * scenario.ap_budget_w if num_dl else 0
    )
    distortion = with_uplink_distortion(
        scenario, np.zeros((scenario.num_ul, scenario.num_aps)), drop.beta[num_dl:]
    )
    ul_floor_w = scenario.ul_noise_w + downlink_w + scenario.ul_budget_w * distortion.sum(0)
    no_ues = np.zeros((0, 1, scenario.num_aps))
    dl, ul = (
        scenario.beamformer.link_moments(
            scenario, law.of(ues), Sample(source_normals(scenario, drop.key), floor_w, serving[ues], tuned)
        )
        if law.source[ues].size
        else LinkMoments(np.zeros((0, 1), int), no_ues, no_ues, no_ues[:, 0])
        for ues, floor_w in ((slice(num_dl), noise_w), (slice(num_dl, None), ul_floor_w))
    )
    return dl, ul._replace(variance=ul.variance + distortion[:, None]) if scenario.distortion else ul


def shared_budgets(claims: Array) -> Array:
    """Each link's share (..., K, M) of its AP's budget, in proportion to its claim."""
    total = claims.sum(-2, keepdims=True)
    return np.asarray(claims / np.where(total > 0, total, 1))


def decoding_weights(mean: Values, mates_power: Values, precision: Values) -> Values:
    """The weights (..., L, M), of unit norm, with which the APs' outputs are best added up for each UL UE.

    This is large-scale fading decoding (LSFD). The matrix to invert is a diagonal, plus an outer product for
    each other UE on the same pilot, so Woodbury's identity leaves only a small system.

    Args:
        mean: (..., L, S, M), as in `LinkMoments`.
        mates_power: (..., L, S) the power of each of those mates.
        precision: (..., L, M) the inverse of that diagonal, and 0 at an AP that does not listen.
    """
    library, wanted, interferers = library_of(mean), mean[..., 0, :], mean[..., 1:, :]
    scaled = interferers.conj() * (precision[..., None, :] * mates_power[..., 1:, None])
    identity = like(precision, np.eye(interferers.shape[-2]))
    shares = library.linalg.solve(scaled @ interferers.mT + identity, scaled @ wanted[..., None])
    weights = (precision * (wanted - (shares.mT @ interferers)[..., 0, :])).conj()
    norm = safe_root((weights.real**2 + weights.imag**2).sum(-1))[..., None]
    return weights * (1 / library.where(norm > 0, norm, 1.0))


def _combined(moments: LinkMoments, weights: Array) -> tuple[Array, Array]:
    """The signal (J,) and the other powers [UE, beam], where `weights` (J, M) add up the local beams."""
    coherent = np.abs(moments.mean @ weights[..., None])[..., 0] ** 2
    gain = np.vecdot(moments.variance, np.abs(weights) ** 2)
    gain[moments.mates[:, 1:], np.arange(len(gain))[:, None]] += coherent[:, 1:]
    return coherent[:, 0], gain


def problem_of_moments(
    scenario: Scenario, drop: Drop, moments: tuple[LinkMoments, LinkMoments], serving: Array, has_ap: Array
) -> PowerProblem:
    """A drop's power problem, with one power for each stream, from the moments of its links.

    Local beams spread each stream's power over the APs as the rule `fractional` would, and are decoded with
    the best weights for that rule. `serving` (U, M) marks each UE's APs, and `has_ap` (U,) those that send.
    """
    (down, up), dl, ul = moments, slice(scenario.num_dl), slice(scenario.num_dl, None)
    links, between = serving[dl], gains_between_aps(scenario, drop.beta_ap)
    if scenario.beamformer.is_local:
        power = shared_budgets(np.sqrt(drop.beta[dl]) * links)
        floor_w = scenario.ul_noise_w + between @ power.sum(0) * scenario.ap_budget_w
        budgets_w = scenario.ul_budget_w * has_ap[ul]
        precision = serving[ul] / (np.tensordot(budgets_w, up.variance, 1) + floor_w)
        weights = decoding_weights(up.mean + 0j, budgets_w[up.mates], precision)
    else:
        power, weights = down.estimate_power * links, np.sqrt(up.estimate_power) * serving[ul]
    amplitudes, weights = unit_rows(np.sqrt(power)), unit_rows(weights)
    signal, gain = np.empty(scenario.num_ues), np.empty((scenario.num_ues, scenario.num_ues))
    signal[dl], gain[dl, dl] = _combined(down, amplitudes)
    signal[ul], gain.T[ul, ul] = _combined(up, weights)
    gain[dl, ul] = scenario.full_duplex * drop.beta_cci
    gain[ul, dl] = np.abs(weights) ** 2 @ (between @ amplitudes.T**2)
    return problem_of_gains(scenario, signal, gain, amplitudes**2)


def sampled_problem(scenario: Scenario, drop: Drop, law: EstimateLaw, known: Arrays) -> PowerProblem:
    """A drop's power problem under centralised beams, from means over `bound_blocks` sampled blocks.

    `known` holds the part of `knowledge()` that is the same in every block.
    """
    assert scenario.beamformer.function
    dl, ul = slice(scenario.num_dl), slice(scenario.num_dl, None)
    exists = existing_antennas(scenario)
    known = known | {
        "g_ap_est": np.zeros((scenario.num_antennas,) * 2, complex),
        "err_ap": with_self_interference(scenario, drop.beta_ap),
        "g_cci_est": np.zeros(drop.beta_cci.shape, complex),
        "err_cci": drop.beta_cci,
    }
    amplitude, power, load = (np.zeros(()),) * 3
    for normals in (block for blocks in source_normals(scenario, drop.key) for block in blocks):
        block = known | by_direction(
            scenario, "h_{}_est", filtered(scenario, law.factor, normals[law.source][:, exists])
        )
        beams = masked(scenario, block, *scenario.beamformer.function(scenario, block))
        signal_amplitude, gain = interference_gains(scenario, block, *beams)
        amplitude, power = amplitude + signal_amplitude, power + gain + np.diag(np.abs(signal_amplitude) ** 2)
        load = load + beam_loads(scenario, np.concatenate(beams))
    signal = np.abs(amplitude / scenario.bound_blocks) ** 2
    gain = np.maximum(power / scenario.bound_blocks - np.diag(signal), 0)
    norm = load.sum(1) / scenario.bound_blocks
    scale = 1 / np.where(norm > 0, norm, np.inf)  # of each beam's power, to a mean of 1
    gain[:, dl] *= scale[dl]
    gain[ul] *= scale[ul, None]
    return problem_of_gains(
        scenario, signal * scale, gain, load[dl] / scenario.bound_blocks * scale[dl, None]
    )
