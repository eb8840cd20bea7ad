"""Which APs serve which DL UE."""

import numpy as np

from fdcf_gym.model.association import CLUSTER_RULES, clustered_links, link_margins, links_on
from fdcf_gym.model.link_effects import EFFECTS
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.decision import ESTIMATES, Decision, are_among, gain_shapes
from fdcf_gym.tasks.encoding import Entries, compress, compress_change
from fdcf_gym.tasks.episode import Episode
from fdcf_gym.tasks.objectives import objective_of

_FLOOR_WEIGHT = 3.0  # a UE at its floor must be paid back in power for any further interference
_AT_FLOOR = 0.02  # bit/s/Hz


def _margins(episode: Episode) -> Array:
    return link_margins(episode.scenario, episode.network.link_ratios())


class Links(Decision):
    """On or off for each link, from what switching it off would change at the powers with all links on."""

    name = part = "links"
    own_task = "link"
    each_block = True
    knows = ESTIMATES
    paper_policy = "ratio"
    plain_policy = idle_rule = "all"
    random_stream = 5
    plans_with_powers = True

    def is_moot(self, scenario: Scenario) -> bool:
        return not scenario.num_dl

    def direct_choice(self, rule: str, episode: Episode) -> Array | None:
        # These are spared the powers that the observation needs.
        if rule == self.paper_policy:
            return links_on(_margins(episode))
        if rule in CLUSTER_RULES:
            network = episode.network
            return clustered_links(
                rule, network.beta[:, : episode.scenario.num_dl], network.pilots, network.modes
            )
        return super().direct_choice(rule, episode)

    def observed(self, scenario: Scenario) -> Shapes:
        links = scenario.num_dl, scenario.num_aps
        return {
            **dict.fromkeys(("link_load", "link_share", "link_margin"), links),
            "link_effects": (len(EFFECTS), *links),
            "ap_use": links[1:],
            **dict.fromkeys(("level", "sinr"), links[:1]),
            **objective_of(scenario).observed(),
        }

    def observe(self, episode: Episode) -> Arrays:
        scenario, network, dl = episode.scenario, episode.network, slice(episode.scenario.num_dl)
        problem = network.problem()
        level = problem.from_action(episode.plan_powers())
        disturbance = problem.disturbance(level)
        sinr = problem.snr * level / disturbance
        slope = sinr / (1 + sinr)  # of a rate in nats, in the logarithm of its SINR
        if episode.objective.floor_penalty:
            slope[problem.rates(level) < scenario.min_rate + _AT_FLOOR] *= _FLOOR_WEIGHT
        effects = network.link_effects(slope / disturbance)
        effects[:, 0] *= slope[:, dl, None]
        effects[:, 1:] *= (level * problem.cap_w)[:, None, dl, None] / scenario.noise_w
        return {
            "link_load": problem.ap_share / np.maximum(problem.ap_share.sum(-1, keepdims=True), 1),
            "link_share": problem.ap_share * level[:, dl, None],
            "link_margin": _margins(episode),
            "link_effects": compress_change(network, effects),
            "ap_use": problem.ap_use(level),
            "level": level[:, dl],
            "sinr": compress(sinr[:, dl]),
            **episode.objective_parts(),
        }

    def looks_raw(self, fields: Arrays) -> bool:
        return are_among(fields["link_load"].sum(-1), 0, 1)

    def knowledge(self, episode: Episode, env: int) -> Arrays:
        return episode.network.estimated(env)

    def entries(self, scenario: Scenario) -> Entries:
        return Entries((scenario.num_dl * scenario.num_aps,), 2, "link's switch", switches=True)

    def apply(self, episode: Episode, action: Array) -> None:
        episode.network.set_links(action.reshape(episode.batch, -1, episode.scenario.num_aps) > 0)

    def action_for(self, scenario: Scenario, choice: Array, fields: Arrays) -> Array:
        return choice.reshape(len(choice), -1).astype(np.int8)


class LinkMargins(Links):
    """A number for each link, given with the powers: +1 is on, -1 is off, and 0 follows the paper's rule."""

    plans_with_powers = False
    looks_raw = Decision.looks_raw

    def observed(self, scenario: Scenario) -> Shapes:
        return gain_shapes(scenario) | {"link_margin": (scenario.num_dl, scenario.num_aps)}

    def observe(self, episode: Episode) -> Arrays:
        episode.link_margins = _margins(episode)
        return episode.observed_gains() | {"link_margin": episode.link_margins}

    def entries(self, scenario: Scenario) -> Entries:
        return Entries((scenario.num_dl, scenario.num_aps))

    def apply(self, episode: Episode, action: Array) -> None:
        assert episode.link_margins is not None
        episode.network.set_links(links_on(episode.link_margins, action))

    def action_for(self, scenario: Scenario, choice: Array, fields: Arrays) -> Array:
        return np.where(choice, 1, -1).reshape(fields["link_margin"].shape)
