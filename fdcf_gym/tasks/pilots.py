"""Which pilot each UE sends."""

import numpy as np

from fdcf_gym.model.pilots import strongest_first
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.decision import Decision, are_among, gain_shapes
from fdcf_gym.tasks.encoding import Entries, compress, gain_scale
from fdcf_gym.tasks.episode import Episode


class Pilots(Decision):
    """An index for each UE, from the large-scale gains."""

    name = part = "pilots"
    own_task = "pilot"
    each_block = False
    paper_policy = plain_policy = "heap"
    random_stream = 1
    takes_any_rule = True

    def direct_choice(self, rule: str, episode: Episode) -> Array | None:
        if rule == self.plain_policy:
            return episode.network.heap_pilots()
        return super().direct_choice(rule, episode)

    def observed(self, scenario: Scenario) -> Shapes:
        return gain_shapes(scenario)

    def observe(self, episode: Episode) -> Arrays:
        return episode.observed_gains()

    def entries(self, scenario: Scenario) -> Entries:
        return Entries((scenario.num_ues,), scenario.num_pilots, "pilot index")

    def apply(self, episode: Episode, action: Array) -> None:
        episode.network.set_pilots(action)


class PilotsInTurn(Pilots):
    """An index for one UE a step, strongest first."""

    in_turns = True

    def observed(self, scenario: Scenario) -> Shapes:
        ues, aps, pilots = scenario.num_ues, scenario.num_aps, scenario.num_pilots
        turn: Shapes = {"pilots": (ues, pilots), "next_ue": (ues,), "next_gain": (aps,)}
        return gain_shapes(scenario) | turn | {"pilot_gain": (pilots, aps)}

    def observe(self, episode: Episode) -> Arrays:
        scenario, network = episode.scenario, episode.network
        snr, phase = gain_scale(scenario) * network.beta, scenario.training_phase
        on_pilot = network.pilots[..., None] == np.arange(scenario.num_pilots)
        next_ue = np.zeros(network.pilots.shape)
        np.put_along_axis(next_ue, episode.ues_waiting[:, :1], 1, axis=1)
        rivals = on_pilot & (phase == (next_ue @ phase)[:, None])[..., None]
        return episode.observed_gains() | {
            "pilots": on_pilot,
            "next_ue": next_ue,
            "next_gain": compress(next_ue[:, None] @ snr),
            "pilot_gain": compress(rivals.mT.astype(float) @ snr),
        }

    def looks_raw(self, fields: Arrays) -> bool:
        return super().looks_raw(fields) and are_among(fields["next_ue"].sum(-1), 0, 1)

    def knowledge(self, episode: Episode, env: int) -> Arrays:
        return {"pilots": episode.network.pilots[env]}

    def entries(self, scenario: Scenario) -> Entries:
        return super().entries(scenario)._replace(shape=())

    def start(self, episode: Episode) -> None:
        episode.ues_waiting = strongest_first(episode.scenario, episode.network.beta)

    def apply(self, episode: Episode, action: Array) -> None:
        pilots = episode.network.pilots
        pilots[np.arange(episode.batch), episode.ues_waiting[:, 0]] = action
        episode.ues_waiting = episode.ues_waiting[:, 1:]
        if not episode.ues_waiting.size:
            super().apply(episode, pilots)

    def action_for(self, scenario: Scenario, choice: Array, fields: Arrays) -> Array:
        own: Array = choice[np.arange(len(choice)), fields["next_ue"].argmax(-1)]
        return own


class PilotScores(Pilots):
    """A score for each UE and pilot. The highest is the UE's pilot in the next block."""

    part = "pilot_scores"
    ahead = True

    def entries(self, scenario: Scenario) -> Entries:
        return Entries((scenario.num_ues, scenario.num_pilots))

    def apply(self, episode: Episode, action: Array) -> None:
        episode.next_pilots = np.clip(action, -1, 1).argmax(-1)

    def action_for(self, scenario: Scenario, choice: Array, fields: Arrays) -> Array:
        return np.where(choice[..., None] == np.arange(scenario.num_pilots), 1, -1)
