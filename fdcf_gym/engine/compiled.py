"""The default engine: the readable `Network`, with its per-block work done by the kernels."""

import numpy as np

from fdcf_gym.engine.kernels import block, elementary, links
from fdcf_gym.engine.kernels.beams import BEAMFORMERS
from fdcf_gym.engine.kernels.fading import draw_ap_channels
from fdcf_gym.engine.network import Network
from fdcf_gym.model.fading import FIRST_BLOCK_STREAM, self_interference
from fdcf_gym.model.link_effects import EFFECTS
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.jit import run_split
from fdcf_gym.support.types import Array


class CompiledNetwork(Network):
    # Single precision halves the time and memory of the largest product.
    _G_AP_DTYPE = np.complex64
    log1p = staticmethod(elementary.log1p)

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
        self._failed = np.zeros(batch, bool)

    @property
    def _state(self) -> tuple[Array, ...]:
        return self.g_ap, self.estimates, self.cci_estimates, self.beams, self.in_use

    def _draw_ap_channels(self) -> None:
        gains = (self.beta_ap, self.scenario.antenna_ap, *self_interference(self.scenario))
        run_split(draw_ap_channels, self.batch, self._threads, self._keys, *gains, self.g_ap)

    def _sound(self) -> None:
        problem = self._all_on
        run_split(
            block.sound,
            self.batch,
            self._threads,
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
        run_split(
            block.associate,
            self.batch,
            self._threads,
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
        effects = np.empty((self.batch, len(EFFECTS), scenario.num_dl, scenario.num_aps))
        given = scenario.full_duplex, scenario.antennas, self._state, self.at_aps.error, weights
        run_split(links.link_effects, self.batch, self._threads, *given, effects)
        return effects

    def transmit(self, action: Array) -> tuple[Array, Array, Array]:
        scenario, problem = self.scenario, self.problem()
        return block.transmit(
            np.ascontiguousarray(action, float),
            problem.snr,
            problem.inr,
            problem.ap_share,
            scenario.time_share,
            scenario.ap_budget_w,
            scenario.ul_budget_w,
        )
