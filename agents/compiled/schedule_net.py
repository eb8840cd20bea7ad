"""A schedule agent's saved layers, in plain NumPy."""

import numpy as np

from fdcf_gym.agents.compiled.layers import Net, Weights
from fdcf_gym.agents.schedule_net import LAYERS, forward, inputs_of
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.schedule.queue_features import QueueReader


class ScheduleNet(Net):
    def _load(self, weights: Weights) -> None:
        self._layers = [weights.linear(f"schedule.{index}", *sizes) for index, sizes in enumerate(LAYERS)]
        self._read = QueueReader(self.scenario)

    def act(self, fields: Arrays) -> Array:
        inputs = inputs_of(self._read(fields), fields["pilots"])
        entry, logit, _ = forward(self._layers, inputs)
        return np.where((logit > 0) & (inputs.waiting > 0), entry, -1)
