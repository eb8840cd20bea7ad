"""Packets that arrive, wait in the UEs' queues, and are delivered or lost."""

import numpy as np

from fdcf_gym.model.objective import OUTAGE_TOLERANCE
from fdcf_gym.model.traffic import Arrivals, send
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.encoding import compress
from fdcf_gym.tasks.state import State
from fdcf_gym.tasks.world.part import Part

_MEAN_STEP = 0.1


class Traffic(Part):
    """The UEs' queues. It remembers these arrays, which lead with the batch and the UEs.

    queue: (batch, U, D) packets, by the blocks left to their deadline, the most urgent first.
    arrived: the packets that came just before this block.
    mean_se: a moving average, in which the newest block weighs a tenth.
    last_se: the SE of the previous block.
    """

    discount, drawn, scored = 0.95, ("scheduled",), ("delivered", "lost", "delay_s")

    def __init__(self, scenario: Scenario, episode_blocks: int) -> None:
        super().__init__(scenario, episode_blocks)
        self._arrivals = Arrivals(scenario)

    @classmethod
    def is_in(cls, scenario: Scenario) -> bool:
        return scenario.has_traffic

    def start(self, state: State) -> None:
        zeros = np.zeros((state.network.batch, self.scenario.num_ues))
        empty = np.zeros((*zeros.shape, self.scenario.deadline_blocks))
        state.memory |= {"queue": empty, "mean_se": zeros + 1, "last_se": zeros}
        self.advance(state)

    def advance(self, state: State) -> None:
        queue, network = state.memory["queue"].copy(), state.network
        queue[..., -1] = arrived = self._arrivals.before(network.drops.keys, network.block)
        state.memory |= {"queue": queue, "arrived": arrived}

    def receive(self, state: State, info: Arrays) -> Arrays:
        scenario, se, scheduled, memory = self.scenario, info["se"], info["scheduled"], state.memory
        sent = send(scenario, memory["queue"], se)
        short = scheduled & (info["rate"] < scenario.min_rate - OUTAGE_TOLERANCE)
        info |= {
            "outage": short.sum(-1) / np.maximum(scheduled.sum(-1), 1),
            "arrived": memory["arrived"].copy(),
            "delivered": sent.delivered,
            "lost": sent.lost,
            "delay_s": sent.delay_s,
            "backlog_bits": 1e6 * scenario.packet_mbit * sent.queue.sum(-1),
        }
        mean_se = memory["mean_se"] + _MEAN_STEP * (se - memory["mean_se"])
        return {"queue": sent.queue, "mean_se": mean_se, "last_se": se.copy()}

    def observed(self) -> Shapes:
        return dict.fromkeys(("weight", "backlog"), (self.scenario.num_ues,))

    def observe(self, state: State) -> Arrays:
        backlog_se = self.scenario.packet_se * state.memory["queue"].sum(-1)
        return {"weight": state.choices["schedule"], "backlog": compress(backlog_se)}

    def rate_weights(self, fields: Arrays) -> Array:
        weights = fields["weight"].astype(float)
        mean = weights.sum(-1, keepdims=True) / np.maximum((weights > 0).sum(-1, keepdims=True), 1)
        return np.asarray(weights / np.maximum(mean, 1e-30))
