"""The cluster agent: the planner of `priced`, with a learnt forecast of the gains and learnt constants.

The forecast uses measured gains, positions and velocities, and never the path-loss law or a radio map. An
agent that is trained on a radio map also has a *memory* of that site, from a UE's place and course to the
gains that it met next. An untrained agent expects the gains to stay, and has the constants of `priced`.
"""

from typing import Any, NamedTuple

import numpy as np

from fdcf_gym.agents.networks.layers import Dense, Layout, Perceptron, Weights
from fdcf_gym.agents.networks.operations import constant, sigmoid, silu, stacked
from fdcf_gym.baselines.clusters.forecasts import Forecast
from fdcf_gym.baselines.clusters.planner import Constants
from fdcf_gym.baselines.clusters.priced import Priced
from fdcf_gym.model.geometry import geometry_of
from fdcf_gym.policies.access import spaces_of
from fdcf_gym.policies.runs import SavedAgent
from fdcf_gym.policies.source import Env
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.tensors import library_of
from fdcf_gym.support.types import Array, Arrays

_LEAST_SNR = 1e-3  # of a UL UE at its budget; added to every gain, so that 0 has a logarithm
_LEAST_MAP_GAIN = 10**-14.4  # fixed, so that a memory holds at any power and noise
_NEAR_M, _FAR_M = 10.0, 50.0  # the scales of the distance to an AP, and of a UE's way
_LEAST_DOUBT_DB, _DB_PER_NAT = 0.5, 10 / np.log(10)
_TUNED = ("discount", "last_steps", "harm", "handover", "doubt_db")  # the constants that get a learnt factor
_FACTOR_SCALE = 2.5  # they have far fewer updates than the forecast, so each must go further
# The memory reads a place as plane waves: from long to short, each turned by the golden angle.
_WAVES = np.geomspace(1, 50, 64) * np.exp(2.39996j * np.arange(64))
_LONG_WAVES, _MEMORY_WIDTH = _WAVES[:48:3], 128

_LINK = Perceptron(10, 32, 7, silent=True)
LAYOUT = {"to_aps": _LINK, "between_ues": _LINK, "factors": Dense(4, len(_TUNED), silent=True)}


def memory_layout(num_aps: int) -> Layout:
    """The layers that remember a site."""
    inputs = 2 * (len(_WAVES) + len(_LONG_WAVES)) + 3
    return [Dense(inputs, _MEMORY_WIDTH), Perceptron(_MEMORY_WIDTH, _MEMORY_WIDTH, 3 * num_aps, silent=True)]


class Seen(NamedTuple):
    """What a forecast is made from, in B networks. A *level* is ln(1 + a gain over the least one)."""

    level: Array  # (B, U, M)
    last_level: Array
    cci_level: Array  # (B, K, L)
    aps: Array  # (B, M) positions as x + jy, in metres
    ues: Array  # (B, U)
    stride: Array  # (B, U) how far each UE goes in a step, if it keeps its course


def _least_gain(scenario: Scenario) -> float:
    return _LEAST_MAP_GAIN if scenario.radio_map else _LEAST_SNR * scenario.noise_w / scenario.ul_budget_w


def seen_in(scenario: Scenario, knowledge: list[Arrays]) -> Seen:
    def joined(*names: str) -> Array:
        return np.array([np.concatenate([known[name] for name in names]) for known in knowledge])

    gains = joined("beta_dl", "beta_ul"), joined("last_beta_dl", "last_beta_ul"), joined("beta_cci")
    places = joined("ap_xy"), joined("dl_xy", "ul_xy"), scenario.step_s * joined("dl_velocity", "ul_velocity")
    return Seen(
        *(np.log1p(gain / _least_gain(scenario)).astype(np.float32) for gain in gains),
        *((pairs @ np.array([1, 1j])).astype(np.complex64) for pairs in places),
    )


def _mean(values: Array) -> Array:
    """The mean over each network's links, or 0 if it has none."""
    return np.asarray(values.sum((-2, -1), keepdims=True) / max(values[0].size, 1))


def _extrapolate(
    layers: Any, like: Any, level: Array, last: Array, way: Array, stride: Array, steps: int
) -> tuple[Any, Any]:
    """The levels (T, B, rows, columns) to expect, and the doubt of the first in nats.

    Each link's `way` shrinks by `stride` in a step. The network weighs what could change a level: the
    distance, a return to the level that is usual at that distance, and the last change.
    """
    times = np.arange(-1, steps + 1, dtype=np.float32)[:, None, None, None]
    distance = np.log(np.hypot(abs(way.astype(np.complex64) - times * stride), _NEAR_M) / _FAR_M)
    centred = distance[1] - _mean(distance[1])
    slope = _mean(centred * level) / (_mean(centred**2) + 0.01)
    unusual = level - _mean(level) - slope * centred
    trend, last_change = slope * (distance - distance[1]), np.tanh((level - last) / 3)
    gone = -np.expm1(-times[2:] * abs(stride) / _FAR_M)
    features = [
        np.tanh((level - level.max(-1, keepdims=True, initial=0)) / 6),
        np.exp(-level),
        unusual / 3,
        distance[1] / 2,
        last_change,
        np.tanh(trend[0]),
        gone[0] * 3,
        slope / 3,
        _mean(abs(unusual)) / 2,
        _mean(abs(last_change)) * 3,
    ]
    outputs = layers(constant(like, stacked(features)))
    causes = trend[2:], gone * unusual, gone**2 * unusual, gone, gone**2, gone * last_change
    change = sum(outputs[..., index] * constant(like, cause) for index, cause in enumerate(causes))
    doubt = 3 * sigmoid(outputs[..., -1]) * constant(like, np.sqrt(gone[0]))
    return constant(like, level) + change, doubt


def _recall(memory: Any, like: Any, seen: Seen, level: Any, doubt: Any) -> tuple[Any, Any]:
    """`_extrapolate`'s answer, moved towards what the memory holds for each UE's place and course."""
    centre = seen.aps.mean(-1, keepdims=True)
    extent_m = np.maximum(seen.aps.std(-1, keepdims=True), _FAR_M)
    way = np.arange(1, len(level) + 1, dtype=np.float32)[:, None, None] * seen.stride
    here = np.broadcast_to(seen.ues - centre, way.shape)
    phases = [
        ((place / extent_m)[..., None] * waves.astype(np.complex64)).real
        for place, waves in ((here + way, _WAVES), (here, _LONG_WAVES))
    ]
    course = np.tanh(stacked([way.real, way.imag, abs(way)]) / (2 * _NEAR_M))
    inputs = np.concatenate([*map(np.cos, phases), *map(np.sin, phases), 2 * course], -1)
    outputs = memory[1](silu(memory[0](constant(like, inputs)))).reshape(*way.shape, 3, -1)
    remembered, trust, sureness = (outputs[..., part, :] for part in range(3))
    trust = sigmoid(trust - 2) * constant(like, np.tanh(abs(way) / _NEAR_M * 3)[..., None])
    return level + trust * (10 * (1 + remembered) - level), doubt * 2 * sigmoid(-sureness[0])


def forward(net: Any, memory: Any, scenario: Scenario, seen: Seen, steps: int) -> tuple[Any, Any, Any]:
    """The coming levels to APs (T, B, U, M) and between UEs (T, B, K, L), and the doubts (B, U, M)."""
    like, way = net.factors.bias, geometry_of(scenario).way
    ues, stride = seen.ues[..., None], seen.stride[..., None]
    to_aps = way(ues, seen.aps[:, None])
    level, doubt = _extrapolate(net.to_aps, like, seen.level, seen.last_level, to_aps, stride, steps)
    if memory:
        level, doubt = _recall(memory, like, seen, level, doubt)
    (dl, ul), (dl_stride, ul_stride) = (np.split(each, [scenario.num_dl], 1) for each in (ues, stride))
    cci = seen.cci_level, seen.cci_level, way(dl, ul.mT), dl_stride - ul_stride.mT
    return level, _extrapolate(net.between_ues, like, *cci, steps)[0], doubt


def link_shares(level: Any) -> Any:
    """Each link's share of its UE's summed gain."""
    library = library_of(level)
    gain = library.exp(level - library.amax(level, -1)[..., None])
    return gain / gain.sum(-1)[..., None]


class LearntPlanner(Priced):
    """`priced`, with the forecast and the constants of these layers. `memory` is None off a learnt site."""

    def __init__(self, env: Env, net: Any, memory: Any) -> None:
        super().__init__(env)
        if cause := self.why_unsupported(self.scenario):
            raise UserError(f"The cluster agent {cause}")
        self.net, self.memory = net, memory

    def forecasts(self, knowledge: list[Arrays]) -> list[Forecast]:
        """A forecast for each network. Its doubt is noted in the network's knowledge, for `constants`."""
        if not self.scenario.ues_move:
            return super().forecasts(knowledge)
        forecasts = []
        for known in knowledge:
            seen = seen_in(self.scenario, [known])
            level, cci, doubt = map(
                np.asarray, forward(self.net, self.memory, self.scenario, seen, self.steps_ahead)
            )
            known["doubt_db"] = _DB_PER_NAT * (link_shares(level[0]) * doubt).sum(-1).mean()
            gains = (np.expm1(each[:, 0].clip(0, 60), dtype=float) for each in (level, cci))
            forecasts.append(Forecast(*(_least_gain(self.scenario) * gain for gain in gains)))
        return forecasts

    def log_factors(self, known: Arrays, features: Array) -> Array:
        """The logarithms (U, constants) of the factors, over `_FACTOR_SCALE`, from each UE's features."""
        return np.asarray(self.net.factors(constant(self.net.factors.bias, features)))

    def constants(self, known: Arrays) -> Constants:
        scenario, start = self.scenario, super().constants(known)
        if not scenario.ues_move:
            return start
        start = start._replace(doubt_db=max(float(known["doubt_db"]), _LEAST_DOUBT_DB))
        rate, is_dl = known["last_rate"], np.arange(scenario.num_ues) < scenario.num_dl
        features = [
            is_dl - 0.5,
            np.tanh(rate - rate.mean()),
            np.tanh(rate.mean() - 2),
            np.log(start.doubt_db / 3),
        ]
        factors = np.exp(_FACTOR_SCALE * self.log_factors(known, stacked(features)), dtype=float)
        tuned = {name: getattr(start, name) * factor for name, factor in zip(_TUNED, factors.T, strict=True)}
        return start._replace(**tuned | {"doubt_db": float(tuned["doubt_db"].mean())})


def load_planner(saved: SavedAgent, env: Env, seed: int | None = None) -> LearntPlanner:
    """A saved cluster agent as a policy for one environment, without torch."""
    weights, scenario = Weights(saved), spaces_of(env).scenario
    if saved.site and saved.site != (scenario.radio_map and scenario.radio_map.digest):
        here = f"another, {scenario.radio_map.name}" if scenario.radio_map else "none"
        raise UserError(
            f"The agent in {saved.path.parent} has learnt one radio map, and this network has {here}. "
            "Play it on its own map. Here, use 'pretrained', or train another with: fdcf train --task cluster"
        )
    net = weights.layers("cluster", LAYOUT)
    memory = weights.layers("memory", memory_layout(scenario.num_aps)) if saved.site else None
    weights.check_all_taken()
    return LearntPlanner(env, net, memory)
