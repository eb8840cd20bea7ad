"""`objective="deadline"`: UEs have queues, and a block is worth the packets that it delivers in time."""

from typing import NamedTuple

import numpy as np

from fdcf_gym.engine.network import Network
from fdcf_gym.model.objective import OUTAGE_TOLERANCE
from fdcf_gym.model.traffic import Arrivals, send
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.encoding import compress
from fdcf_gym.tasks.objectives import Objective
from fdcf_gym.tasks.state import State

_MEAN_STEP = 0.1


class Queues(NamedTuple):
    """The objective's memory: the packets that wait, and each UE's recent SE."""

    queue: Array  # (batch, U, D) packets, by the blocks left to their deadline, the most urgent first
    arrived: Array  # (batch, U) packets, just before this block
    mean_se: Array  # (batch, U): a moving average, in which the newest block weighs a tenth
    last_se: Array  # (batch, U): in the previous block


class Deadline(Objective):
    """The reward is the data of the packets that a block completes in time, as an SE in bit/s/Hz."""

    Memory, discount = Queues, 0.95
    drawn = (*Objective.drawn, "scheduled")
    scored = (*Objective.scored, "delivered", "lost", "delay_s")

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._arrivals = Arrivals(scenario)

    def start(self, network: Network) -> Queues:
        zeros = np.zeros((network.batch, self.scenario.num_ues))
        empty = np.zeros((*zeros.shape, self.scenario.deadline_blocks))
        return self.advance(Queues(empty, zeros, zeros + 1, zeros), network)

    def advance(self, memory: Queues, network: Network) -> Queues:
        arrived, queue = self._arrivals.before(network.drops.keys, network.block), memory.queue.copy()
        queue[..., -1] = arrived
        return Queues(queue, arrived, memory.mean_se, memory.last_se)

    def score(self, info: Arrays, memory: Queues, block: int) -> Queues:
        scenario, se, scheduled = self.scenario, info["se"], info["scheduled"]
        sent = send(scenario, memory.queue, se)
        short = scheduled & (info["rate"] < scenario.min_rate - OUTAGE_TOLERANCE)
        info |= {
            "outage": short.sum(-1) / np.maximum(scheduled.sum(-1), 1),
            "arrived": memory.arrived.copy(),
            "delivered": sent.delivered,
            "lost": sent.lost,
            "delay_s": sent.delay_s,
            "backlog_bits": 1e6 * scenario.packet_mbit * sent.queue.sum(-1),
            "reward": scenario.packet_se * sent.delivered.sum(-1),
        }
        return Queues(
            sent.queue, memory.arrived, memory.mean_se + _MEAN_STEP * (se - memory.mean_se), se.copy()
        )

    def observed(self) -> Shapes:
        return dict.fromkeys(("weight", "backlog"), (self.scenario.num_ues,))

    def observe(self, state: State, progress: float) -> Arrays:
        backlog_se = self.scenario.packet_se * state.memory.queue.sum(-1)
        return {"weight": state.choices["schedule"], "backlog": compress(backlog_se)}

    def rate_weights(self, fields: Arrays) -> Array:
        weights = fields["weight"].astype(float)
        mean = weights.sum(-1, keepdims=True) / np.maximum((weights > 0).sum(-1, keepdims=True), 1)
        return np.asarray(weights / np.maximum(mean, 1e-30))
