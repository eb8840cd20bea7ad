"""The default engine: the readable `Network`, with its work done by the kernels."""

from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np

from fdcf_gym.engine.drops import draw_drops, has_default_gains, move_drops, move_on_map
from fdcf_gym.engine.kernels import beams, block, correlated, drops, elementary, links, rates
from fdcf_gym.engine.kernels.clusters import fill_slots
from fdcf_gym.engine.kernels.fading import draw_ap_channels
from fdcf_gym.engine.network import Network
from fdcf_gym.model.ap_channel import estimate_weights, self_interference, unknown_ap_gains
from fdcf_gym.model.beams import MAXIMUM_RATIO, MMSE, ZERO_FORCING, make_beams
from fdcf_gym.model.consumption import w_per_carried_se, w_per_radiated_w
from fdcf_gym.model.converters import downlink_distortion, with_uplink_distortion
from fdcf_gym.model.drop import Drops
from fdcf_gym.model.fading import AP_ERROR_STREAM, AP_STREAM, FIRST_BLOCK_STREAM
from fdcf_gym.model.fading_models import Tuned
from fdcf_gym.model.link_effects import EFFECTS
from fdcf_gym.model.objective import OUTAGE_TOLERANCE
from fdcf_gym.model.pilots import ue_weights
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.model.training import Estimator, correlated_estimator, mmse_estimator
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.jit import run_split
from fdcf_gym.support.types import Array, Arrays

_THREADED_ENTRIES = 2**16  # fewer take less time than waking a thread does
# The beamformers that have a kernel. Any other is called in Python, between the kernels.
BEAM_KERNELS = {ZERO_FORCING: beams.ZF, MAXIMUM_RATIO: beams.MR, MMSE: beams.MMSE}


def _mmse_estimator(scenario: Scenario, beta: Array, slots: Array) -> Estimator:
    """`model.training.mmse_estimator` for a batch, computed by a kernel."""
    if scenario.csi == "perfect":
        return mmse_estimator(scenario, beta, slots)
    out = np.empty((3, *beta.shape))
    drops.fill_estimator(beta, slots, scenario.noise_w, scenario.pilot_energy, out)
    return Estimator(slots, out[0], out[1], out[2])


def _correlated_estimator(scenario: Scenario, cov: Array, slots: Array) -> Estimator:
    """`model.training.correlated_estimator` for a batch, computed by a kernel."""
    if scenario.csi == "perfect":
        return correlated_estimator(scenario, cov, slots)
    root, weight, error_cov = (np.empty(cov.shape, complex) for _ in range(3))
    error = np.empty(cov.shape[:3])
    correlated.fill_estimator(
        cov, slots, scenario.noise_w, scenario.pilot_energy, root, weight, error, error_cov
    )
    return Estimator(slots, root, weight, error, error_cov)


class CompiledNetwork(Network):
    """A `Network` whose costly methods call numba kernels. The base class documents those methods."""

    # Single precision halves the time and memory of the largest product.
    _G_AP_DTYPE = np.complex64
    _unknown: tuple[Array | None, Array] = None, np.zeros(0)  # a `beta_ap`, and what follows from it
    _TUNED: ClassVar[Tuned] = {mmse_estimator: _mmse_estimator, correlated_estimator: _correlated_estimator}

    def __init__(self, scenario: Scenario, batch: int, threads: int = 1) -> None:
        super().__init__(scenario, batch, threads)
        self._beam_kernel = BEAM_KERNELS.get(scenario.beamformer, beams.NO_KERNEL)
        self._errors_of: object = None  # the estimators for which `_errors` is cached
        self._no_ap_error, self._no_clusters = np.zeros((batch, 0, 0)), np.zeros((batch, 0, 0), bool)
        self._constants: block.Constants = (
            self._beam_kernel,
            scenario.full_duplex,
            scenario.csi == "perfect",
            scenario.noise_w,
            scenario.pilot_energy,
            scenario.ap_budget_w,
            scenario.ul_budget_w,
            scenario.ul_noise_w,
        )
        self._rate_constants = (
            *(scenario.time_share, scenario.prelog, scenario.ap_budget_w, scenario.ul_budget_w),
            *(scenario.min_rate - OUTAGE_TOLERANCE, w_per_radiated_w(scenario), w_per_carried_se(scenario)),
        )
        # The possible values of the outage, as a table, since a kernel's fast-math division is not exact.
        self._shares = np.arange(scenario.num_ues + 1) / scenario.num_ues
        self._failed = np.zeros(batch, bool)  # the networks whose beams the kernel could not make
        ues = scenario.num_ues
        self._flat_shape = batch, ues + ues**2 + scenario.num_dl * scenario.num_aps
        self._work = max(scenario.num_dl, scenario.num_ul) ** 2 * scenario.num_antennas

    def _split(self, kernel: Callable[..., None], *arguments: object) -> None:
        """Run a kernel over the batch, split between the threads."""
        run_split(kernel, self.batch, self.threads, *arguments, work=self._work)

    def signed_log1p(self, values: Array, inner: float, outer: float) -> Array:
        rows = values.reshape(self.batch, -1)
        out, threads = np.empty(rows.shape, np.float32), self.threads if rows.size > _THREADED_ENTRIES else 1
        run_split(elementary.signed_log1p, self.batch, threads, rows, inner, outer, out, work=0)
        return out.reshape(values.shape)

    def flat_problem(self, outer: float) -> Array:
        problem = self.problem()
        arrays, out = (problem.snr, problem.inr, problem.ap_share), np.empty(self._flat_shape, np.float32)
        threads = self.threads if out.size > _THREADED_ENTRIES else 1
        run_split(elementary.flat_problem, self.batch, threads, arrays, outer, out, work=0)
        return out

    def _new_drops(self, rngs: Sequence[np.random.Generator]) -> Drops:
        if not has_default_gains(self.scenario):
            return super()._new_drops(rngs)
        return draw_drops(self.scenario, rngs, self._split)

    def _moved_drops(self) -> Drops:
        if self.scenario.radio_map and not self.scenario.routes:
            return move_on_map(self.scenario, self.drops, self.block, self._split)
        if not has_default_gains(self.scenario):
            return super()._moved_drops()
        return move_drops(self.scenario, self.drops, self.block, self._split)

    def heap_pilots(self) -> Array:
        scenario, weights = self.scenario, ue_weights(self.scenario, self.beta)
        order = np.argsort(-weights, kind="stable")
        return drops.heap_pilots(weights, order, scenario.training_phase, scenario.num_pilots)

    def slot_aps(self, heard: Array, clusters: Array, size: int) -> tuple[Array, Array]:
        shape = *heard.shape[:2], 2 * size
        aps, gains = np.zeros(shape, np.int64), np.full(shape, -1.0)
        fill_slots(heard, clusters, aps, gains)
        return aps, gains >= 0

    @property
    def _state(self) -> tuple[Array, ...]:
        """The block's arrays, in the order in which kernels unpack their argument `state`."""
        chosen = self.chosen_clusters
        clusters = self._no_clusters if chosen is None else np.array(chosen, bool, order="C")
        return self.g_ap, self.estimates, self.cci_estimates, self.beams, self.in_use, clusters

    def _unknown_between_aps(self) -> Array:
        """`model.beams.unknown_between_aps` for the batch. The APs stand still, so it holds for a drop."""
        if self._unknown[0] is not self.beta_ap:
            scenario, beta_ap = self.scenario, self.beta_ap
            self._unknown = (
                beta_ap,
                unknown_ap_gains(scenario, beta_ap) + downlink_distortion(scenario, beta_ap),
            )
        return self._unknown[1]

    def _kernel_errors(self) -> tuple[Array, Array, Array]:
        """The errors of the estimates at the APs, at the DL UEs and between APs, as the kernels take them."""
        if self._errors_of is not self._estimators or self._errors_of is None:
            scenario, (at_aps, at_ues), between_aps = self.scenario, self.estimators, self._no_ap_error
            is_plain = at_aps.error_cov is None
            error = at_aps.error if at_aps.error_cov is None else at_aps.error_cov
            if scenario.distortion:
                sends = np.arange(scenario.num_ues) >= scenario.num_dl
                sends = sends if self.served is None else sends & self.served
                error = with_uplink_distortion(scenario, error, self.beta * sends[..., None], not is_plain)
            error = error if is_plain else correlated.packed(error)
            if scenario.full_duplex and (scenario.ap_unknown_share or scenario.distortion):
                between_aps = self._unknown_between_aps()
            self._errors_of, self._errors = self._estimators, (error, at_ues.error, between_aps)
        return self._errors

    def _draw_ap_channels(self) -> None:
        scenario = self.scenario
        if not self.fading.is_drawn:
            return super()._draw_ap_channels()
        gains = self._keys, self.beta_ap, scenario.antenna_ap
        self._split(
            draw_ap_channels, *gains, AP_STREAM, *self_interference(scenario), self.g_ap.view(np.float32)
        )
        if scenario.ap_unknown_share:
            (true_weight, error_weight), independent = estimate_weights(scenario), np.empty_like(self.g_ap)
            self_amplitudes = 0.0, scenario.own_ap_gain**0.5  # line-of-sight and scattered
            self._split(
                draw_ap_channels, *gains, AP_ERROR_STREAM, *self_amplitudes, independent.view(np.float32)
            )
            self.g_ap[:] = true_weight * self.g_ap + error_weight * independent

    def _run_stages(self, stages: int) -> None:
        """Run the stages of a block whose bits are set in `stages`, with all links on.

        The kernel cannot apply a correlated estimator, so it gets placeholders for that one's matrices.
        """
        problem, (at_aps, at_ues) = self._all_on, self.estimators
        self._split(
            block.run_stages,
            stages,
            self._constants,
            self.scenario.antenna_ap,
            self._keys,
            FIRST_BLOCK_STREAM + self.block,
            self.scenario.fading_ages or stages != block.ALL_STAGES,
            self._memory,
            self._previous_draws,
            self.draws,
            at_aps.filters if at_aps.error_cov is None else (at_aps.slots, at_aps.error, at_aps.error),
            at_ues.filters,
            self._kernel_errors(),
            self._state,
            (problem.snr, problem.inr, problem.ap_share),
            self._failed,
        )
        if stages & block.BEAMS:
            self._mend_failed(None, problem)

    def _mend_failed(self, association: Array | None, out: PowerProblem) -> None:
        """Where estimates are too near parallel for the kernel, the readable model makes the beams."""
        for env in self._failed.nonzero()[0].tolist():
            self._fill_readably(env, association, out)

    def _estimate_block(self) -> None:
        scenario, at_aps = self.scenario, self.at_aps
        if at_aps.error_cov is None:
            if self._beam_kernel != beams.NO_KERNEL:
                return self._run_stages(block.ALL_STAGES)
            self._run_stages(block.ALL_STAGES - block.BEAMS)
        else:
            self._run_stages(block.DRAW)
            if not self.fading.is_drawn:
                for drop, draws in zip(self.drops, self.draws, strict=True):
                    self.fading.replace_draws(scenario, drop, self.block, draws)
            first_noise = self.estimates[0].size + self.cci_estimates[0].size
            training = scenario.csi == "perfect", scenario.noise_w, scenario.pilot_energy
            arguments = training, at_aps.filters, self.draws, first_noise
            self._split(correlated.estimate, *arguments, self.estimates)
            self._run_stages(block.ESTIMATE_AT_UES)
        self._fill_problem(None, self._all_on)

    def _fill_problem(self, association: Array | None, out: PowerProblem) -> None:
        state = self._state
        if self._beam_kernel == beams.NO_KERNEL:
            python_beams = self.beams if association is None else np.empty_like(self.beams)
            for env in range(self.batch):
                known, links_on = self._known(env), self.links(env, association)
                np.concatenate(make_beams(self.scenario, known, links_on), out=python_beams[env])
            state = (
                self.g_ap,
                self.estimates,
                self.cci_estimates,
                python_beams,
                self.in_use,
                self._no_clusters,
            )
        elif association is None:
            return self._run_stages(block.BEAMS)
        self._split(
            block.associate,
            self._constants,
            self.scenario.antenna_ap,
            np.ones(out.ap_share.shape, bool) if association is None else np.ascontiguousarray(association),
            state,
            self._kernel_errors(),
            (out.snr, out.inr, out.ap_share),
            self._failed,
        )
        self._mend_failed(association, out)

    def link_effects(self, weights: Array) -> Array:
        self.problem()
        scenario = self.scenario
        if self.at_aps.error_cov is not None or scenario.ap_unknown_share or scenario.distortion:
            return super().link_effects(weights)
        effects = np.zeros((self.batch, len(EFFECTS), scenario.num_dl, scenario.num_aps))
        arguments = scenario.full_duplex, scenario.antennas, self._state, self.at_aps.error, weights
        self._split(links.link_effects, *arguments, effects)
        return effects

    def link_ratios(self) -> Array:
        self.problem()
        ratios = np.empty((self.batch, self.scenario.num_dl, self.scenario.num_aps))
        self._split(links.link_ratios, self.scenario.antennas, self.estimates, self.beams, ratios)
        return ratios

    def equal_powers(self) -> Array:
        action = np.ones((self.batch, self.scenario.num_ues), np.float32)
        rates.fill_equal_powers(self.problem().ap_share, action)
        return action

    def _transmit(self, action: Array) -> Arrays:
        problem, batch = self.problem(), self.batch
        per_ue, totals = np.empty((3, *problem.snr.shape)), np.empty((3, batch))
        ap_power_w = np.zeros((batch, self.scenario.num_aps))
        arguments = (
            (problem.snr, problem.inr, problem.ap_share),
            tuple(self.fixed_consumption()),
            self._rate_constants,
        )
        rates.transmit(
            np.ascontiguousarray(action, float), *arguments, self._shares, per_ue, ap_power_w, totals
        )
        return {
            "rate": per_ue[0],
            "se": per_ue[1],
            "sum_se": totals[0],
            "outage": totals[1],
            "power_w": per_ue[2],
            "ap_power_w": ap_power_w,
            "consumed_w": totals[2],
        }
