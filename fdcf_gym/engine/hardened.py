"""The networks under the hardening bound, where a block's problem is that of its whole drop."""

from typing import ClassVar

from fdcf_gym.engine.compiled import CompiledNetwork
from fdcf_gym.engine.kernels import local_beams as kernel
from fdcf_gym.engine.network import Network
from fdcf_gym.model.block import named_errors
from fdcf_gym.model.drop import Drop, Drops
from fdcf_gym.model.estimate_law import EstimateLaw, estimate_law
from fdcf_gym.model.hardening import link_moments, problem_of_moments, sampled_problem
from fdcf_gym.model.local_beams import LinkMoments, TunedSums, partial_mmse
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.support.types import Array, Arrays


class HardenedNetwork(Network):
    """A `Network` under the hardening bound, which draws no blocks.

    The power problem is cached until the gains, pilots, modes, clusters or links change.
    """

    _TUNED_SUMS: ClassVar[TunedSums] = {}
    # Caches, as (the bytes of the choices that the result is for, the result).
    _moments: tuple[bytes, list[tuple[LinkMoments, LinkMoments]]] | None = None
    _solved: tuple[bytes, PowerProblem] | None = None

    def _draw_ap_channels(self) -> None:
        """Do nothing: the bound needs only the gains between APs."""

    def set_drops(self, drops: Drops) -> None:
        super().set_drops(drops)
        self._moments = self._solved = None

    def set_links(self, association: Array) -> None:
        self.association, self._problem = association, None

    def _law(self, env: int, drop: Drop) -> EstimateLaw:
        return estimate_law(self.scenario, drop, self.at_aps.at(env))

    def moments(self) -> list[tuple[LinkMoments, LinkMoments]]:
        """Each network's DL and UL moments, for a beamformer that has them."""
        choices = self.pilots.tobytes() + self.modes.tobytes()
        serving = self.serving()
        if self.scenario.beamformer.reads_served:
            choices += serving.tobytes()
        if self._moments is None or self._moments[0] != choices:
            self._moments = (
                choices,
                [
                    link_moments(
                        self.scenario,
                        drop,
                        self._law(env, drop),
                        self.modes[env],
                        serving[env],
                        self._TUNED_SUMS,
                    )
                    for env, drop in enumerate(self.drops)
                ],
            )
        return self._moments[1]

    def _problem_of(self, env: int, drop: Drop) -> PowerProblem:
        if self.scenario.beamformer.link_moments:
            return problem_of_moments(
                self.scenario, drop, self.moments()[env], self.serving()[env], self.has_ap()[env]
            )
        links = self.links(env, self.association)
        return sampled_problem(
            self.scenario, drop, self._law(env, drop), self._known(env) | {"association": links}
        )

    def problem(self) -> PowerProblem:
        choices = b"|".join(
            b"" if choice is None else choice.tobytes()
            for choice in (self.pilots, self.modes, self.chosen_clusters, self.association)
        )
        if self._solved is None or self._solved[0] != choices:
            out = self._empty_problem()
            for env, drop in enumerate(self.drops):
                problem = self._problem_of(env, drop)
                out.snr[env], out.inr[env], out.ap_share[env] = problem.snr, problem.inr, problem.ap_share
            self._solved = choices, self._without_lone_ues(out)
        return self._solved[1]

    def _ap_channel_known(self, env: int, drop: Drop) -> Arrays:
        return {}

    def estimated(self, env: int) -> Arrays:
        return self._estimated(env)

    def _estimated(self, env: int) -> Arrays:
        at_aps = self.at_aps.at(env)
        errors = named_errors(self.scenario, at_aps.error, at_aps.error_cov, self.beta_cci[env].T)
        return errors | {"pilots": self.pilots[env], "modes": self.modes[env], "clusters": self.clusters[env]}


class CompiledHardenedNetwork(HardenedNetwork, CompiledNetwork):
    """A `HardenedNetwork` that uses the kernels for its drops, estimators and local MMSE beams."""

    _TUNED_SUMS: ClassVar[TunedSums] = {partial_mmse: kernel.partial_mmse_sums}
