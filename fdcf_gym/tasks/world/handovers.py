"""What it costs a UE to gain APs."""

import numpy as np

from fdcf_gym.model.block import rated
from fdcf_gym.model.handovers import share_of_step_left
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Arrays, Record
from fdcf_gym.tasks.state import State
from fdcf_gym.tasks.world.part import Part

_DRAWN_STEPS = 100


class Handovers(Part):
    """A UE that gains APs is interrupted for a part of the step. Only the task `cluster` has this part.

    It reads `last_clusters` (batch, U, M): those that the UEs had before the agent chose. For pictures, it
    remembers `way`: a list of the UEs' latest positions.
    """

    scored = ("handovers", "aps_per_ue")

    def __init__(self, scenario: Scenario, episode_blocks: int) -> None:
        super().__init__(scenario, episode_blocks)
        self.discount = 0.8 * scenario.ues_move

    def start(self, state: State) -> None:
        if self.scenario.ues_move:
            state.memory["way"] = [state.network.drops.arrays["ue_position"]]

    def receive(self, state: State, info: Arrays) -> Record:
        scenario, clusters = self.scenario, state.network.clusters
        gained = np.count_nonzero(clusters > state.memory["last_clusters"], -1) * scenario.ues_move
        if gained.any():
            rate = info["rate"] * share_of_step_left(scenario, gained)
            info |= rated(scenario, state.network.fixed_consumption(), rate, info["power_w"])
        info |= {"clusters": clusters.copy(), "handovers": gained, "aps_per_ue": clusters.sum(-1).mean(-1)}
        if not scenario.ues_move:
            return {}
        return {"way": [*state.memory["way"][-_DRAWN_STEPS:], state.network.drops.arrays["ue_position"]]}
