"""Which APs serve which DL UE."""

import numpy as np

from fdcf_gym.model.association import link_margins, links_on
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.decision import Decision, gain_shapes
from fdcf_gym.tasks.encoding import Entries
from fdcf_gym.tasks.episode import Episode


class LinkMargins(Decision):
    """A number for each link: +1 is on, -1 is off, and 0 follows the paper's rule."""

    name = part = "links"
    each_block = True

    def observed(self, scenario: Scenario) -> Shapes:
        return gain_shapes(scenario) | {"link_margin": (scenario.num_dl, scenario.num_aps)}

    def observe(self, episode: Episode) -> Arrays:
        episode.link_margins = link_margins(episode.scenario, episode.network.link_ratios())
        return episode.observed_gains() | {"link_margin": episode.link_margins}

    def entries(self, scenario: Scenario) -> Entries:
        return Entries((scenario.num_dl, scenario.num_aps))

    def apply(self, episode: Episode, action: Array) -> None:
        episode.network.set_links(links_on(episode.link_margins, action))

    def action_for(self, scenario: Scenario, choice: Array, parts: Arrays) -> Array:
        return np.where(choice, 1, -1).reshape(parts["link_margin"].shape)
