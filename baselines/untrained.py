"""The policy `untrained`: what each compact view gives away before anything is learnt.

These views sort the UEs or work out each choice's worth, so a fixed action or a plain reading of the features
already earns much. The constants were tuned on training drops.
"""

import numpy as np

from fdcf_gym.model.clusters import cluster_size
from fdcf_gym.policies.base import ClassicalPolicy
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array
from fdcf_gym.tasks.clusters.compact import SLOT_FEATURES
from fdcf_gym.tasks.table import COMPACT, lacks_view


def _by_rank(knots: tuple[float, ...], num_ues: int) -> Array:
    """A value for each of the sorted UEs, on a line through equally spaced knots from first to last."""
    ranks = (np.arange(num_ues) + 0.5) / max(num_ues, 1)
    return np.asarray(np.interp(ranks, np.linspace(0, 1, len(knots)), knots), np.float32)


class Untrained(ClassicalPolicy):
    view, is_benchmarked, task = COMPACT, False, ""

    @classmethod
    def why_unsupported(cls, scenario: Scenario) -> str:
        cause = lacks_view(cls.task, COMPACT, scenario)
        return cause and "plays the compact view, which does not suit this objective. Choose another policy."


class Powers(Untrained):
    """A fixed action, which lowers a UE's power the more, the later the view lists it."""

    task = "power"
    dl_knots, ul_knots = (0.05, -0.26, -0.44, -0.81), (0.06, 0.09, -0.18, -0.75)

    def _act(self, observations: Array) -> Array:
        dl, ul = _by_rank(self.dl_knots, self.scenario.num_dl), _by_rank(self.ul_knots, self.scenario.num_ul)
        return np.tile(np.concatenate([dl, ul]), (len(observations), 1))


class Schedule(Untrained):
    """A fixed action, which weights a UE the less, the later the view lists it."""

    task, knots = "schedule", (1.0, 0.0, -0.5, -1.0)

    def _act(self, observations: Array) -> Array:
        return np.tile(_by_rank(self.knots, self.scenario.num_ues), (len(observations), 1))


class Pilots(Untrained):
    """Takes the pilot with the least `clash`."""

    task = "pilot-sequential"

    def _act(self, observations: Array) -> Array:
        return np.asarray(self.spaces.observed.split(observations)["clash"].argmin(-1))


class Modes(Untrained):
    """Takes the mode with the largest `worth`."""

    task = "mode"

    def _act(self, observations: Array) -> Array:
        worth = self.spaces.observed.split(observations)["worth"]
        return np.asarray(worth[:, : self.scenario.num_modes].argmax(-1))


class Clusters(Untrained):
    """A UE takes the strongest APs that it is shown, if that raises its summed gain by the margin."""

    task, margin_db = "cluster", 0.6

    def _act(self, observations: Array) -> Array:
        size, ues = cluster_size(self.scenario), self.spaces.observed.split(observations)["ues"]
        serving, offered = np.split(10 ** ues[..., : 2 * size * SLOT_FEATURES : SLOT_FEATURES], 2, -1)
        rises = np.maximum(offered - serving[..., ::-1], 0)  # each offered AP ousts the weakest that is left
        pays = 1 + rises.sum(-1) / serving.sum(-1) >= 10 ** (self.margin_db / 10)
        return np.asarray(pays * (rises > 0).sum(-1))
