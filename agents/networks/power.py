"""The network that chooses the powers, by message passing between UEs.

Each layer sees the SINRs and AP loads that the powers so far would give, and corrects those powers.
"""

import math
from typing import Any

from fdcf_gym.agents.networks.layers import Dense, Perceptron
from fdcf_gym.agents.networks.operations import constant, is_downlink, sigmoid, silu, split, spread, stacked
from fdcf_gym.model.objective import FAIR_OFFSET, floor_sinr, objective_of
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.tensors import library_of

DEPTH, LARGE_SCALE_DEPTH = 9, 5
WIDTH, FEATURES, MESSAGE = 32, 19, 12
LAYER = {
    "read": Dense(FEATURES + WIDTH, WIDTH),
    "send": Dense(WIDTH, 4 * MESSAGE),
    "update": Perceptron(WIDTH + 4 * MESSAGE, 48, WIDTH),
    "correct": Dense(WIDTH, 1, silent=True),
}
LOGIT_RANGE = -25.0, 12.0
TINY = 1e-12
NO_FLOOR_MARGIN = 10.0  # nats


def log_floor_sinr(scenario: Scenario) -> float:
    """The natural log of the SINR that meets the rate floor, or minus infinity if no floor counts."""
    floor = floor_sinr(scenario) if objective_of(scenario).floor_penalty else 0.0
    return math.log(floor + 1e-9) if floor else -math.inf


def _graph_at(problem: Any, level: Any) -> tuple[Any, Any]:
    """Node features (B, U, F), and edges (B, 4, U, U): to victims, interferers, neighbours and all."""
    scenario, library = problem.scenario, library_of(level)
    heard = problem.inr * level[:, None]
    disturbance = heard.sum(-1) + 1
    shares = heard / disturbance[..., None]
    sinr = problem.snr * level / disturbance
    log_sinr, steepness = library.log(sinr + 1e-6), sinr / (1 + sinr)

    floor = log_floor_sinr(scenario)
    margin = log_sinr - floor if floor > -math.inf else library.full_like(sinr, NO_FLOOR_MARGIN)
    weight = 1 / (FAIR_OFFSET + problem.mean_rate)
    weight = weight / weight.mean(-1, keepdims=True)
    harm = ((weight * steepness)[:, None] @ shares)[:, 0]

    no_load = spread(constant(level, 0), len(level), scenario.num_ul, scenario.num_aps)
    load = library.concatenate([problem.ap_share, no_load], 1) * level[..., None]
    use = load.sum(1)
    closeness = use / (library.amax(use, -1)[..., None] + TINY) - 1
    prices = library.stack([use, library.exp(5 * closeness), library.exp(20 * closeness)], -1)
    crowding = (load * (prices[..., 1] / (use + 1e-6))[:, None]) @ load.mT  # on the same busy APs

    features = [
        is_downlink(scenario, sinr),
        library.log1p(problem.snr) / 5 - 1,
        library.log(level + TINY) / 4 + 0.5,
        level,
        library.log(disturbance) / 3,
        log_sinr / 4,
        steepness,
        library.tanh(margin / 2),
        library.tanh(3 * margin),
        library.tanh(log_sinr - library.amin(log_sinr, -1)[..., None]),
        shares.diagonal(0, 1, 2),
        library.log1p(harm),
        library.log(harm / (weight * steepness + 1e-6) + 0.01) / 2,
        library.log(weight) / 2,
        library.log1p(problem.mean_rate),
        problem.progress,
    ]
    nodes = library.concatenate([stacked(features), library.log1p(load @ prices)], -1)
    return nodes, library.stack(
        [shares, shares.mT, crowding, library.full_like(shares, 1 / scenario.num_ues)], 1
    )


def _pass_messages(layer: Any, state: Any, nodes: Any, edges: Any) -> Any:
    """The UEs' state after one layer's messages along the edges."""
    library = library_of(state)
    hidden = silu(layer.read(library.concatenate([nodes, state], -1)))
    received = (edges @ split(layer.send(hidden), 4)).swapaxes(1, 2).reshape(*hidden.shape[:2], -1)
    return state + layer.update(library.concatenate([hidden, received], -1))


def ask(net: Any, problem: Any) -> tuple[Any, Any]:
    """For an `ObservedProblem`: levels (B, U) before the APs' budgets scale them, and the UEs' last state."""
    logit, state = 0 * problem.snr, spread(constant(problem.snr, 0), *problem.snr.shape, WIDTH)
    for layer in net.layers:
        state = _pass_messages(layer, state, *_graph_at(problem, problem.within_limits(sigmoid(logit))))
        logit = (logit + layer.correct(state)[..., 0]).clip(*LOGIT_RANGE)
    return sigmoid(logit), state
