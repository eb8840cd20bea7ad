"""The power that the network consumes, where it has a price."""

import numpy as np

from fdcf_gym.model.consumption import w_per_carried_se
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.encoding import compress
from fdcf_gym.tasks.state import State
from fdcf_gym.tasks.world.part import Part


class Consumption(Part):
    """Shows the circuits' watts, and how many APs carry each UE's data and so pay for its fronthaul."""

    depends_on_links = True

    @classmethod
    def is_in(cls, scenario: Scenario) -> bool:
        return scenario.watt_price > 0

    def observed(self) -> Shapes:
        return {"carriers": (self.scenario.num_ues,), "circuit": (1,)}

    def observe(self, state: State) -> Arrays:
        circuit_w, carriers = state.network.fixed_consumption()
        return {"carriers": carriers / self.scenario.num_aps, "circuit": compress(circuit_w)}

    def rate_weights(self, fields: Arrays) -> Array:
        scenario = self.scenario
        carried_w = w_per_carried_se(scenario) * scenario.num_aps * fields["carriers"].astype(float)
        return np.asarray(np.maximum(1 - scenario.watt_price * carried_w, 0))
