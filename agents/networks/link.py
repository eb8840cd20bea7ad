"""The network that switches AP-UE links on or off, from small layers that every link shares.

Links of one stream add up in amplitude, so each round is told what the links that are likely to go off
would do together.
"""

import math
from typing import Any

from fdcf_gym.agents.networks.layers import Dense, Player
from fdcf_gym.agents.networks.operations import (
    asinh,
    constant,
    detached,
    expm1,
    sigmoid,
    silu,
    spread,
    stacked,
)
from fdcf_gym.model.consumption import w_per_carried_se
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.tensors import library_of
from fdcf_gym.support.types import Arrays
from fdcf_gym.tasks.encoding import CHANGE_NATS_PER_UNIT, CHANGE_SCALE

WIDTH, _MESSAGE = 24, 8
_LINK_FEATURES, _STREAM_FEATURES = 15, 13
_ROUND = {
    "send": Dense(WIDTH, 2 * _MESSAGE),
    "stream": [Dense(_MESSAGE + _STREAM_FEATURES, WIDTH)],
    "shift": Dense(WIDTH, 2 * WIDTH),
    "ap": Dense(_MESSAGE + 1, WIDTH),
    "update": Dense(WIDTH, WIDTH),
    "correct": Dense(WIDTH, 1, silent=True),
}
LAYOUT = {"read": Dense(_LINK_FEATURES, WIDTH), "rounds": [_ROUND] * 3}
_FIRST_LOGIT, _DEAD_LOGIT = 3.0, 20.0  # links start likely to be on; a link with no load stays on


def _traits(scenario: Scenario) -> list[float]:
    """The scenario's settings as input features."""
    return [
        math.log1p(1000 * scenario.watt_price * w_per_carried_se(scenario)),
        float(scenario.beamformer.suppresses_downlink),
        float(not scenario.beamformer.nulls),
    ]


def _features(fields: dict[str, Any]) -> tuple[Any, Any]:
    """The links' features (B, K, M, F), and the effects (B, K, 7, M) that add up over a stream's links."""
    observed, load = fields["link_effects"], fields["link_load"][:, None]
    library = library_of(load)
    effects = library.sign(observed) * expm1(CHANGE_NATS_PER_UNIT * abs(observed)) / CHANGE_SCALE
    gain = effects[:, :1] - effects[:, 1:4].sum(1, keepdims=True)
    size = abs(effects[:, :4]).sum(1, keepdims=True) + 1e-9
    features = [observed, effects[:, :4] / size, gain / size, asinh(30 * gain) / 3, library.sqrt(load)]
    features += [library.log(load + 1e-6) / 4 + 1.5, fields["link_share"][:, None], library.log(size) / 4 + 1]
    amounts = library.concatenate([effects, load, (effects[:, 4:] - effects[:, 3:4]) / 2], 1)
    return library.moveaxis(library.concatenate(features, 1), 1, -1), amounts.swapaxes(1, 2)


def _pass_messages(layers: Any, state: Any, streams: list[Any], fields: dict[str, Any]) -> Any:
    """The links' state after one round of messages to their streams and APs, and back."""
    library, sent = library_of(state), layers.send(state)
    at_stream = (library.sqrt(fields["link_load"])[:, :, None] @ sent[..., :_MESSAGE])[:, :, 0] / 3
    at_ap = library.einsum("bkm,bkmw->bmw", fields["link_share"], sent[..., _MESSAGE:])
    from_stream = layers.shift(silu(layers.stream[0](library.concatenate([at_stream, *streams], -1))))
    shift, gate = from_stream[:, :, None, :WIDTH], from_stream[:, :, None, WIDTH:]
    from_ap = layers.ap(library.concatenate([at_ap, fields["ap_use"][..., None]], -1))[:, None]
    update = layers.update(state) * (1 + library.tanh(gate))
    update += shift
    update += from_ap
    return state + silu(update)


def forward(net: Any, scenario: Scenario, fields: dict[str, Any]) -> tuple[Any, Any]:
    """The logits of being on (B, K, M), and each link's last state (B, K, M, width)."""
    (features, amounts), load = _features(fields), fields["link_load"]
    library, traits = library_of(load), constant(load, _traits(scenario))
    stream_features = [
        stacked([library.sqrt(fields["level"]), 2 * fields["sinr"]]),
        spread(traits, *load.shape[:2], len(traits)),
        asinh(10 * amounts[:, :, -1:].sum(-1)) / 2,  # the stream's UL leakage
    ]
    state, logits = silu(net.read(features)), library.full_like(load, _FIRST_LOGIT)
    for layers in net.rounds:
        off_effects = asinh(10 * (amounts @ sigmoid(-detached(logits))[..., None])[..., 0]) / 2
        state = _pass_messages(layers, state, [off_effects, *stream_features], fields)
        logits = logits + layers.correct(state)[..., 0]
    return library.where(load > 0, logits, _DEAD_LOGIT), state


class LinkPlayer(Player):
    name, layout = "switches", LAYOUT

    def act(self, fields: Arrays) -> Any:
        logits, _ = forward(self.net, self.scenario, fields)
        return logits >= 0
