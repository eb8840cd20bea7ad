"""How much power each link gets."""

import numpy as np

from fdcf_gym.engine.hardened import HardenedNetwork
from fdcf_gym.engine.network import Network
from fdcf_gym.model.block import transmitted
from fdcf_gym.model.hardening import gains_between_aps
from fdcf_gym.model.link_formulas import LINK_POWER_FORMULAS, levels_by_formula
from fdcf_gym.model.link_problem import LinkPowerProblem, stacked_moments
from fdcf_gym.model.modes import listens
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.encoding import Entries
from fdcf_gym.tasks.powers import POWERS, Powers
from fdcf_gym.tasks.powers.large_scale import LargeScalePowers
from fdcf_gym.tasks.state import Nothing, State


def link_problem(network: Network) -> LinkPowerProblem:
    """The batch's link-power problem under the present pilots, modes, clusters and links."""
    assert isinstance(network, HardenedNetwork)
    scenario, (down, up) = network.scenario, zip(*network.moments(), strict=True)
    dl_scale, ul_scale = scenario.ap_budget_w / scenario.noise_w, scenario.ul_budget_w / scenario.noise_w
    gain = network.beta[:, : scenario.num_dl]
    serving, has_ap = network.serving(), network.has_ap()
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
        **stacked_moments(up, "ul", ul_scale),
        cci=scenario.full_duplex * ul_scale * network.beta_cci,
        between_aps=dl_scale * gains_between_aps(scenario, network.beta_ap),
        listening=1.0 * listens(network.modes),
        ul_links=None if network.chosen_clusters is None else 1.0 * serving[:, scenario.num_dl :],
        has_ap=None if has_ap.all() else 1.0 * has_ap,
        **network.fixed_consumption()._asdict(),
    )


class LinkPowers(Powers):
    """The decision on each link's and UL UE's power. `LinkPowerProblem.from_action` gives its meaning."""

    name, task_name, each_block = "link-powers", "link-power", True
    paper_policy = plain_policy = "fractional"
    replaces, drawn = POWERS, ("link_power_w",)
    direct_rules = "random", *LINK_POWER_FORMULAS

    def direct_choice(self, rule: str, network: Network) -> Array:
        if rule not in LINK_POWER_FORMULAS:
            return super().direct_choice(rule, network)
        problem = link_problem(network)
        return np.asarray(problem.to_action(levels_by_formula(problem, rule)))

    def entries(self, scenario: Scenario) -> Entries:
        return Entries((scenario.num_dl * scenario.num_aps + scenario.num_ul,))

    def transmit(self, state: State) -> Arrays:
        problem = link_problem(state.network)
        level = problem.from_action(state.choices[self.name])
        link_power_w = problem.scenario.ap_budget_w * problem.split(level)[0]
        return transmitted(problem, state.network.fixed_consumption(), level) | {"link_power_w": link_power_w}


LINK_POWERS = LinkPowers()


class LinkPowerForm(LargeScalePowers):
    """The form of the task `link-power`. Its observation is that of the power task's large-scale view."""

    decisions = (LINK_POWERS,)
    agent_uses_approximate_model, agent_reads_problem, needs_local_beams = False, True, True

    @classmethod
    def acts_each_block(cls, scenario: Scenario) -> bool:
        return scenario.ues_move

    def prepare(self, state: State) -> Nothing:
        assert isinstance(state.network, HardenedNetwork)
        state.network.moments()  # kept for the step, so that no policy's decision time pays for the sample
        return Nothing()

    def problem(self, state: State) -> LinkPowerProblem:
        return link_problem(state.network)

    def knowledge(self, state: State, env: int) -> Arrays:
        network = state.network
        links = {"association": network.links(env, network.association)}
        return super().knowledge(state, env) | network.estimated(env) | links
