"""The power network's player: a compiled copy of `power.ask`, which in NumPy takes several times as long."""

import math
from typing import Any

import numpy as np

from fdcf_gym.agents.networks import power
from fdcf_gym.agents.networks.layers import Player
from fdcf_gym.agents.networks.operations import expand, silu
from fdcf_gym.agents.networks.power import LOGIT_RANGE, NO_FLOOR_MARGIN, TINY
from fdcf_gym.model.objective import FAIR_OFFSET
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.jit import compiled, inlined
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.encoding import RATE_PER_UNIT
from fdcf_gym.tasks.powers.large_scale import approximate_fields


@inlined
def _tanh(x: float) -> float:
    """tanh, several times quicker than the C library's, at the cost of small results' last digits."""
    return 1 - 2 / (1 + math.exp(2 * x))


@compiled
def _set_levels(logit: Array, ap_share: Array, asked: Array, level: Array, use: Array) -> None:
    """Turns logits (B, U) into power levels, and clamps the logits in place.

    Writes the levels `asked` for, the `level` within the APs' budgets, and the `use` (B, M) of each budget.
    """
    lowest, highest = LOGIT_RANGE
    batch, num_dl, num_aps = ap_share.shape
    for b in range(batch):
        for u in range(logit.shape[1]):
            logit[b, u] = min(max(logit[b, u], lowest), highest)
            asked[b, u] = level[b, u] = 1 / (1 + math.exp(-logit[b, u]))
        for m in range(num_aps):
            use[b, m] = 0
        for k in range(num_dl):
            for m in range(num_aps):
                use[b, m] += asked[b, k] * ap_share[b, k, m]
        peak = np.float32(1)
        for m in range(num_aps):
            peak = max(peak, use[b, m])
        for m in range(num_aps):
            use[b, m] /= peak
        for k in range(num_dl):
            level[b, k] /= peak


@compiled
def _look_at_rates(
    snr: Array, inr: Array, weight: Array, level: Array, log_floor: float, nodes: Array, edges: Array
) -> None:
    """Writes the node features 2 to 12, and the shares of interference as the first two kinds of edge."""
    batch, num_ues = snr.shape
    for b in range(batch):
        least = math.inf
        for u in range(num_ues):
            disturbance = np.float32(1)
            for v in range(num_ues):
                disturbance += inr[b, u, v] * level[b, v]
            for v in range(num_ues):
                edges[b, 0, u, v] = inr[b, u, v] * level[b, v] / disturbance
            sinr = snr[b, u] * level[b, u] / disturbance
            log_sinr = math.log(sinr + 1e-6)
            least = min(least, log_sinr)
            margin = log_sinr - log_floor if log_floor > -math.inf else NO_FLOOR_MARGIN
            nodes[b, u, 2] = math.log(level[b, u] + TINY) / 4 + 0.5
            nodes[b, u, 3] = level[b, u]
            nodes[b, u, 4] = math.log(disturbance) / 3
            nodes[b, u, 5] = log_sinr / 4
            nodes[b, u, 6] = sinr / (1 + sinr)
            nodes[b, u, 7] = _tanh(margin / 2)
            nodes[b, u, 8] = _tanh(3 * margin)
            nodes[b, u, 10] = edges[b, 0, u, u]
        for u in range(num_ues):
            harm = np.float32(0)
            for v in range(num_ues):
                edges[b, 1, u, v] = edges[b, 0, v, u]
                harm += weight[b, v] * nodes[b, v, 6] * edges[b, 0, v, u]
            nodes[b, u, 9] = _tanh(4 * nodes[b, u, 5] - least)
            nodes[b, u, 11] = math.log(1 + harm)
            nodes[b, u, 12] = math.log(harm / (weight[b, u] * nodes[b, u, 6] + 1e-6) + 0.01) / 2


@compiled
def _look_at_aps(ap_share: Array, level: Array, use: Array, prices: Array, nodes: Array, busy: Array) -> None:
    """Writes the node features 16 to 18, and loads (B, K, M) whose products are the streams' crowding."""
    batch, num_dl, num_aps = ap_share.shape
    for b in range(batch):
        peak = np.float32(0)
        for m in range(num_aps):
            peak = max(peak, use[b, m])
        for m in range(num_aps):
            mild = math.exp(5 * (use[b, m] / (peak + TINY) - 1))
            prices[0, m], prices[1, m] = mild, (mild * mild) * (mild * mild)
            prices[2, m] = math.sqrt(mild / (use[b, m] + 1e-6))
        for k in range(num_dl):
            plain = gentle = steep = np.float32(0)
            for m in range(num_aps):
                load = ap_share[b, k, m] * level[b, k]
                plain += load * use[b, m]
                gentle += load * prices[0, m]
                steep += load * prices[1, m]
                busy[b, k, m] = load * prices[2, m]
            nodes[b, k, 16] = math.log(1 + plain)
            nodes[b, k, 17] = math.log(1 + gentle)
            nodes[b, k, 18] = math.log(1 + steep)


class PowerPlayer(Player):
    name, layout = "power", {"layers": [power.LAYER] * power.DEPTH}

    def __init__(self, net: Any, scenario: Scenario) -> None:
        super().__init__(net, scenario)
        self._log_floor = power.log_floor_sinr(scenario)

    def _steady_features(self, snr: Array, fields: Arrays) -> tuple[Array, Array]:
        """The nodes' input array, filled with the features that no power changes, and the UEs' weights."""
        nodes = np.zeros((*snr.shape, power.FEATURES + power.WIDTH), np.float32)
        nodes[:, : self.scenario.num_dl, 0] = 1
        nodes[..., 1] = np.log1p(snr) / 5 - 1
        if "mean_rate" not in fields:
            return nodes, np.ones_like(snr)
        mean_rate = RATE_PER_UNIT * fields["mean_rate"]
        weight = 1 / (FAIR_OFFSET + mean_rate)
        weight /= weight.mean(-1, keepdims=True)
        nodes[..., 13], nodes[..., 14] = np.log(weight) / 2, np.log1p(mean_rate)
        nodes[..., 15] = fields["progress"]
        return nodes, weight

    def _levels(self, fields: Arrays) -> tuple[Array, Array]:
        """The power levels (B, U): as the network asks for them, and scaled to the APs' budgets."""
        snr, inr, ap_share = expand(fields["snr"]), expand(fields["inr"]), fields["ap_share"]
        (batch, num_dl, num_aps), num_ues = ap_share.shape, snr.shape[1]
        nodes, weight = self._steady_features(snr, fields)
        logit, asked, level = np.zeros((3, batch, num_ues), np.float32)
        state = np.zeros((batch, num_ues, power.WIDTH), np.float32)
        use, prices = np.empty((batch, num_aps), np.float32), np.empty((3, num_aps), np.float32)
        busy = np.empty_like(ap_share)
        # Four kinds of edge carry messages: to victims, to interferers, to neighbours and to all.
        edges = np.zeros((batch, 4, num_ues, num_ues), np.float32)
        edges[:, 3], crowding = 1 / num_ues, edges[:, 2, :num_dl, :num_dl]
        by_kind = batch, num_ues, 4, power.MESSAGE
        inbox = np.empty((batch, num_ues, power.WIDTH + 4 * power.MESSAGE), np.float32)
        received = inbox[..., power.WIDTH :].reshape(by_kind).swapaxes(1, 2)

        _set_levels(logit, ap_share, asked, level, use)
        for layer in self.net.layers:
            _look_at_rates(snr, inr, weight, level, self._log_floor, nodes, edges)
            _look_at_aps(ap_share, level, use, prices, nodes, busy)
            np.matmul(busy, busy.mT, out=crowding)
            nodes[..., power.FEATURES :] = state
            inbox[..., : power.WIDTH] = hidden = silu(layer.read(nodes))
            np.matmul(edges, layer.send(hidden).reshape(by_kind).swapaxes(1, 2), out=received)
            state += layer.update(inbox)
            logit += layer.correct(state)[..., 0]
            _set_levels(logit, ap_share, asked, level, use)
        return asked, level

    def act(self, fields: Arrays) -> Any:
        _, level = self._levels(fields)
        return 2 * np.cbrt(level) - 1


class LargeScalePlayer(PowerPlayer):
    name, layout = "power", {"layers": [power.LAYER] * power.LARGE_SCALE_DEPTH}

    def act(self, fields: Arrays) -> Any:
        approximate = approximate_fields(self.scenario, fields)
        in_float32 = {name: np.array(field, np.float32, order="C") for name, field in approximate.items()}
        asked, _ = self._levels(fields | in_float32)  # unscaled: the APs' loads here are only approximate
        return 2 * np.cbrt(asked) - 1
