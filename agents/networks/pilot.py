"""The network that assigns pilots, one UE at a time and strongest first.

One network describes how each pair of UEs overlaps across the APs. Another scores each pilot for a UE,
from the summed descriptions of the UEs that are on it already.
"""

import math
from typing import Any

import numpy as np

from fdcf_gym.agents.networks.layers import Flag, Perceptron, Player
from fdcf_gym.agents.networks.operations import constant, expand, is_downlink, silu_in_place, spread, stacked
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.jit import compiled
from fdcf_gym.support.tensors import library_of
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.links.association import pilot_scores

NODE_FEATURES, _PAIR_FEATURES, _WIDTH = 5, 9, 16
LAYOUT = {
    "describe": Perceptron(_PAIR_FEATURES + 2 * NODE_FEATURES, 32, _WIDTH),
    "score": Perceptron(_WIDTH + NODE_FEATURES, 32, 1),
    "keeps_apart": Flag(),
}
ROUNDS = 2  # passes over the UEs in a deterministic action, so that early UEs see the later ones
_SHARPNESS = 5.0
_TIE_BREAK = 1e-4  # empty pilots score alike but for rounding, which must not decide
_MAX_CHUNK = 2**17  # entries of a (B, UEs, U, M) temporary


def _confusion(scenario: Scenario, own_snr: Any, snr: Any, weights: Any) -> Any:
    """The gain that two UEs on one pilot would confuse, summed over APs with `weights` (B, rows, M, 2)."""
    step, amounts = max(_MAX_CHUNK // math.prod(snr.shape), 1), []
    disturbance = snr[:, None] + float(scenario.ul_budget_w / scenario.pilot_energy)
    for first in range(0, own_snr.shape[1], step):
        own = own_snr[:, first : first + step, None]
        amounts.append(snr[:, None] / (own + disturbance) @ (own.mT * weights[:, first : first + step]))
    return library_of(snr).concatenate(amounts, 1)


def describe(net: Any, scenario: Scenario, gain: Any, rows: Any = np.s_[:]) -> tuple[Any, Any, Any]:
    """The UEs' features (B, rows, F), the pairs' descriptions (B, rows, U, width), and the strengths (B, U).

    A description is what the column's UE would mean to the row's, on one pilot. `rows` indexes (B, U).
    """
    library, snr, phase = library_of(gain), expand(gain) + 1e-9, scenario.training_phase
    antennas, same_phase = constant(gain, scenario.antennas), constant(gain, phase[:, None] == phase)
    strength = (snr * antennas).sum(-1)
    profile = snr * antennas / strength[..., None]
    in_phase = same_phase.sum(-1)
    busy = same_phase @ profile / in_phase[:, None]  # how far the UE's phase relies on each AP
    node_features = [
        is_downlink(scenario, strength),
        library.log1p(strength) / 4 - 1.5,
        library.amax(profile, -1),
        library.log1p((snr * busy).sum(-1)) / 4 - 1,
        library.log(in_phase / scenario.num_pilots),
    ]
    nodes = stacked(node_features)
    own_nodes = nodes[rows]

    # UEs of one phase see the APs as equally busy, so both amounts are symmetric in the two UEs.
    amounts = _confusion(scenario, snr[rows], snr, stacked([busy[rows], antennas]))
    on_busy, confused = library.log1p(amounts[..., 0]) / 2, amounts[..., 1]
    pairs = []
    for own_strength in (strength[rows][..., None], strength[:, None]):
        lost = (confused / own_strength).clip(max=1)
        pairs += [library.log(lost + 1e-5) / 4 + 1, lost, on_busy]
    root, unit = library.sqrt(profile), profile / library.sqrt((profile * profile).sum(-1))[..., None]
    pairs += [
        root[rows] @ root.mT,
        unit[rows] @ unit.mT,
        library.log1p(confused / int(scenario.num_antennas)) / 2,
    ]
    ends = [spread(end, *confused.shape, NODE_FEATURES) for end in (own_nodes[:, :, None], nodes[:, None])]
    described = net.describe(library.concatenate([stacked(pairs), *ends], -1))
    together = spread(same_phase, len(gain), *same_phase.shape)[rows]
    return own_nodes, described * together[..., None], strength


def logits(net: Any, nodes: Any, on_each_pilot: Any) -> Any:
    """The pilots' logits (..., τ) for a UE, from the summed descriptions (..., τ, width) of those on each."""
    own = spread(nodes[..., None, :], *on_each_pilot.shape[:-1], NODE_FEATURES)
    scores = net.score(library_of(nodes).concatenate([on_each_pilot, own], -1))[..., 0]
    return _SHARPNESS * scores - _TIE_BREAK * constant(scores, np.arange(scores.shape[-1]))


def kept_apart(net: Any, scenario: Scenario, order: Any, pilots: Any) -> Any:
    """`pilots` (B, U), but with one for each UE in a training phase that has enough of them.

    There the network would let UEs share whose overlap it takes for nil, which can only lose.
    """
    phase = scenario.training_phase
    has_enough = np.bincount(phase)[phase] <= scenario.num_pilots
    if not (has_enough.any() and getattr(net, "keeps_apart", False)):  # old pickles lack the flag
        return pilots
    turn = order.argsort(-1)
    same_phase = constant(turn, phase[:, None] == phase)
    place = (same_phase * (turn[:, None] < turn[..., None])).sum(-1)
    return library_of(turn).where(constant(turn, has_enough) > 0, place, pilots)


@compiled
def _take_turns(
    ue_terms: Array, pair_terms: Array, last: Array, order: Array, hidden: Array, pilots: Array
) -> None:
    """Gives each UE in turn the pilot with the best `logits`, in `pilots` (B, U), where -1 is none.

    It is compiled because the turns are many and small. The scorer's hidden layer for a pilot is `ue_terms`
    (B, U, H) plus the `pair_terms` (B, U, U, H) of the UEs on that pilot. `last` (H,) is its output layer,
    and `hidden` (τ, H) is scratch space.
    """
    batch, num_ues = order.shape
    num_pilots, width = hidden.shape
    for b in range(batch):
        for turn in range(ROUNDS * num_ues):
            u = order[b, turn % num_ues]
            pilots[b, u] = -1
            for p in range(num_pilots):
                for h in range(width):
                    hidden[p, h] = ue_terms[b, u, h]
            for v in range(num_ues):
                pilot = pilots[b, v]
                if pilot >= 0:
                    for h in range(width):
                        hidden[pilot, h] += pair_terms[b, u, v, h]
            silu_in_place(hidden.reshape(-1))
            best, pilots[b, u] = -math.inf, 0
            for p in range(num_pilots):
                score = np.float32(0)
                for h in range(width):
                    score += hidden[p, h] * last[h]
                logit = _SHARPNESS * np.float64(score) - _TIE_BREAK * p
                if logit > best:
                    best, pilots[b, u] = logit, p


class PilotPlayer(Player):
    name, layout = "pilots", LAYOUT

    def act(self, fields: Arrays) -> Any:
        nodes, described, strength = describe(self.net, self.scenario, fields["gain"])
        first, last = self.net.score
        ue_terms, pair_terms = nodes @ first.weight[_WIDTH:] + first.bias, described @ first.weight[:_WIDTH]
        order, pilots = np.argsort(-strength, kind="stable"), np.full(strength.shape, -1)
        hidden = np.empty((self.scenario.num_pilots, len(first.bias)), np.float32)
        _take_turns(ue_terms, pair_terms, last.weight.flatten(), order, hidden, pilots)
        return kept_apart(self.net, self.scenario, order, pilots)


class PilotTurnPlayer(PilotPlayer):
    def act(self, fields: Arrays) -> Any:
        ue = fields["next_ue"].argmax(-1)[:, None]
        nodes, described, _ = describe(
            self.net, self.scenario, fields["gain"], (np.arange(len(ue))[:, None], ue)
        )
        return logits(self.net, nodes, fields["pilots"].mT[:, None] @ described).argmax(-1)


class PilotScorePlayer(PilotPlayer):
    def act(self, fields: Arrays) -> Any:
        return pilot_scores(self.scenario, super().act(fields))
