"""What a choice of modes is worth, as far as the large-scale gains and the pilots tell.

The worth is the approximate sum SE at equal power, less a soft penalty for UEs near the rate floor, and less
the price of the power that is consumed.
"""

import math

import numpy as np

from fdcf_gym.engine.kernels import modes as kernels
from fdcf_gym.model.approximate import MMSE_LEAK_FOR_MODES, NULLING_ROUNDS, between_aps
from fdcf_gym.model.consumption import w_per_carried_se, w_per_radiated_w
from fdcf_gym.model.converters import with_uplink_distortion
from fdcf_gym.model.modes import reliance
from fdcf_gym.model.training import ap_estimator
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.jit import run_split
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.encoding import expand

# Tuned on validation drops. Fading scatters the true rates, so the penalty starts above the floor.
FLOOR_MARGIN, FLOOR_WEIGHT = 0.7, 0.3  # bit/s/Hz; for each unit of `qos_penalty`
DL_POWER_SHARE = 0.7  # power control seldom lets the downlink have all that equal power would


def _constants(scenario: Scenario) -> kernels.Constants:
    price, share = scenario.watt_price, scenario.time_share
    rounds = NULLING_ROUNDS if scenario.beamformer.nulls else 0
    floor_weight = FLOOR_WEIGHT * scenario.qos_penalty * bool(scenario.min_rate)
    watts = (
        w_per_radiated_w(scenario),
        share * scenario.antenna_w,
        scenario.ap_fixed_w,
        w_per_carried_se(scenario),
    )
    return (
        (rounds, DL_POWER_SHARE * scenario.ap_budget_w, scenario.ul_budget_w),
        (share / math.log(2), scenario.min_rate + FLOOR_MARGIN, floor_weight, scenario.prelog),
        tuple(price * each for each in watts),
    )


class ModeWorth:
    """The worth of the APs' modes in a batch of networks. Call `read` first, for the methods' `gains`."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._given = scenario, (scenario.antennas.astype(float), _constants(scenario))

    def read(self, fields: Arrays) -> tuple[kernels.Gains, Array, Array]:
        """Decode the full view's fields into `gains`, the UEs' reliance (batch, U, M) and the APs' order.

        The order (batch, M) starts with the AP on which some UE relies most.
        """
        scenario = self._scenario
        beta, beta_cci, beta_ap = (
            expand(fields[name].astype(np.float32)) * (scenario.noise_w / scenario.ul_budget_w)
            for name in ("gain", "gain_cci", "gain_ap")
        )
        error = ap_estimator(scenario, beta, fields["pilots"].argmax(-1)).error
        gains = (
            np.maximum(beta - error, 0),
            error if scenario.beamformer.nulls else beta,
            scenario.full_duplex * beta_cci,
            between_aps(scenario, beta_ap, MMSE_LEAK_FOR_MODES),
        )
        estimate_variance, heard, cci, between = (
            np.ascontiguousarray(gain / scenario.noise_w) for gain in gains
        )
        if scenario.distortion:
            ul, over_noise = slice(scenario.num_dl, None), beta[:, scenario.num_dl :] / scenario.noise_w
            heard[:, ul] = with_uplink_distortion(scenario, heard[:, ul], over_noise)
            for at_aps in (estimate_variance[:, ul], heard[:, ul], between):
                at_aps /= 1 + scenario.distortion
        ue_reliance = reliance(beta)
        return (
            (estimate_variance, heard, cci, between),
            ue_reliance,
            np.argsort(-ue_reliance.max(1), kind="stable"),
        )

    def of_each_mode(
        self, gains: kernels.Gains, modes: Array, aps: Array, threads: int
    ) -> tuple[Array, Array]:
        """The worth (batch, 4) and the UEs' rates (batch, 4, U) with one AP of each network in each mode."""
        worths, rates = np.empty((len(modes), 4)), np.empty((len(modes), 4, self._scenario.num_ues))
        arguments = gains, *self._given, modes, aps.copy(), worths, rates
        run_split(kernels.try_modes, len(modes), min(threads, len(modes)), *arguments, work=0)
        return worths, rates

    def climb(
        self, gains: kernels.Gains, order: Array, start: Array, sweeps: int, least_gain: float, threads: int
    ) -> tuple[Array, Array]:
        """The modes (batch, M) that the APs reach by each taking its best one in turn, and their worth."""
        modes, reached = start.copy(), np.empty(len(start))
        arguments = gains, *self._given, order, self._scenario.num_modes, sweeps, least_gain, modes, reached
        run_split(kernels.sweep_modes, len(modes), min(threads, len(modes)), *arguments, work=0)
        return modes, reached
