"""The field's usual schedulers. Each serves every waiting UE, and differs only in its weights."""

from abc import abstractmethod

import numpy as np

from fdcf_gym.model.traffic import weights_to_action
from fdcf_gym.policies.base import Baseline
from fdcf_gym.policies.source import Env
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.form import NOTHING
from fdcf_gym.tasks.schedule.queue_features import QueueFeatures, QueueReader

_LEAST_MEAN_SE = 0.01


class Scheduler(Baseline):
    """The base of the schedule baselines: a subclass gives each UE a weight, and may serve fewer UEs."""

    def __init__(self, env: Env, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._read = QueueReader(self.scenario)

    @abstractmethod
    def _weights(self, queues: QueueFeatures) -> Array: ...

    def _queues(self, fields: Arrays) -> QueueFeatures:
        return self._read(fields)

    def _served(self, queues: QueueFeatures) -> Array:
        return np.asarray(queues.waiting)

    def choose(self, fields: Arrays) -> Array:
        queues = self._queues(fields)
        return weights_to_action(self._weights(queues), self._served(queues))


class All(Scheduler):
    knows = NOTHING

    def _weights(self, queues: QueueFeatures) -> Array:
        return np.ones(queues.waiting.shape)


class MaxWeight(Scheduler):
    """The longest queue counts most (Tassiulas and Ephremides, 1992)."""

    def _weights(self, queues: QueueFeatures) -> Array:
        return np.asarray(queues.backlog)


class ProportionalFair(Scheduler):
    """The UE with the lowest mean SE so far counts most (Kelly, 1997)."""

    def _weights(self, queues: QueueFeatures) -> Array:
        return np.asarray(1 / (queues.mean_se + _LEAST_MEAN_SE))


class MLwdf(Scheduler):
    """Modified largest weighted delay first (Andrews et al., 2001)."""

    def _weights(self, queues: QueueFeatures) -> Array:
        waited = self.scenario.deadline_blocks + 1 - queues.left
        return np.asarray(waited / (queues.mean_se + _LEAST_MEAN_SE))


class EarliestDeadline(Scheduler):
    """The nearest deadline counts most, after Liu and Layland (1973)."""

    on_learning_curve = True

    def _weights(self, queues: QueueFeatures) -> Array:
        return np.asarray(1 / queues.left)
