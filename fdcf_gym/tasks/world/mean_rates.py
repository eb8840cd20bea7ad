"""What each UE has had so far, for an objective that spans the episode."""

import numpy as np

from fdcf_gym.model.objective import fair_weights, objective_of, running_mean
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.encoding import RATE_PER_UNIT
from fdcf_gym.tasks.state import State
from fdcf_gym.tasks.world.part import Part


class MeanRates(Part):
    """Remembers `mean_rate` (batch, U): each UE's mean over the drop's earlier blocks."""

    discount = 0.9

    @classmethod
    def is_in(cls, scenario: Scenario) -> bool:
        return objective_of(scenario).spans_episode

    def start(self, state: State) -> None:
        state.memory["mean_rate"] = np.zeros((state.network.batch, self.scenario.num_ues))

    def receive(self, state: State, info: Arrays) -> Arrays:
        return {"mean_rate": running_mean(state.memory["mean_rate"], info["rate"], state.blocks_played)}

    def observed(self) -> Shapes:
        return {"mean_rate": (self.scenario.num_ues,), "progress": (1,)}

    def observe(self, state: State) -> Arrays:
        mean_rate, progress = state.memory["mean_rate"], min(state.network.block / self.episode_blocks, 1)
        return {"mean_rate": mean_rate / RATE_PER_UNIT, "progress": np.full(len(mean_rate), progress)}

    def recall(self, fields: Arrays, state: State) -> None:
        state.memory["mean_rate"] = RATE_PER_UNIT * fields["mean_rate"][None].astype(float)
        state.network.block = state.blocks_played = round(fields["progress"].item() * self.episode_blocks)

    def rate_weights(self, fields: Arrays) -> Array:
        weights = fair_weights(self.scenario, RATE_PER_UNIT * fields["mean_rate"].astype(float))
        return np.asarray(weights / weights.mean(-1, keepdims=True))
