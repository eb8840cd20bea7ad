"""The networks under the hardening bound, where a block's problem is that of its whole drop."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from fdcf_gym.engine.compiled import CompiledNetwork
from fdcf_gym.engine.kernels import local_beams as kernel
from fdcf_gym.engine.kernels import local_mr
from fdcf_gym.engine.network import Network
from fdcf_gym.model.block import named_errors, rated, transmitted
from fdcf_gym.model.drop import Drop, Drops
from fdcf_gym.model.estimate_law import EstimateLaw, estimate_law
from fdcf_gym.model.hardening import gains_between_aps, link_moments, problem_of_moments, sampled_problem
from fdcf_gym.model.link_formulas import levels_by_formula
from fdcf_gym.model.link_problem import LinkPowerProblem, stacked_moments
from fdcf_gym.model.local_beams import LinkMoments, TunedSums, mr_moments, partial_mmse
from fdcf_gym.model.modes import listens
from fdcf_gym.model.objective import rate_of
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.support.jit import run_split
from fdcf_gym.support.types import Array, Arrays

_THREADED_SHARES = 2**15  # fewer take less time than waking a thread does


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

    def link_problem(self) -> LinkPowerProblem:
        """The batch's link-power problem under the present pilots, modes, clusters and links."""
        scenario, (down, up) = self.scenario, zip(*self.moments(), strict=True)
        dl_scale, ul_scale = scenario.ap_budget_w / scenario.noise_w, scenario.ul_budget_w / scenario.noise_w
        gain = self.beta[:, : scenario.num_dl]
        serving, has_ap = self.serving(), self.has_ap()
        estimate_power = [
            scale * np.array([env_moments.estimate_power for env_moments in moments])
            for scale, moments in ((dl_scale, down), (ul_scale, up))
        ]
        return LinkPowerProblem(
            scenario,
            links=1.0 * (serving[:, : scenario.num_dl] & (gain > 0)),
            gain=dl_scale * gain,
            estimate_power=np.concatenate(estimate_power, 1),
            **stacked_moments(down, "dl", dl_scale),
            **stacked_moments(up, "ul", scenario.ul_budget_w / scenario.ul_noise_w),
            cci=scenario.full_duplex * ul_scale * self.beta_cci,
            between_aps=scenario.ap_budget_w
            / scenario.ul_noise_w
            * gains_between_aps(scenario, self.beta_ap),
            listening=1.0 * listens(self.modes),
            ul_links=None if self.chosen_clusters is None else 1.0 * serving[:, scenario.num_dl :],
            has_ap=None if has_ap.all() else 1.0 * has_ap,
            **self.fixed_consumption()._asdict(),
        )

    def link_action(self, formula: str) -> Array:
        """The link-power actions (batch, K·M + L) of one of `LINK_POWER_FORMULAS`."""
        problem = self.link_problem()
        return np.asarray(problem.to_action(levels_by_formula(problem, formula)))

    def link_rates(self, shares: Array, ul_level: Array) -> Array:
        """The rates (tries, batch, U) at the links' shares (tries, batch, K, M) and UL levels (batch, L)."""
        problem = self.link_problem()
        return np.asarray(problem.rates(problem.join(shares, np.tile(ul_level, (len(shares), 1, 1)))))

    def transmit_links(self, action: Array) -> Arrays:
        """Play the link-power actions. Returns the rates and powers, named as in a step's info."""
        problem = self.link_problem()
        level = problem.from_action(action)
        link_power_w = self.scenario.ap_budget_w * problem.split(level)[0]
        return transmitted(problem, self.fixed_consumption(), level) | {"link_power_w": link_power_w}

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
    """A `HardenedNetwork` that uses the kernels for its drops, estimators and local beams."""

    _TUNED_SUMS: ClassVar[TunedSums] = {partial_mmse: kernel.partial_mmse_sums}

    def _has_mr_kernel(self) -> bool:
        """Whether the beams are local MR and the fading is uncorrelated, as `kernels.local_mr` needs."""
        return self.scenario.beamformer.link_moments is mr_moments and self.at_aps.error_cov is None

    def _dl_links(self) -> Array:
        """The links (batch, K, M) that may carry power."""
        num_dl = self.scenario.num_dl
        return np.asarray(self.serving()[:, :num_dl] & (self.beta[:, :num_dl] > 0))

    def estimate_power(self) -> Array:
        """γ (batch, U, M). An MMSE estimate's variance equals its covariance with the channel."""
        scenario, at_aps = self.scenario, self.at_aps
        if scenario.csi == "perfect":
            return np.asarray(scenario.antennas * at_aps.heard_amplitude**2)
        weight = at_aps.weight if at_aps.scale is None else at_aps.weight * at_aps.scale
        return np.asarray(
            scenario.csi_correlation * scenario.pilot_energy**0.5 * scenario.antennas * weight * self.beta
        )

    def link_action(self, formula: str) -> Array:
        if formula not in _CLAIMS or not self._has_mr_kernel():
            return super().link_action(formula)
        links = self._dl_links()
        action = np.ones((self.batch, links[0].size + self.scenario.num_ul), np.float32)
        local_mr.fill_action(_CLAIMS[formula](self), links, action)
        return action

    def link_rates(self, shares: Array, ul_level: Array) -> Array:
        if not self._has_mr_kernel():
            return super().link_rates(shares, ul_level)
        scenario, source = self.scenario, self.at_aps.slots
        if scenario.csi == "perfect":
            source = np.tile(np.arange(scenario.num_ues), (self.batch, 1))
        budgets = scenario.ap_budget_w / scenario.noise_w, scenario.ul_budget_w / scenario.noise_w
        mean, beta_ap, own_gain = np.sqrt(self.estimate_power()), self.beta_ap, scenario.own_ap_gain
        if (
            scenario.distortion
        ):  # over the UL's raised noise, the UEs' variances with theirs stay as they were
            mean[:, scenario.num_dl :] /= (1 + scenario.distortion) ** 0.5
            beta_ap, own_gain = gains_between_aps(scenario, beta_ap) / (1 + scenario.distortion), 0.0
        scales = *budgets, float(scenario.full_duplex), float(own_gain)
        statistics = source, mean, self.beta, self.beta_cci, beta_ap
        sinr = np.empty((len(shares), self.batch, scenario.num_ues))
        arguments = scales, statistics, self.serving(), shares, ul_level, sinr
        threads = self.threads if shares.size > _THREADED_SHARES else 1
        run_split(local_mr.fill_sinrs, self.batch, threads, *arguments, work=0)
        return np.asarray(rate_of(scenario, sinr))

    def transmit_links(self, action: Array) -> Arrays:
        if not self._has_mr_kernel():
            return super().transmit_links(action)
        scenario, links = self.scenario, self._dl_links()
        shares, ul_level = np.zeros(links.shape), np.empty((self.batch, scenario.num_ul))
        local_mr.fill_levels(np.ascontiguousarray(action, float), links, self.has_ap(), shares, ul_level)
        rate, link_power_w = self.link_rates(shares[None], ul_level)[0], scenario.ap_budget_w * shares
        power_w = np.concatenate([link_power_w.sum(-1), scenario.ul_budget_w * ul_level], -1)
        info = rated(scenario, self.fixed_consumption(), rate, power_w)
        return info | {"ap_power_w": link_power_w.sum(-2), "link_power_w": link_power_w}


# The claims (batch, U, M) of `LINK_POWER_FORMULAS`, with no need for the whole problem.
_CLAIMS: dict[str, Callable[[CompiledHardenedNetwork], Array]] = {
    "equal": lambda network: np.ones(network.beta.shape),
    "proportional": CompiledHardenedNetwork.estimate_power,
    "fractional": lambda network: np.sqrt(network.beta),
}
