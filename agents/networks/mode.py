"""The network that chooses the APs' modes, by message passing between APs and UEs.

Each round works out roughly what the modes so far would give, from the large-scale gains, and corrects them.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fdcf_gym.agents.networks.layers import Dense, Perceptron, Player
from fdcf_gym.agents.networks.operations import (
    asinh,
    constant,
    detached,
    expand,
    is_downlink,
    silu,
    split,
    spread,
    stacked,
)
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.tensors import library_of
from fdcf_gym.support.types import Arrays

WIDTH, _MESSAGE = 32, 8
_AP_FEATURES, _TRAITS, _UE_FEATURES = 17, 9, 7
_ROUND = {
    "read": Dense(_AP_FEATURES + _TRAITS + WIDTH, WIDTH),
    "send": Dense(WIDTH, 5 * _MESSAGE),
    "answer": Perceptron(_UE_FEATURES + 2 * _MESSAGE, WIDTH, 3 * _MESSAGE),
    "update": Perceptron(WIDTH + 9 * _MESSAGE, 48, WIDTH),
    "correct": Dense(WIDTH, 4, silent=True),
}
LAYOUT = {"rounds": [_ROUND] * 4}
_TINY = 1e-6


class Graph(NamedTuple):
    """A network's gains over the noise: at the UL budget for UEs, and at an AP's budget between APs."""

    estimate: Any  # (B, U, M): the estimates' power, over all of an AP's antennas
    error: Any  # (B, U, M): the power of the estimation error
    between: Any  # (B, M, M), with an AP's own interference on the diagonal
    from_ul: Any  # (B, K): what each DL UE hears of the UL UEs
    near: Any  # (B, 2, M, M): `between`, squashed in two ways into weights of edges
    confused: Any  # (B, U, M): `error`, squashed into [0, 1)


def _traits(scenario: Scenario) -> list[float]:
    """The scenario's settings as input features."""
    price, antennas = scenario.watt_price, scenario.num_antennas
    direction_w = scenario.time_share * scenario.antenna_w * antennas / scenario.num_aps
    return [
        math.log1p(4 * price * scenario.ap_fixed_w / scenario.time_share),
        math.log1p(8 * price * direction_w / scenario.time_share),
        float(scenario.num_modes < 4),
        float(not scenario.full_duplex),
        float(scenario.beamformer.suppresses_downlink),
        float(not scenario.beamformer.nulls),
        4 * min(scenario.num_dl / antennas, 1),
        4 * min(scenario.num_ul / antennas, 1),
        math.log(antennas / scenario.num_aps / 2),
    ]


def _estimate_powers(scenario: Scenario, snr: Any, on_pilot: Any) -> tuple[Any, Any]:
    """The variances of the estimates and their errors, in the units of the gains `snr` (B, U, M)."""
    if scenario.csi == "perfect":
        return snr, 0 * snr
    phase = scenario.training_phase
    may_clash = constant(snr, (phase[:, None] == phase) & ~np.eye(len(phase), dtype=bool))
    disturbance = (on_pilot @ on_pilot.mT * may_clash) @ snr + float(
        scenario.ul_budget_w / scenario.pilot_energy
    )
    scale = snr / (snr + disturbance)
    return scale * snr, scale * disturbance


def _graph(scenario: Scenario, fields: dict[str, Any]) -> Graph:
    estimate, error = _estimate_powers(scenario, expand(fields["gain"]), fields["pilots"])
    both_at_once = float(scenario.full_duplex)
    between = float(both_at_once * scenario.ap_budget_w / scenario.ul_budget_w) * expand(fields["gain_ap"])
    near = library_of(error).stack([between / (between + 30), between / (between + 1) / 4], 1)
    self_interference = both_at_once * scenario.ap_budget_w * scenario.own_ap_gain / scenario.noise_w
    between = between + constant(between, self_interference * np.eye(scenario.num_aps))
    estimate = estimate * constant(estimate, scenario.antennas) + _TINY
    from_ul = both_at_once * expand(fields["gain_cci"]).sum(-1)
    return Graph(estimate, error, between, from_ul, near, error / (error + 3))


def _times(matrices: Any, vectors: Any) -> Any:
    return (matrices @ vectors[..., None])[..., 0]


def _node_features(scenario: Scenario, graph: Graph, logits: Any) -> tuple[Any, Any, Any]:
    """AP features, UE features, and the share of each UE's beam that each AP would have if it served it."""
    library, ap_over_ul = library_of(logits), float(scenario.ap_budget_w / scenario.ul_budget_w)
    dl, ul = slice(scenario.num_dl), slice(scenario.num_dl, None)
    odds = library.exp(logits - library.amax(logits, -1)[..., None])
    _, sends_only, listens_only, does_both = odds.mT.swapaxes(0, 1) / odds.sum(-1)
    sends, listens = sends_only + does_both, listens_only + does_both
    served = library.concatenate(
        [graph.estimate[:, dl] * sends[:, None], graph.estimate[:, ul] * listens[:, None]], 1
    )
    signal = served.sum(-1) + _TINY
    load, share = served / signal[..., None], graph.estimate / (signal[..., None] - served + graph.estimate)
    use, dl_demand, ul_demand = load[:, dl].sum(1), share[:, dl].sum(1), share[:, ul].sum(1)

    leaked = (_times(graph.between, use) + graph.error[:, ul].sum(1)) / 2
    at_dl = (ap_over_ul * _times(graph.error[:, dl], use) + graph.from_ul) / 2
    disturbance = 1 + library.concatenate([at_dl, _times(load[:, ul], leaked)], 1)
    sinr, sensitivity, heard = signal / disturbance, 1 / disturbance, 1 + leaked
    harm_ul = _times(graph.between, _times(load[:, ul].mT, sensitivity[:, ul])) / 2
    harm_dl = ap_over_ul / 2 * _times(graph.error[:, dl].mT, sensitivity[:, dl])
    let_in = _times(share[:, ul].mT, sensitivity[:, ul]) * heard
    weak = share / (1 + sinr[..., None] / 10)

    demands = [dl_demand, ul_demand, dl_demand * harm_ul, dl_demand * harm_dl]
    sums = [*demands, let_in, harm_ul, harm_dl, weak[:, dl].sum(1), weak[:, ul].sum(1)]
    sums += [let_in / (ul_demand + _TINY), heard / 30]
    plain = stacked([sends, listens, *(demand / (1 + demand) for demand in demands)])
    aps = library.concatenate([library.log(stacked(sums) + 1e-3) / 3 + 0.5, plain], -1)
    ues = [
        is_downlink(scenario, sinr),
        library.log1p(signal) / 4 - 1,
        library.log(disturbance) / 3,
        library.log1p(sinr) / 3 - 1,
        1 / (1 + sinr),
        (load * load).sum(-1),
        signal / graph.estimate.sum(-1),
    ]
    return aps, stacked(ues), share


def _messages(layers: Any, hidden: Any, ues: Any, share: Any, graph: Graph, num_dl: int) -> Any:
    """What each AP receives from the UEs that it has asked, and from the other APs."""
    library = library_of(hidden)
    strong, broad, close, far, to_all = split(layers.send(hidden), 5).swapaxes(0, 1)
    edges = share, library.sqrt(share) / 3, graph.confused / 3
    answers = layers.answer(library.concatenate([ues, edges[0] @ strong, edges[1] @ broad], -1))
    received = [
        edge[:, side].mT @ answer[:, side]
        for edge, answer in zip(edges, split(answers, 3).swapaxes(0, 1), strict=True)
        for side in (slice(num_dl), slice(num_dl, None))
    ]
    received += [
        graph.near[:, 0] @ close,
        graph.near[:, 1] @ far,
        spread(to_all.mean(1)[:, None], *far.shape),
    ]
    return asinh(library.concatenate(received, -1))


def forward(net: Any, scenario: Scenario, fields: dict[str, Any]) -> tuple[Any, Any]:
    """Logits (B, M, modes), and each AP's last state (B, M, width)."""
    graph, library = _graph(scenario, fields), library_of(fields["gain"])
    first_logits = [0, 0, 0, 0 if scenario.num_modes == 4 else -math.inf]  # half-duplex APs lack the last
    traits, logits, state = (
        spread(constant(graph.error, values), len(graph.error), scenario.num_aps, len(values))
        for values in (_traits(scenario), first_logits, [0.0] * WIDTH)
    )
    for layers in net.rounds:
        aps, ues, share = _node_features(scenario, graph, detached(logits))
        hidden = silu(layers.read(library.concatenate([aps, traits, state], -1)))
        received = _messages(layers, hidden, ues, share, graph, scenario.num_dl)
        state = state + layers.update(library.concatenate([hidden, received], -1))
        logits = logits + layers.correct(state)
    return logits[..., : scenario.num_modes], state


class ModePlayer(Player):
    name, layout = "modes", LAYOUT

    def act(self, fields: Arrays) -> Any:
        logits, _ = forward(self.net, self.scenario, fields)
        return logits.argmax(-1)
