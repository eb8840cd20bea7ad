"""How much power each link gets."""

from fdcf_gym.engine.hardened import HardenedNetwork
from fdcf_gym.engine.network import Network
from fdcf_gym.model.link_formulas import LINK_POWER_FORMULAS
from fdcf_gym.model.link_problem import LinkPowerProblem
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.encoding import Entries
from fdcf_gym.tasks.powers import POWERS, Powers
from fdcf_gym.tasks.powers.large_scale import LargeScalePowers
from fdcf_gym.tasks.state import Nothing, State


def link_problem(network: Network) -> LinkPowerProblem:
    """The batch's link-power problem under the present pilots, modes, clusters and links."""
    assert isinstance(network, HardenedNetwork)
    return network.link_problem()


class LinkPowers(Powers):
    """The decision on each link's and UL UE's power. `LinkPowerProblem.from_action` gives its meaning."""

    name, task_name, each_block = "link-powers", "link-power", True
    paper_policy = plain_policy = "fractional"
    replaces, drawn = POWERS, ("link_power_w",)
    direct_rules = "random", *LINK_POWER_FORMULAS

    def direct_choice(self, rule: str, network: Network) -> Array:
        if rule not in LINK_POWER_FORMULAS:
            return super().direct_choice(rule, network)
        assert isinstance(network, HardenedNetwork)
        return network.link_action(rule)

    def entries(self, scenario: Scenario) -> Entries:
        return Entries((scenario.num_dl * scenario.num_aps + scenario.num_ul,))

    def transmit(self, state: State) -> Arrays:
        assert isinstance(state.network, HardenedNetwork)
        return state.network.transmit_links(state.choices[self.name])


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
