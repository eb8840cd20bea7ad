"""The default engine: the readable `Network`, with its work done by the kernels."""

from collections.abc import Callable, Sequence

import numpy as np

from fdcf_gym.engine.drops import draw_drops, has_default_gains, move_drops
from fdcf_gym.engine.kernels import block, drops, elementary, links, rates
from fdcf_gym.engine.kernels.beams import BEAMFORMERS
from fdcf_gym.engine.kernels.fading import draw_ap_channels
from fdcf_gym.engine.network import Network
from fdcf_gym.model.consumption import w_per_carried_se, w_per_radiated_w
from fdcf_gym.model.drop import Drops
from fdcf_gym.model.fading import FIRST_BLOCK_STREAM, self_interference
from fdcf_gym.model.link_effects import EFFECTS
from fdcf_gym.model.objective import OUTAGE_TOLERANCE
from fdcf_gym.model.pilots import ue_weights
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.model.training import Estimator
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.jit import run_split
from fdcf_gym.support.types import Array, Arrays

_THREADED_ENTRIES = 2**16  # fewer take less time than waking a thread does


class CompiledNetwork(Network):
    # Single precision halves the time and memory of the largest product.
    _G_AP_DTYPE = np.complex64

    def __init__(self, scenario: Scenario, batch: int, threads: int = 1) -> None:
        super().__init__(scenario, batch, threads)
        self._constants: block.Constants = (
            BEAMFORMERS[scenario.beamforming],
            scenario.full_duplex,
            scenario.csi == "perfect",
            scenario.noise_w,
            scenario.pilot_energy,
            scenario.ap_budget_w,
            scenario.ul_budget_w,
        )
        self._rate_constants = (
            *(scenario.time_share, scenario.prelog, scenario.ap_budget_w, scenario.ul_budget_w),
            *(scenario.min_rate - OUTAGE_TOLERANCE, w_per_radiated_w(scenario), w_per_carried_se(scenario)),
        )
        self._shares = np.arange(scenario.num_ues + 1) / scenario.num_ues  # a kernel's division is not exact
        self._failed = np.zeros(batch, bool)
        self._work = max(scenario.num_dl, scenario.num_ul) ** 2 * scenario.num_antennas

    def _split(self, kernel: Callable[..., None], *arguments: object) -> None:
        run_split(kernel, self.batch, self.threads, *arguments, work=self._work)

    def signed_log1p(self, values: Array, inner: float, outer: float) -> Array:
        rows = values.reshape(self.batch, -1)
        out, threads = np.empty(rows.shape, np.float32), self.threads if rows.size > _THREADED_ENTRIES else 1
        run_split(elementary.signed_log1p, self.batch, threads, rows, inner, outer, out, work=0)
        return out.reshape(values.shape)

    def flat_problem(self, outer: float) -> Array:
        problem = self.problem()
        arrays = problem.snr, problem.inr, problem.ap_share
        out = np.empty(
            (self.batch, (arrays[0].size + arrays[1].size + arrays[2].size) // self.batch), np.float32
        )
        threads = self.threads if out.size > _THREADED_ENTRIES else 1
        run_split(elementary.flat_problem, self.batch, threads, arrays, outer, out, work=0)
        return out

    def draw_drops(self, rngs: Sequence[np.random.Generator]) -> Drops:
        if not has_default_gains(self.scenario):
            return super().draw_drops(rngs)
        return draw_drops(self.scenario, rngs, self._split)

    def _moved_drops(self) -> Drops:
        if not has_default_gains(self.scenario):
            return super()._moved_drops()
        return move_drops(self.scenario, self.drops, self.block, self._split)

    def _estimator(self, scenario: Scenario, beta: Array, slots: Array) -> Estimator:
        if scenario.csi == "perfect":
            return super()._estimator(scenario, beta, slots)
        out = np.empty((3, *beta.shape))
        drops.fill_estimator(beta, slots, scenario.noise_w, scenario.pilot_energy, out)
        return Estimator(slots, out[0], out[1], out[2])

    def heap_pilots(self) -> Array:
        scenario, weights = self.scenario, ue_weights(self.scenario, self.beta)
        order = np.argsort(-weights, kind="stable")
        return drops.heap_pilots(weights, order, scenario.training_phase, scenario.num_pilots)

    @property
    def _state(self) -> tuple[Array, ...]:
        return self.g_ap, self.estimates, self.cci_estimates, self.beams, self.in_use

    def _draw_ap_channels(self) -> None:
        gains = (self.beta_ap, self.scenario.antenna_ap, *self_interference(self.scenario))
        self._split(draw_ap_channels, self._keys, *gains, self.g_ap.view(np.float32))

    def _sound(self) -> None:
        problem = self._all_on
        self._split(
            block.sound,
            self._constants,
            self.scenario.antenna_ap,
            self._keys,
            FIRST_BLOCK_STREAM + self.block,
            self.scenario.speed_mps > 0,
            self._memory,
            self._previous_draws,
            self.draws,
            tuple(self.at_aps),
            tuple(self.at_ues),
            self._state,
            (problem.snr, problem.inr, problem.ap_share),
            self._failed,
        )
        for env in self._failed.nonzero()[0].tolist():
            self._steer_readably(env, None, problem)

    def _masked_problem(self, association: Array) -> PowerProblem:
        problem = self._empty_problem()
        self._split(
            block.associate,
            self._constants,
            self.scenario.antenna_ap,
            np.ascontiguousarray(association),
            self._state,
            (self.at_aps.error, self.at_ues.error),
            (problem.snr, problem.inr, problem.ap_share),
            self._failed,
        )
        for env in self._failed.nonzero()[0].tolist():
            self._steer_readably(env, association[env], problem)
        return problem

    def link_effects(self, weights: Array) -> Array:
        self.problem()
        scenario = self.scenario
        effects = np.zeros((self.batch, len(EFFECTS), scenario.num_dl, scenario.num_aps))
        given = scenario.full_duplex, scenario.antennas, self._state, self.at_aps.error, weights
        self._split(links.link_effects, *given, effects)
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
        given = (problem.snr, problem.inr, problem.ap_share), tuple(self.upkeep()), self._rate_constants
        rates.transmit(np.ascontiguousarray(action, float), *given, self._shares, per_ue, ap_power_w, totals)
        return {
            "rate": per_ue[0],
            "se": per_ue[1],
            "sum_se": totals[0],
            "outage": totals[1],
            "power_w": per_ue[2],
            "ap_power_w": ap_power_w,
            "consumed_w": totals[2],
        }
