"""The world: all that changes by itself between blocks, as parts that the `Simulator` runs."""

from collections.abc import Sequence

import numpy as np

from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.state import State
from fdcf_gym.tasks.world.consumption import Consumption
from fdcf_gym.tasks.world.mean_rates import MeanRates
from fdcf_gym.tasks.world.motion import Motion
from fdcf_gym.tasks.world.part import Part
from fdcf_gym.tasks.world.traffic import Traffic

PARTS = Motion, Consumption, MeanRates, Traffic  # in the order of their fields in an observation


class World:
    """The parts that a scenario has, as one. `Part` explains the attributes and the methods."""

    def __init__(self, scenario: Scenario, episode_blocks: int, own_parts: Sequence[type[Part]] = ()) -> None:
        """`own_parts` are those that one task adds. They receive a block first."""
        self.scenario = scenario
        kinds = *own_parts, *(part for part in PARTS if part.is_in(scenario))
        self.parts = [part(scenario, episode_blocks) for part in kinds]
        self.discount = max((part.discount for part in self.parts), default=0.0)
        self.drawn = sum((part.drawn for part in self.parts), ("power_w", "rate"))
        self.scored = sum((part.scored for part in self.parts), ("reward", "se", "outage", "consumed_w"))

    def observed(self, parts: Sequence[Part] | None = None) -> Shapes:
        return {
            name: shape
            for part in (self.parts if parts is None else parts)
            for name, shape in part.observed().items()
        }

    def observe(self, state: State, parts: Sequence[Part] | None = None) -> Arrays:
        fields: Arrays = {}
        for part in self.parts if parts is None else parts:
            fields |= part.observe(state)
        return fields

    def recall(self, fields: Arrays, state: State) -> None:
        for part in self.parts:
            part.recall(fields, state)

    def rate_weights(self, fields: Arrays) -> Array:
        """The reward's slope (batch, U) in each rate, up to one factor, from an observation's fields."""
        weights = np.ones((len(next(iter(fields.values()))), self.scenario.num_ues))
        for part in self.parts:
            weights *= part.rate_weights(fields)
        return weights
