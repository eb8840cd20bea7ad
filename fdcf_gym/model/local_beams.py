"""Beams that each AP makes from its own estimates, as the means and variances of what they give.

Each link's beam v is divided by the root of its mean squared norm. All rates under the hardening bound then
follow from the mean and the variance, over the blocks, of each amplitude h · v.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from fdcf_gym.inputs.local_function import LocalFunction, local_beams
from fdcf_gym.model.estimate_law import EstimateLaw
from fdcf_gym.scenario import Scenario
from fdcf_gym.scenario.beamformer import Beamformer
from fdcf_gym.support.types import Array

# For a local function, an engine's copy of `beam_sums`. It takes the arguments from `law` on,
# and returns None where it cannot be trusted.
TunedSums = Mapping[LocalFunction, Callable[..., tuple[Array, ...] | None]]

_ENTRIES_AT_ONCE = 2**20  # of the largest array that a local function is likely to make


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
    served: Array  # (J, M): which APs serve each UE
    tuned: TunedSums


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


@local_beams
def partial_mmse(estimates: Array, errors: Array, served: Array, floor: Array) -> Array:
    """The beams v = u* with u = (Σ (ĥĥᴴ + E) + floor · I)⁻¹ ĥ, where the sum is over the served UEs."""
    heard = (estimates * served[..., None]).mT @ estimates.conj() + (errors * served[..., None, None]).sum(-3)
    noise = floor[..., None, None] * np.eye(estimates.shape[-1])
    return np.asarray(np.linalg.solve(heard + noise, estimates.mT).mT.conj())


def _beams(
    function: LocalFunction, antennas: Array, estimates: Array, errors: Array, served: Array, floor: Array
) -> Array:
    """The beams (blocks, M, J, n), with 0 for unserved UEs. `function` never sees an AP's padding."""
    beams = np.zeros_like(estimates)
    for size in np.unique(antennas):
        aps = antennas == size
        others = errors[aps, :, :size, :size], served[aps], floor[aps]
        beams[:, aps, :, :size] = function(estimates[:, aps, :, :size], *(array[None] for array in others))
    return np.asarray(beams * served[..., None])


def beam_sums(
    function: LocalFunction,
    antennas: Array,
    law: EstimateLaw,
    mates: Array,
    served: Array,
    floor: Array,
    normals: Array,
) -> tuple[Array, Array, Array]:
    """Sums over the blocks of `normals`, for the beams v of a local function at APs with these `antennas`.

    Returns the sums of ĥ_mate · v (J, S, M), of |ĥ_i · v_j|² (J, J, M), and of v* vᵀ (J, M, n, n).
    """
    count, num_aps, size, _ = law.factor.shape
    step = max(_ENTRIES_AT_ONCE // (num_aps * count * max(count, size**2)), 1)
    amplitude, power, outer = (np.zeros(()),) * 3
    for first in range(0, len(normals), step):
        drawn = normals[first : first + step, law.source].transpose(1, 2, 3, 0)
        estimates = np.ascontiguousarray((law.factor @ drawn).transpose(3, 1, 0, 2))  # (blocks, M, J, n)
        beams = _beams(function, antennas, estimates, law.error.swapaxes(0, 1), served.T, floor)
        heard = estimates @ beams.mT
        amplitude = amplitude + heard.sum(0).transpose(1, 2, 0)[mates, np.arange(count)[:, None]]
        power = power + (heard.real**2 + heard.imag**2).sum(0).transpose(1, 2, 0)
        by_link = beams.transpose(2, 1, 3, 0)
        outer = outer + by_link.conj() @ by_link.mT
    return amplitude, power, outer


def sampled_moments(
    function: LocalFunction, scenario: Scenario, law: EstimateLaw, sample: Sample
) -> LinkMoments:
    """The moments of a local function's beams, sampled over `bound_blocks` blocks of estimates.

    The estimates' errors are not sampled: they enter through their covariances.
    """
    law, (mates, is_real) = law.as_matrices(scenario), _mates(law.source)
    arguments = law, mates, sample.served, sample.noise_w / scenario.ul_budget_w
    tuned = sample.tuned.get(function)
    amplitude, power, outer = (np.zeros(()),) * 3
    for normals in sample.normals:
        sums = tuned(*arguments, normals) if tuned else None
        sums = sums or beam_sums(function, scenario.antennas, *arguments, normals)
        amplitude, power, outer = amplitude + sums[0], power + sums[1], outer + sums[2]
    norm = np.einsum("jmaa->jm", outer.real)
    mean = _ratio(amplitude * is_real[..., None], np.sqrt(norm * scenario.bound_blocks)[:, None])
    variance = _ratio(power + _traces(law.error, outer), norm)
    np.subtract.at(variance, (mates, np.arange(len(mates))[:, None]), np.abs(mean) ** 2)
    return LinkMoments(mates, mean, np.maximum(variance, 0), (np.abs(law.factor) ** 2).sum((2, 3)))


def mmse_moments(scenario: Scenario, law: EstimateLaw, sample: Sample) -> LinkMoments:
    """The moments of the local MMSE beam, which is the partial one of an AP that serves every UE."""
    return sampled_moments(partial_mmse, scenario, law, sample._replace(served=np.ones_like(sample.served)))


LOCAL_MR = Beamformer(None, mr_moments, nulls=False, is_modelled=True)
LOCAL_MMSE = Beamformer(None, mmse_moments, is_modelled=True)
LOCAL_PARTIAL_MMSE = Beamformer(
    None, partial(sampled_moments, partial_mmse), reads_served=True, is_modelled=True
)
