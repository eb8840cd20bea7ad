"""Which direction each AP serves."""

import numpy as np

from fdcf_gym.model.modes import BOTH
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.decision import Decision, are_among, gain_shapes
from fdcf_gym.tasks.encoding import Entries, compress_batch, gain_scale
from fdcf_gym.tasks.episode import Episode


class Modes(Decision):
    """0 sleeps, 1 sends, 2 listens and 3 does both: for each AP, from the gains and the pilots."""

    name = part = "modes"
    own_task = "mode"
    each_block = False
    paper_policy = plain_policy = idle_rule = "both"
    random_stream = 4

    def default_rule(self, scenario: Scenario) -> str:
        return "strongest" if self.objection(self.plain_policy, scenario) else self.plain_policy

    def objection(self, policy: str, scenario: Scenario) -> str:
        if policy == self.idle_rule and scenario.num_modes <= BOTH:
            return "has every AP send and listen at once, which ap_duplex='half' forbids. Use 'strongest'."
        return ""

    def observed(self, scenario: Scenario) -> Shapes:
        aps = scenario.num_aps
        return gain_shapes(scenario) | {
            "gain_ap": (aps, aps),
            "pilots": (scenario.num_ues, scenario.num_pilots),
        }

    def observe(self, episode: Episode) -> Arrays:
        scenario, network = episode.scenario, episode.network
        return episode.observed_gains() | {
            "gain_ap": compress_batch(network, network.beta_ap, gain_scale(scenario)),
            "pilots": network.pilots[..., None] == np.arange(scenario.num_pilots),
        }

    def looks_raw(self, fields: Arrays) -> bool:
        return super().looks_raw(fields) and are_among(fields["pilots"], 0, 1)

    def knowledge(self, episode: Episode, env: int) -> Arrays:
        return {"pilots": episode.network.pilots[env]}

    def entries(self, scenario: Scenario) -> Entries:
        noun = "mode" if scenario.num_modes > BOTH else "half-duplex AP's mode"
        return Entries((scenario.num_aps,), scenario.num_modes, noun)

    def apply(self, episode: Episode, action: Array) -> None:
        episode.network.set_modes(action)
