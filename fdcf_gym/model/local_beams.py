"""Beams that each AP makes from its own estimates, as the means and variances of what they give.

Each link's beam v is divided by the root of its mean squared norm. All rates under the hardening bound then
follow from the mean and the variance, over the blocks, of each amplitude h · v.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from fdcf_gym.model.estimate_law import EstimateLaw
from fdcf_gym.scenario import Scenario
from fdcf_gym.scenario.beamformer import Beamformer
from fdcf_gym.support.types import Array


class LinkMoments(NamedTuple):
    """The means and variances of the amplitudes that the local beams of one direction's J UEs give.

    A beam has a mean amplitude only at its UE's *mates*, the UEs that share its pilot.
    """

    mates: Array  # (J, S): each UE's mates, starting with itself. Short rows are padded with that UE
    mean: Array  # (J, S, M): of the beam (j, m) at each mate, and 0 in the padding
    variance: Array  # (J, J, M): of the beam (j, m) at UE i, as [i, j, m]. It is (J, 1, M) if alike for all j
    estimate_power: Array  # (J, M): γ, the mean squared norm of each link's estimate


class Sample(NamedTuple):
    """The inputs for sampling the moments of beams that have no closed form."""

    normals: Iterable[Array]  # as `source_normals` gives them
    noise_w: Array  # (M,): what each AP's beams take for noise
    add_up: Callable[..., tuple[Array, ...]]  # `mmse_sums`, or an engine's copy of it


def _mates(source: Array) -> tuple[Array, Array]:
    """`LinkMoments.mates`, and which of its entries are no padding."""
    is_mate, ues = source[:, None] == source, np.arange(len(source))
    closeness = is_mate + np.eye(len(source))
    mates = np.argsort(-closeness, kind="stable")[:, : is_mate.sum(1).max(initial=1)]
    is_real = is_mate[ues[:, None], mates]
    return np.where(is_real, mates, ues[:, None]), is_real


def _ratio(values: Array, scale: Array) -> Array:
    """values / scale, or 0 where the scale is 0, as for a link with no gain and so no beam."""
    return np.asarray(values / np.where(scale > 0, scale, np.inf))


def _traces(first: Array, second: Array) -> Array:
    """tr(first[i, m] · second[j, m]) of Hermitian matrices, as (I, J, M)."""
    left, right = (
        (matrices.real + matrices.imag).reshape(*matrices.shape[:2], -1).swapaxes(0, 1)
        for matrices in (first, second)
    )
    return np.ascontiguousarray(np.maximum(left @ right.mT, 0).transpose(1, 2, 0))


def mr_moments(scenario: Scenario, law: EstimateLaw, sample: Sample) -> LinkMoments:
    """The moments of the local MR beam v = ĥ*, in closed form."""
    mates, is_real = _mates(law.source)
    if law.factor.ndim == 2:
        root = np.sqrt(scenario.antennas) * law.factor
        return LinkMoments(mates, root[mates] * is_real[..., None], law.cov[:, None], root**2)
    flat = law.factor.reshape(*law.factor.shape[:2], -1)
    power = np.vecdot(flat, flat).real
    mean = _ratio(np.vecdot(flat[:, None], flat[mates]) * is_real[..., None], np.sqrt(power)[:, None])
    return LinkMoments(mates, mean, _ratio(_traces(law.cov, law.factor @ law.factor.conj().mT), power), power)


def mmse_sums(law: EstimateLaw, mates: Array, floor: Array, normals: Array) -> tuple[Array, Array, Array]:
    """Sums over some blocks, for the beams v = u* with u = (Σ ĥĥᴴ + floor)⁻¹ ĥ at each AP.

    Returns the sums of ĥ_mate · v (J, S, M), of |ĥ_i · v_j|² (J, J, M), and of uuᴴ (J, M, n, n).
    """
    amplitude, power, outer = (np.zeros(()),) * 3
    for block in normals:
        estimates = (law.factor @ block[law.source, ..., None])[..., 0].transpose(1, 2, 0)  # (M, n, J)
        solved = np.linalg.solve(estimates @ estimates.conj().mT + floor, estimates)
        heard = (estimates.mT @ solved.conj()).transpose(1, 2, 0)
        amplitude = amplitude + heard[mates, np.arange(len(mates))[:, None]]
        power = power + np.abs(heard) ** 2
        outer = outer + np.einsum("maj,mbj->jmab", solved, solved.conj())
    return amplitude, power, outer


def mmse_moments(scenario: Scenario, law: EstimateLaw, sample: Sample) -> LinkMoments:
    """The moments of the local MMSE beam, sampled over `bound_blocks` blocks of estimates.

    The estimates' errors are not sampled: they enter through their covariances.
    """
    law, (mates, is_real) = law.as_matrices(scenario), _mates(law.source)
    identity = np.eye(law.factor.shape[-1])
    floor = law.error.sum(0) + sample.noise_w[:, None, None] / scenario.ul_budget_w * identity
    amplitude, power, outer = (np.zeros(()),) * 3
    for normals in sample.normals:
        sums = sample.add_up(law, mates, floor, normals)
        amplitude, power, outer = amplitude + sums[0], power + sums[1], outer + sums[2]
    norm = np.einsum("jmaa->jm", outer.real)
    mean = _ratio(amplitude * is_real[..., None], np.sqrt(norm * scenario.bound_blocks)[:, None])
    variance = _ratio(power + _traces(law.error, outer), norm)
    np.subtract.at(variance, (mates, np.arange(len(mates))[:, None]), np.abs(mean) ** 2)
    return LinkMoments(mates, mean, np.maximum(variance, 0), (np.abs(law.factor) ** 2).sum((2, 3)))


LOCAL_MR = Beamformer(None, mr_moments, nulls=False, is_modelled=True)
LOCAL_MMSE = Beamformer(None, mmse_moments, is_modelled=True)
