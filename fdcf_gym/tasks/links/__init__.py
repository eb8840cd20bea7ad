"""Which APs serve which DL UE."""

from typing import Any

import numpy as np

from fdcf_gym.engine.network import Network
from fdcf_gym.model.association import CLUSTER_RULES, clustered_links, link_margins, links_on
from fdcf_gym.model.link_effects import EFFECTS
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.decision import Decision
from fdcf_gym.tasks.encoding import Entries, are_among, compress, compress_change
from fdcf_gym.tasks.form import ESTIMATES, Form
from fdcf_gym.tasks.powers import PLANNED_POWERS
from fdcf_gym.tasks.state import State

_FLOOR_WEIGHT = 3.0  # a UE at its floor must be paid back in power for any further interference
_AT_FLOOR = 0.02  # bit/s/Hz


def margins_of(network: Network) -> Array:
    """(batch, K, M): how far each link's ratio is over the threshold of the paper's rule."""
    return link_margins(network.scenario, network.link_ratios())


class Links(Decision):
    """The decision that switches each link between an AP and a DL UE on or off."""

    name, task_name, each_block = "links", "link", True
    paper_policy = "ratio"
    plain_policy = idle_rule = "all"
    direct_rules = "random", "ratio", *CLUSTER_RULES
    random_stream = 5

    def has_no_choice(self, scenario: Scenario) -> bool:
        return not scenario.num_dl

    def direct_choice(self, rule: str, network: Network) -> Array:
        if rule in CLUSTER_RULES:
            beta_dl = network.beta[:, : network.scenario.num_dl]
            return clustered_links(rule, beta_dl, network.pilots, network.modes, network.served)
        return links_on(margins_of(network)) if rule == "ratio" else super().direct_choice(rule, network)

    def entries(self, scenario: Scenario) -> Entries:
        return Entries((scenario.num_dl * scenario.num_aps,), 2, "link's switch", switches=True)

    def apply(self, state: State, choice: Array) -> None:
        state.network.set_links(choice.reshape(len(choice), -1, state.network.scenario.num_aps) > 0)


LINKS = Links()


class LinkForm(Form):
    """The form of the task `link`.

    The agent sees what switching each link off would change, at the powers planned for all links on.
    """

    decisions, needs, knows = (LINKS,), (PLANNED_POWERS,), ESTIMATES
    needs_blocks = True

    def observed(self) -> Shapes:
        links = self.scenario.num_dl, self.scenario.num_aps
        return {
            **dict.fromkeys(("link_load", "link_share", "link_margin"), links),
            "link_effects": (len(EFFECTS), *links),
            "ap_use": (self.scenario.num_aps,),
            **dict.fromkeys(("level", "sinr"), (self.scenario.num_dl,)),
            **self.world.observed(),
        }

    def observe(self, state: State, form_state: Any) -> Arrays:
        scenario, network, dl = self.scenario, state.network, slice(self.scenario.num_dl)
        problem = network.problem()
        level = problem.from_action(state.choices[PLANNED_POWERS.name])
        disturbance = problem.disturbance(level)
        sinr = problem.snr * level / disturbance
        slope = sinr / (1 + sinr)  # of a rate in nats, in the logarithm of its SINR
        if self.objective.floor_penalty:
            slope[problem.rates(level) < scenario.min_rate + _AT_FLOOR] *= _FLOOR_WEIGHT
        effects = network.link_effects(slope / disturbance)
        effects[:, 0] *= slope[:, dl, None]
        effects[:, 1:] *= (level * problem.cap_w)[:, None, dl, None] / scenario.noise_w
        return {
            "link_load": problem.ap_share / np.maximum(problem.ap_share.sum(-1, keepdims=True), 1),
            "link_share": problem.ap_share * level[:, dl, None],
            "link_margin": margins_of(network),
            "link_effects": compress_change(network, effects),
            "ap_use": problem.ap_use(level),
            "level": level[:, dl],
            "sinr": compress(sinr[:, dl]),
            **self.world.observe(state),
        }

    def looks_raw(self, fields: Arrays) -> bool:
        return are_among(fields["link_load"].sum(-1), 0, 1)

    def knowledge(self, state: State, env: int) -> Arrays:
        return super().knowledge(state, env) | state.network.estimated(env)

    def action_for(self, choices: Arrays, fields: Arrays) -> Array:
        return choices["links"].reshape(len(choices["links"]), -1).astype(np.int8)
