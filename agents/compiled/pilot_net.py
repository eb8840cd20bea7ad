"""The pilot network without torch. It assigns all pilots at once, one UE a step, or as scores."""

import math

import numpy as np

from fdcf_gym.agents import design
from fdcf_gym.agents.compiled.elementary import expand, silu, silu_in_place
from fdcf_gym.agents.compiled.layers import Linear, Net, Weights
from fdcf_gym.agents.design import PILOT_NODE_FEATURES, PILOT_PAIR_FEATURES, PILOT_SHARPNESS, PILOT_TIE_BREAK
from fdcf_gym.support.jit import compiled
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.links.association import pilot_scores

# The second axis of `links` (B, 4, U, M): the SNR; how far the UE's training phase relies on the AP; and the
# UE's share of gain at the AP, as its square root and scaled to unit norm.
_SNR, _BUSY, _ROOT, _SPREAD = range(4)


@compiled
def _describe_pairs(
    links: Array,
    strength: Array,
    nodes: Array,
    antennas: Array,
    phase: Array,
    pilot_noise: float,
    turns: Array,
    pairs: Array,
) -> None:
    """Writes the features (B, turns, U, F) of each turn's UE with each UE of its phase.

    UEs of one phase see the APs as equally busy, so `confused` and `on_busy` are symmetric in the two UEs.
    """
    batch, _, num_ues, num_aps = links.shape
    num_antennas, noise = 0.0, np.float32(pilot_noise)
    for m in range(num_aps):
        num_antennas += antennas[m]
    for b in range(batch):
        for t in range(turns.shape[1]):
            u = turns[b, t]
            for v in range(num_ues):
                if phase[u] != phase[v]:
                    continue
                confused = on_busy = alike = parallel = np.float32(0)
                for m in range(num_aps):
                    snr_u, snr_v = links[b, _SNR, u, m], links[b, _SNR, v, m]
                    common = snr_u * snr_v / (snr_u + snr_v + noise)
                    confused += common * antennas[m]
                    on_busy += common * links[b, _BUSY, u, m]
                    alike += links[b, _ROOT, u, m] * links[b, _ROOT, v, m]
                    parallel += links[b, _SPREAD, u, m] * links[b, _SPREAD, v, m]
                pair = pairs[b, t, v]
                pair[1], pair[4] = min(confused / strength[b, u], 1), min(confused / strength[b, v], 1)
                pair[0], pair[3] = math.log(pair[1] + 1e-5) / 4 + 1, math.log(pair[4] + 1e-5) / 4 + 1
                pair[2] = pair[5] = math.log(1 + on_busy) / 2
                pair[6], pair[7], pair[8] = alike, parallel, math.log(1 + confused / num_antennas) / 2
                for f in range(PILOT_NODE_FEATURES):
                    pair[PILOT_PAIR_FEATURES + f] = nodes[b, u, f]
                    pair[PILOT_PAIR_FEATURES + PILOT_NODE_FEATURES + f] = nodes[b, v, f]


@compiled
def _take_turns(
    ue_terms: Array,
    pair_terms: Array,
    last: Array,
    phase: Array,
    turns: Array,
    rounds: int,
    hidden: Array,
    pilots: Array,
) -> None:
    """Gives each turn's UE its best pilot in `pilots` (B, U), where -1 is none.

    The scorer's hidden layer for a pilot is `ue_terms` (B, turns, H) plus the `pair_terms` (B, turns, U, H)
    of the UEs on that pilot. `last` (H,) is its output layer, and `hidden` (τ · H,) is scratch space.
    """
    batch, num_turns, num_ues, width = pair_terms.shape
    num_pilots = hidden.size // width
    for b in range(batch):
        for step in range(rounds * num_turns):
            t = step % num_turns
            u = turns[b, t]
            if step >= num_turns:
                pilots[b, u] = -1
            for p in range(num_pilots):
                row = hidden[p * width :]
                for h in range(width):
                    row[h] = ue_terms[b, t, h]
            for v in range(num_ues):
                if pilots[b, v] >= 0 and phase[u] == phase[v]:
                    row = hidden[pilots[b, v] * width :]
                    for h in range(width):
                        row[h] += pair_terms[b, t, v, h]
            silu_in_place(hidden)
            best, pilots[b, u] = -math.inf, 0
            for p in range(num_pilots):
                row, score = hidden[p * width :], np.float32(0)
                for h in range(width):
                    score += row[h] * last[h]
                logit = PILOT_SHARPNESS * np.float64(score) - PILOT_TIE_BREAK * p
                if logit > best:
                    best, pilots[b, u] = logit, p


class PilotNet(Net):
    def _load(self, weights: Weights) -> None:
        describe = weights.mlp("pilots.describe", *design.PILOT_DESCRIBE)
        score = weights.mlp("pilots.score", *design.PILOT_SCORE)
        # Nothing but a sum lies between the first network's last layer and the second's first: they fuse.
        pair_weight, ue_weight = np.split(score.first.weight, [design.PILOT_WIDTH])
        self._read, self._others = describe.first, Linear(*(part @ pair_weight for part in describe.last))
        self._own, self._last = Linear(ue_weight, score.first.bias), score.last.weight[:, 0].copy()

        self._phase = np.array(self.scenario.training_phase, np.int64)
        self._antennas = self.scenario.antennas.astype(np.float32)
        same_phase = self._phase[:, None] == self._phase
        self._phase_mean = (same_phase / same_phase.sum(-1, keepdims=True)).astype(np.float32)
        self._crowd = np.log(same_phase.sum(-1) / self.scenario.num_pilots)

    def _features(self, gain: Array) -> tuple[Array, Array, Array]:
        """The links' features (B, 4, U, M), each UE's total gain (B, U), and its node features (B, U, F)."""
        links = np.empty((len(gain), 4, *gain.shape[1:]), np.float32)
        links[:, _SNR] = snr = expand(gain) + design.PILOT_TINY
        array_snr = snr * self._antennas
        strength = array_snr.sum(-1)
        profile = array_snr / strength[..., None]
        links[:, _BUSY] = busy = self._phase_mean @ profile
        links[:, _ROOT] = np.sqrt(profile)
        links[:, _SPREAD] = profile / np.sqrt(np.vecdot(profile, profile))[..., None]
        nodes = np.zeros((*strength.shape, PILOT_NODE_FEATURES), np.float32)
        nodes[:, : self.scenario.num_dl, 0] = 1
        nodes[..., 1], nodes[..., 2] = np.log1p(strength) / 4 - 1.5, profile.max(-1)
        nodes[..., 3], nodes[..., 4] = np.log1p(np.vecdot(snr, busy)) / 4 - 1, self._crowd
        return links, strength, nodes

    def _assign(self, features: tuple[Array, Array, Array], turns: Array, rounds: int, pilots: Array) -> None:
        scenario, (links, strength, nodes), batch = self.scenario, features, len(turns)
        pairs = np.zeros((*turns.shape, scenario.num_ues, design.PILOT_DESCRIBE[0]), np.float32)
        pilot_noise = scenario.ul_budget_w / scenario.pilot_energy
        _describe_pairs(links, strength, nodes, self._antennas, self._phase, pilot_noise, turns, pairs)
        pair_terms = self._others(silu(self._read(pairs.reshape(batch, -1, pairs.shape[-1]))))
        ue_terms = self._own(nodes[np.arange(batch)[:, None], turns])
        hidden = np.empty(scenario.num_pilots * len(self._last), np.float32)
        pair_terms = pair_terms.reshape(*pairs.shape[:-1], -1)
        _take_turns(ue_terms, pair_terms, self._last, self._phase, turns, rounds, hidden, pilots)

    def act(self, fields: Arrays) -> Array:
        features = self._features(fields["gain"])
        _, strength, _ = features
        turns = np.argsort(-strength, kind="stable")
        self._assign(features, turns, design.PILOT_ROUNDS, pilots := np.full(turns.shape, -1))
        return pilots


class PilotTurnNet(PilotNet):
    def act(self, fields: Arrays) -> Array:
        ue, on_pilot = fields["next_ue"].argmax(-1), fields["pilots"]
        pilots = np.where(on_pilot.any(-1), on_pilot.argmax(-1), -1)
        self._assign(self._features(fields["gain"]), ue.reshape(-1, 1), 1, pilots)
        chosen: Array = pilots[np.arange(len(ue)), ue]
        return chosen


class PilotScoreNet(PilotNet):
    def act(self, fields: Arrays) -> Array:
        return pilot_scores(self.scenario, super().act(fields))
