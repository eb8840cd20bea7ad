"""How a drop's channel estimates are distributed over its blocks, and drawing them without the channels."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fdcf_gym.model.antennas import existing_antennas
from fdcf_gym.model.drop import Drop
from fdcf_gym.model.training import Estimator
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array

_RANDOM_STREAM = 8  # of a drop's key; the rules and moving UEs take lower ones
_NORMALS_AT_ONCE = 2**17  # so that memory does not grow with `bound_blocks`


class EstimateLaw(NamedTuple):
    """The distribution of the estimates: at each AP, a UE's is `factor` times the normals of its `source`.

    A source is a pilot, or with perfect CSI the UE itself. Under uncorrelated fading, `factor`, `error` and
    `cov` are numbers (UEs, M), and otherwise matrices (UEs, M, n, n).
    """

    source: Array  # (UEs,)
    factor: Array
    error: Array  # the variance or covariance of the estimate's error
    cov: Array  # the variance or covariance of the channel

    def of(self, ues: slice) -> "EstimateLaw":
        return EstimateLaw(self.source[ues], self.factor[ues], self.error[ues], self.cov[ues])

    def as_matrices(self, scenario: Scenario) -> "EstimateLaw":
        """The same law with matrices (n, n) for numbers. APs with under n antennas are padded with zeros."""
        if self.factor.ndim > 2:
            return self
        exists = existing_antennas(scenario)
        identity = exists[..., None] * np.eye(exists.shape[1], dtype=complex)
        return EstimateLaw(self.source, *(array[..., None, None] * identity for array in self[1:]))


def estimate_law(scenario: Scenario, drop: Drop, at_aps: Estimator) -> EstimateLaw:
    """The distribution of one drop's estimates, under the APs' estimator `at_aps`."""
    cov = drop.beta if drop.cov is None else drop.cov
    error = at_aps.error if at_aps.error_cov is None else at_aps.error_cov
    sign = math.copysign(
        1, scenario.csi_correlation
    )  # which changes no distribution, but would turn the means
    if scenario.csi == "perfect":
        return EstimateLaw(np.arange(scenario.num_ues), sign * at_aps.heard_amplitude, error, cov)
    on_slot = at_aps.slots == np.arange(at_aps.slots.max() + 1)[:, None]
    heard = scenario.pilot_energy * np.tensordot(
        on_slot, cov if at_aps.scale is None else at_aps.scale**2 * cov, 1
    )  # Ψ, before the noise
    if drop.cov is None:
        factor = at_aps.weight * np.sqrt(heard + scenario.noise_w)[at_aps.slots]
    else:
        factor = (
            at_aps.weight @ np.linalg.cholesky(heard + scenario.noise_w * np.eye(cov.shape[-1]))[at_aps.slots]
        )
    return EstimateLaw(at_aps.slots, sign * factor, error, cov)


def source_normals(scenario: Scenario, key: int) -> Iterator[Array]:
    """The unit normals of a drop's `bound_blocks` blocks, some at a time: (blocks, sources, M, n)."""
    rng, phases = np.random.default_rng([key, _RANDOM_STREAM]), scenario.training_phase.max() + 1
    sources = scenario.num_ues if scenario.csi == "perfect" else phases * scenario.num_pilots
    shape = sources, scenario.num_aps, 2 * scenario.antennas.max()
    step = max(2 * _NORMALS_AT_ONCE // int(np.prod(shape)), 1)
    for first in range(0, scenario.bound_blocks, step):
        yield rng.normal(0, 0.5**0.5, (min(step, scenario.bound_blocks - first), *shape)).view(complex)
