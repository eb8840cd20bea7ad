"""The mode network without torch."""

from typing import NamedTuple

import numpy as np

from fdcf_gym.agents import design
from fdcf_gym.agents.compiled.elementary import asinh, expand, silu
from fdcf_gym.agents.compiled.layers import Linear, Mlp, Net, Weights
from fdcf_gym.agents.design import MODE_AP_FEATURES, MODE_MESSAGE, MODE_UE_FEATURES, MODE_WIDTH
from fdcf_gym.agents.traits import mode_traits
from fdcf_gym.support.jit import compiled
from fdcf_gym.support.types import Array, Arrays

_TINY, _ONE, _TEN = np.float32(design.MODE_TINY), np.float32(1), np.float32(10)
# The kinds of sum that `_sum_at_aps` takes at each AP, once over the DL UEs and once over the UL UEs.
_SHARE, _WEAK, _HARMED_ERROR, _HARMED_SHARE, _HARMED_LOAD = range(5)


class _Graph(NamedTuple):
    """The torch network's `Graph`, with two sums that are the same in every round."""

    estimate: Array
    error: Array
    between: Array
    from_ul: Array
    near: Array
    confused: Array  # already divided by 3, as the weight of an edge
    total_estimate: Array  # (B, U)
    ul_error: Array  # (B, M)


@compiled
def _share_out(
    estimate: Array, serving: Array, num_dl: int, signal: Array, load: Array, share: Array
) -> None:
    """Writes each UE's `signal` (B, U), and each AP's part in it as `load` and `share` (B, U, M).

    `serving` (B, 2, M) is the probability that an AP sends, and that it listens. `load` is the AP's expected
    part, and `share` its part if it surely served the UE.
    """
    batch, num_ues, num_aps = estimate.shape
    for b in range(batch):
        for u in range(num_ues):
            side, total = int(u >= num_dl), np.float32(0)
            for m in range(num_aps):
                total += estimate[b, u, m] * serving[b, side, m]
            signal[b, u] = total = total + _TINY
            for m in range(num_aps):
                served = estimate[b, u, m] * serving[b, side, m]
                load[b, u, m] = served / total
                share[b, u, m] = estimate[b, u, m] / (max(total - served, np.float32(0)) + estimate[b, u, m])


@compiled
def _sum_at_aps(
    error: Array, load: Array, share: Array, sinr: Array, disturbance: Array, num_dl: int, sums: Array
) -> None:
    """Adds each UE's terms to `sums`, whose axes are (5 kinds, DL or UL, B, M)."""
    batch, num_ues, num_aps = error.shape
    for b in range(batch):
        for u in range(num_ues):
            side, weak, harmed = int(u >= num_dl), _ONE / (_ONE + sinr[b, u] / _TEN), _ONE / disturbance[b, u]
            for m in range(num_aps):
                sums[_SHARE, side, b, m] += share[b, u, m]
                sums[_WEAK, side, b, m] += share[b, u, m] * weak
                sums[_HARMED_SHARE, side, b, m] += share[b, u, m] * harmed
            for m in range(num_aps):
                sums[_HARMED_ERROR, side, b, m] += error[b, u, m] * harmed
                sums[_HARMED_LOAD, side, b, m] += load[b, u, m] * harmed


def _times(matrices: Array, vectors: Array) -> Array:
    products: Array = (matrices @ vectors[..., None])[..., 0]
    return products


class _Round(NamedTuple):
    read: Linear
    send: Linear
    answer: Mlp
    update: Mlp
    correct: Linear


class ModeNet(Net):
    def _load(self, weights: Weights) -> None:
        scenario = self.scenario
        self._rounds = [
            _Round(
                weights.linear(f"modes.rounds.{index}.read", *design.MODE_READ),
                weights.linear(f"modes.rounds.{index}.send", *design.MODE_SEND),
                weights.mlp(f"modes.rounds.{index}.answer", *design.MODE_ANSWER),
                weights.mlp(f"modes.rounds.{index}.update", *design.MODE_UPDATE),
                weights.linear(f"modes.rounds.{index}.correct", *design.MODE_CORRECT),
            )
            for index in range(design.MODE_ROUNDS)
        ]
        self._traits = np.array(mode_traits(scenario), np.float32)
        self._first_logits = np.array(design.first_mode_logits(scenario), np.float32)[:, None]
        self._antennas = scenario.antennas.astype(np.float32)
        self._ap_over_ul = float(scenario.ap_budget_w / scenario.ul_budget_w)
        phase = scenario.training_phase
        self._may_clash = (phase[:, None] == phase) & ~np.eye(len(phase), dtype=bool)

    def _estimate_powers(self, snr: Array, on_pilot: Array) -> tuple[Array, Array]:
        if self.scenario.csi == "perfect":
            return snr, np.zeros_like(snr)
        shares_pilot = (on_pilot @ on_pilot.mT) * self._may_clash
        disturbance = shares_pilot @ snr + float(self.scenario.ul_budget_w / self.scenario.pilot_energy)
        scale = snr / (snr + disturbance)
        return scale * snr, scale * disturbance

    def _graph(self, fields: Arrays) -> _Graph:
        scenario, both_at_once = self.scenario, float(self.scenario.full_duplex)
        estimate, error = self._estimate_powers(expand(fields["gain"]), fields["pilots"])
        estimate = estimate * self._antennas + _TINY
        between = both_at_once * self._ap_over_ul * expand(fields["gain_ap"])
        near = np.stack([between / (between + 30), between / (between + 1) / 4], 1)
        self_interference = both_at_once * scenario.ap_budget_w * scenario.own_ap_gain / scenario.noise_w
        np.einsum("bmm->bm", between)[...] += self_interference
        from_ul, ul_error = (
            both_at_once * expand(fields["gain_cci"]).sum(-1),
            error[:, scenario.num_dl :].sum(1),
        )
        return _Graph(
            estimate, error, between, from_ul, near, error / (error + 3) / 3, estimate.sum(-1), ul_error
        )

    def _node_features(self, graph: _Graph, logits: Array) -> tuple[Array, Array, Array]:
        """From logits (B, 4, M): AP features (F, B, M), UE features (F, B, U) and shares (B, U, M)."""
        k, (batch, num_ues, num_aps) = self.scenario.num_dl, graph.estimate.shape
        odds = np.exp(logits - logits.max(1, keepdims=True))
        serving = np.ascontiguousarray((odds[:, 1:3] + odds[:, 3:]) / odds.sum(1, keepdims=True))
        signal, disturbance = np.empty((2, batch, num_ues), np.float32)
        load, share = np.empty((2, batch, num_ues, num_aps), np.float32)
        _share_out(graph.estimate, serving, k, signal, load, share)

        use = load[:, :k].sum(1)
        leaked = (_times(graph.between, use) + graph.ul_error) / 2
        disturbance[:, :k] = (self._ap_over_ul * _times(graph.error[:, :k], use) + graph.from_ul) / 2
        disturbance[:, k:] = _times(load[:, k:], leaked)
        disturbance += 1
        sinr, heard, sums = signal / disturbance, 1 + leaked, np.zeros((5, 2, batch, num_aps), np.float32)
        _sum_at_aps(graph.error, load, share, sinr, disturbance, k, sums)

        aps = np.empty((MODE_AP_FEATURES, batch, num_aps), np.float32)
        aps[:2], aps[7:9], aps[10] = sums[_SHARE], sums[_WEAK], heard / 30
        aps[4] = sums[_HARMED_SHARE, 1] * heard
        aps[5] = _times(graph.between, sums[_HARMED_LOAD, 1]) / 2
        aps[6] = self._ap_over_ul / 2 * sums[_HARMED_ERROR, 0]
        aps[2:4], aps[9] = aps[0] * aps[5:7], aps[4] / (aps[1] + _TINY)
        aps[11:13], aps[13:] = serving.swapaxes(0, 1), aps[:4] / (1 + aps[:4])
        aps[:11] = np.log(aps[:11] + 1e-3) / 3 + 0.5

        ues = np.zeros((MODE_UE_FEATURES, batch, num_ues), np.float32)
        ues[0, :, :k] = 1
        ues[1], ues[2], ues[3] = np.log1p(signal) / 4 - 1, np.log(disturbance) / 3, np.log1p(sinr) / 3 - 1
        ues[4], ues[5], ues[6] = 1 / (1 + sinr), np.vecdot(load, load), signal / graph.total_estimate
        return aps, ues, share

    def _messages(self, layers: _Round, hidden: Array, ues: Array, share: Array, graph: _Graph) -> Array:
        """What each AP receives, (B, M, 9 · message)."""
        k, (batch, num_ues, num_aps) = self.scenario.num_dl, share.shape
        sent = layers.send(hidden).reshape(batch, num_aps, 5, MODE_MESSAGE).swapaxes(1, 2)
        edges = np.empty((batch, 3, num_ues, num_aps), np.float32)
        edges[:, 0], edges[:, 1], edges[:, 2] = share, np.sqrt(share) / 3, graph.confused
        asked = edges[:, :2] @ sent[:, :2]
        answers = layers.answer(np.concatenate([ues.transpose(1, 2, 0), asked[:, 0], asked[:, 1]], -1))
        answers = answers.reshape(batch, num_ues, 3, MODE_MESSAGE).swapaxes(1, 2)
        received = np.empty((batch, num_aps, 9, MODE_MESSAGE), np.float32)
        by_kind = received.swapaxes(1, 2)
        np.matmul(edges[:, :, :k].mT, answers[:, :, :k], out=by_kind[:, 0:6:2])
        np.matmul(edges[:, :, k:].mT, answers[:, :, k:], out=by_kind[:, 1:6:2])
        np.matmul(graph.near, sent[:, 2:4], out=by_kind[:, 6:8])
        by_kind[:, 8] = sent[:, 4].sum(1, keepdims=True) / num_aps
        return received.reshape(batch, num_aps, -1)

    def logits(self, fields: Arrays) -> Array:
        """Each AP's logits of its modes, (B, M, modes)."""
        graph = self._graph(fields)
        batch, _, num_aps = graph.estimate.shape
        logits = np.tile(self._first_logits, (batch, 1, num_aps))
        inputs = np.zeros((batch, num_aps, design.MODE_READ[0]), np.float32)
        inputs[..., MODE_AP_FEATURES:-MODE_WIDTH], state = self._traits, inputs[..., -MODE_WIDTH:]
        for layers in self._rounds:
            aps, ues, share = self._node_features(graph, logits)
            inputs[..., :MODE_AP_FEATURES] = aps.transpose(1, 2, 0)
            hidden = silu(layers.read(inputs))
            received = self._messages(layers, hidden, ues, share, graph)
            state += layers.update(np.concatenate([hidden, asinh(received)], -1))
            logits += layers.correct(state).mT
        return logits[:, : self.scenario.num_modes].mT

    def act(self, fields: Arrays) -> Array:
        modes: Array = self.logits(fields).argmax(-1)
        return modes
