"""The sequential pilot task's compact view: three figures a pilot, and a reward at every turn."""

from collections.abc import Callable

import numpy as np

from fdcf_gym.model.pilots import ue_costs
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.decision import View
from fdcf_gym.tasks.encoding import expand
from fdcf_gym.tasks.episode import Episode
from fdcf_gym.tasks.pilots import Pilots, PilotsInTurn


def _shown(scenario: Scenario, full: Arrays) -> Arrays:
    own, rivals = expand(full["next_gain"]).reshape(-1, 1, scenario.num_aps), expand(full["pilot_gain"])
    clash = (own * rivals / (own + rivals + 1 / scenario.num_pilots)).sum(-1)
    strength, phase = own.sum(-1), scenario.training_phase
    together = phase == (full["next_ue"] @ phase)[:, None]
    return {
        "clash": np.log1p(clash / scenario.num_pilots),
        "lost": np.sqrt(clash / np.maximum(strength, 1e-30)),
        "rivals": (full["pilots"] * together[..., None]).sum(1),
        "strength": np.log1p(strength) / 4 - 1.5,
        "progress": full["pilots"].sum((1, 2)) / scenario.num_ues,
    }


def _approximate_reward(scenario: Scenario, beta: Array, pilots: Array) -> Array:
    """From the gains alone, up to a constant. A UE with no pilot yet counts as alone on one."""
    slots = np.where(
        pilots < 0, -1 - np.arange(scenario.num_ues), pilots + scenario.num_pilots * scenario.training_phase
    )
    rivals = (slots[..., None] == slots[:, None]) - np.eye(scenario.num_ues)
    return np.asarray(
        -scenario.prelog * scenario.time_share * ue_costs(scenario, beta, rivals @ beta).sum(-1)
    )


class CompactPilots(PilotsInTurn, View):
    """A turn pays its change of a approximate reward, and the last also that reward's error.

    The count starts at the heap's approximate reward, so an episode sums to its true reward minus the heap's.
    """

    def observed(self, scenario: Scenario) -> Shapes:
        each_pilot = dict.fromkeys(("clash", "lost", "rivals"), (scenario.num_pilots,))
        return {**each_pilot, "strength": (1,), "progress": (1,)}

    def observe(self, episode: Episode) -> Arrays:
        return _shown(episode.scenario, super().observe(episode))

    def looks_raw(self, fields: Arrays) -> bool:
        return bool(fields["clash"].min() >= 0 and (fields["rivals"] % 1 == 0).all())

    def start(self, episode: Episode) -> None:
        super().start(episode)
        heap = self.direct_choice(self.plain_policy, episode)
        assert heap is not None
        approximate = _approximate_reward(episode.scenario, episode.network.beta, heap)
        episode.viewed = {"heap": heap, "heap_rough": approximate, "paid": np.zeros(episode.batch)}

    def apply(self, episode: Episode, action: Array) -> None:
        super().apply(episode, action)
        if not episode.ues_waiting.size:
            chosen = episode.network.pilots
            Pilots.apply(self, episode, episode.viewed["heap"])
            episode.viewed["heap_reward"] = episode.finish()["reward"]
            Pilots.apply(self, episode, chosen)

    def shaped(self, episode: Episode, reward: Array) -> Array:
        viewed, network = episode.viewed, episode.network
        if episode.ues_waiting.size:
            due = _approximate_reward(episode.scenario, network.beta, network.pilots) - viewed["heap_rough"]
        else:
            due = reward - viewed["heap_reward"]
        payment, viewed["paid"] = due - viewed["paid"], due
        return np.asarray(payment)

    def from_full(self, scenario: Scenario, fields: Arrays, knowledge: Callable[[], list[Arrays]]) -> Arrays:
        return _shown(scenario, fields)
