"""Packets with deadlines. A queue (..., U, D) holds the packets that are due in 1 to D blocks.

Only a UE's oldest packet can be partly sent, so one number for each deadline describes it exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from fdcf_gym.model.fading import uniforms
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array

_FIRST_STREAM = 2**62  # of a drop's key, far from those of the fading
LOG_WEIGHT_PER_UNIT = 3.0  # an action's entry a gives the weight exp(3a)
LEAST_SERVED = -0.99  # the least entry given to a served UE; -1 silences it


class Arrivals:
    """Poisson packet arrivals, drawn by inversion as a function of the drop's key, the block and the UE."""

    def __init__(self, scenario: Scenario) -> None:
        from scipy.special import pdtr

        self._num_ues, self._directions = scenario.num_ues, []
        dl, ul = slice(scenario.num_dl), slice(scenario.num_dl, None)
        for ues, mbps in ((dl, scenario.dl_traffic_mbps), (ul, scenario.ul_traffic_mbps)):
            mean = mbps * scenario.step_s / scenario.packet_mbit
            reach = 9 * math.sqrt(mean) + 20  # beyond it, the probability is under that of any uniform number
            counts = np.arange(max(int(mean - reach), 0), int(mean + reach))
            self._directions.append((ues, counts[0], pdtr(counts, mean)))

    def before(self, keys: list[int], block: int) -> Array:
        """The packets (batch, U) that arrive just before a block."""
        drawn = uniforms(keys, _FIRST_STREAM + block, self._num_ues)
        packets = np.empty((len(keys), self._num_ues), int)
        for ues, least, cumulative in self._directions:
            packets[:, ues] = least + cumulative.searchsorted(drawn[:, ues], "right")
        return packets


class Sent(NamedTuple):
    """The outcome of one block for the UEs' queues."""

    queue: Array  # afterwards, with each packet one block nearer its deadline
    delivered: Array  # (..., U) packets
    lost: Array  # (..., U) packets that missed their deadline
    delay_s: Array  # summed over the delivered packets, from their arrival to this block's end


def send(scenario: Scenario, queue: Array, se: Array) -> Sent:
    """Serve the queues for one block: each UE sends what its SE allows, oldest packet first."""
    left = np.minimum(np.maximum(queue.cumsum(-1) - se[..., None] / scenario.packet_se, 0), queue)
    unfinished = np.ceil(left)
    finished, later = np.ceil(queue) - unfinished, np.zeros(queue.shape)
    later[..., :-1] = left[..., 1:]
    delay_s = finished @ np.arange(queue.shape[-1], 0.0, -1) * scenario.step_s
    return Sent(later, finished.sum(-1).astype(int), unfinished[..., 0].astype(int), delay_s)


def silenced(scenario: Scenario, beta: Array, beta_cci: Array, served: Array) -> tuple[Array, Array]:
    """`beta` and `beta_cci`, with zeros for every link of a UE that is not `served`."""
    dl, ul = served[..., : scenario.num_dl], served[..., scenario.num_dl :]
    return beta * served[..., None], beta_cci * (dl[..., None] & ul[..., None, :])


def weights_to_action(weights: Array, served: Array) -> Array:
    """The schedule action (..., U) for these weights: 1 for the heaviest served UE, -1 for a silent one."""
    weights = np.maximum(weights * served, 1e-300)
    action = 1 + np.log(weights / weights.max(-1, keepdims=True)) / LOG_WEIGHT_PER_UNIT
    return np.where(served, np.maximum(action, LEAST_SERVED), -1).astype(np.float32)
