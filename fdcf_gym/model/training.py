"""Linear MMSE channel estimation from shared pilots (the paper's equations 1 to 4)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fdcf_gym.inputs.covariances import mean_variance
from fdcf_gym.model.converters import pilot_clarity
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array

# The share of a link's gain added to its covariance's diagonal, so that a singular one has a Cholesky factor.
DIAGONAL_LOAD = 1e-11


class Estimator(NamedTuple):
    """A linear MMSE channel estimator, fixed by the statistics and pilots. Axes are (..., sender, receiver).

    Under correlated fading, `amplitude` and `weight` hold a matrix (n, n) for each link.
    """

    slots: Array  # (..., senders): a pilot in one training phase; UEs on one slot contaminate each other
    amplitude: Array  # channel = amplitude · the block's draw
    weight: Array  # estimate = weight · the slot's received signal
    error: Array  # the variance ε, as a mean over the receiver's antennas
    error_cov: Array | None = None  # under correlated fading
    # If given, a factor on each link's channel as the receiver gets it: its gain control, or with perfect CSI
    # the ageing. It broadcasts against `amplitude`.
    scale: Array | None = None

    @property
    def heard_amplitude(self) -> Array:
        return self.amplitude if self.scale is None else np.asarray(self.scale * self.amplitude)

    @property
    def filters(self) -> tuple[Array, Array, Array]:
        """What makes estimates from a block's draws, as a plain tuple for the kernels."""
        return self.slots, self.heard_amplitude, self.weight

    def at(self, env: int) -> "Estimator":
        """The estimator of one network of a batch."""
        return Estimator._make(None if array is None else array[env] for array in self)


def error_variance(scenario: Scenario, beta: Array, others: Array) -> Array:
    """The error variance ε of a link's estimate. `others` sums the gains of the other UEs on its pilot."""
    # β(1 - eβ/D), arranged so that nothing cancels when the estimate is good.
    disturbance = others + scenario.noise_w / scenario.pilot_energy
    error: Array = beta * disturbance / (beta + disturbance)
    return error


def _shares_slot(slots: Array) -> Array:
    """The matrix (..., senders, senders) with 1 where two different senders share a slot."""
    return np.asarray((slots[..., None] == slots[..., None, :]) & ~np.eye(slots.shape[-1], dtype=bool), float)


def mmse_estimator(scenario: Scenario, beta: Array, slots: Array) -> Estimator:
    """The estimator for uncorrelated fading, from the gains `beta` (..., senders, receivers)."""
    if scenario.csi == "perfect":
        return Estimator(slots, np.sqrt(beta), np.zeros_like(beta), np.zeros_like(beta))
    others = _shares_slot(slots) @ beta
    energy = scenario.pilot_energy
    weight = np.sqrt(energy) * beta / (energy * (beta + others) + scenario.noise_w)
    return Estimator(slots, np.sqrt(beta), weight, error_variance(scenario, beta, others))


def correlated_estimator(scenario: Scenario, cov: Array, slots: Array) -> Estimator:
    """The estimator for correlated fading, from the covariances `cov` (..., U, M, n, n)."""
    beta, identity = mean_variance(cov)[..., None, None], np.eye(cov.shape[-1])
    root = np.sqrt(beta) * np.linalg.cholesky(cov / np.where(beta > 0, beta, 1) + DIAGONAL_LOAD * identity)
    weight = error = np.zeros_like(cov)
    if scenario.csi != "perfect":
        others = (_shares_slot(slots) @ cov.reshape(*slots.shape, -1)).reshape(cov.shape)
        disturbance = others + scenario.noise_w / scenario.pilot_energy * identity
        share = np.linalg.solve(cov + disturbance, cov).conj().mT  # e R Ψ⁻¹
        weight = share / np.sqrt(scenario.pilot_energy)
        error = share @ disturbance  # R - B, without cancelling
        error = (error + error.conj().mT) / 2
    return Estimator(slots, root, weight, mean_variance(error), error)


Make = Callable[[Scenario, Array, Array], Estimator]  # one of the two above, or an engine's copy of it


def _impaired(
    scenario: Scenario, make: Make, statistics: Array, slots: Array, clarity: Array | None, correlation: float
) -> Estimator:
    """The estimator that `make` gives, but with more noise on the pilots, and for channels that then age.

    A receiver's gain control scales its input by √`clarity`, which brings the noise back to the thermal one.
    So its estimator is the usual one, of scaled channels. The estimates then shrink by `correlation`.
    """
    if clarity is None and correlation == 1:
        return make(scenario, statistics, slots)
    is_matrix = statistics.ndim > slots.ndim + 1
    if clarity is None:
        ideal = make(scenario, statistics, slots)
        amplitude, weight, scale = ideal.amplitude, ideal.weight, None
        error = ideal.error_cov if is_matrix else ideal.error
    else:
        clarity = clarity[..., None, None] if is_matrix else clarity
        scaled, scale = make(scenario, clarity * statistics, slots), np.sqrt(clarity)
        amplitude, weight = scaled.amplitude / scale, scaled.weight / scale
        error = (scaled.error_cov if is_matrix else scaled.error) / clarity
    assert error is not None
    if correlation != 1:
        weight, error = correlation * weight, correlation**2 * error + (1 - correlation**2) * statistics
        if scenario.csi == "perfect":
            scale = np.full((*slots.shape, *[1] * (amplitude.ndim - slots.ndim)), correlation)
    if is_matrix:
        return Estimator(slots, amplitude, weight, mean_variance(error), error, scale)
    return Estimator(slots, amplitude, weight, error, None, scale)


def ap_estimator(scenario: Scenario, beta: Array, pilots: Array, make: Make = mmse_estimator) -> Estimator:
    """The APs' estimator of all UEs' channels. `beta` is the gains (..., U, M), or the covariances."""
    slots, clarity = pilots + scenario.num_pilots * scenario.training_phase, None
    if scenario.distortion and scenario.csi != "perfect":
        clarity = pilot_clarity(scenario, mean_variance(beta) if beta.ndim > pilots.ndim + 1 else beta)
    return _impaired(scenario, make, beta, slots, clarity, scenario.csi_correlation)


def cci_estimator(
    scenario: Scenario, beta_cci: Array, pilots: Array, make: Make = mmse_estimator
) -> Estimator:
    """The DL UEs' estimator of the co-channel interference (CCI) from the UL UEs. Arrays are (..., L, K)."""
    beta = np.ascontiguousarray(beta_cci.mT)
    slots = np.ascontiguousarray(pilots[..., scenario.num_dl :])
    estimator = _impaired(scenario, make, beta, slots, None, scenario.csi_correlation**2)  # both ends move
    if scenario.full_duplex or scenario.csi == "perfect":
        return estimator
    # In half duplex the DL UEs send at that time, so they learn nothing.
    return estimator._replace(weight=np.zeros_like(beta), error=beta)


def estimate(
    scenario: Scenario,
    estimator: Estimator,
    times: Callable[[Array, Array], Array],
    draws: Array,
    noise: Array,
) -> tuple[Array, Array]:
    """One block's true channels and their estimates. `times` applies an amplitude or a weight to signals."""
    channel = times(estimator.amplitude, draws)
    heard = channel if estimator.scale is None else times(estimator.heard_amplitude, draws)
    if scenario.csi == "perfect":
        return channel, heard
    received = np.sqrt(scenario.noise_w) * noise
    np.add.at(received, estimator.slots, np.sqrt(scenario.pilot_energy) * heard)
    return channel, times(estimator.weight, received[estimator.slots])


def nmse(beta: Array, error: Array) -> float:
    """The normalised mean squared error of the estimates, Σε / Σβ over the AP-UE links of one drop."""
    return float(error.sum() / beta.sum())


def worst_ue_error(scenario: Scenario, beta: Array, error: Array) -> float:
    """The largest of the UEs' relative errors ε / β, each summed over antennas (the paper's problem 5).

    A link with no gain has nothing to estimate, and counts as 0.
    """
    relative = np.divide(error, beta, out=np.zeros_like(error), where=beta > 0)
    return float((relative @ scenario.antennas).max())
