"""The link-switch network without torch. Links lie along the last axes, so that NumPy's loops are long."""

from typing import NamedTuple

import numpy as np

from fdcf_gym.agents import design
from fdcf_gym.agents.compiled.elementary import asinh, expm1, silu
from fdcf_gym.agents.compiled.layers import Linear, Net, Weights
from fdcf_gym.agents.design import LINK_MESSAGE, LINK_WIDTH
from fdcf_gym.agents.traits import link_traits
from fdcf_gym.support.jit import compiled
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.encoding import CHANGE_NATS_PER_UNIT, CHANGE_SCALE


@compiled
def _modulate(update: Array, gate: Array, shift: Array, from_ap: Array) -> None:
    """Scales and shifts `update` (B, W, K, M) by its streams' (B, K, W), and adds its APs' (B, W, M)."""
    batch, width, num_dl, num_aps = update.shape
    for b in range(batch):
        for w in range(width):
            for k in range(num_dl):
                scale, offset = gate[b, k, w], shift[b, k, w]
                for m in range(num_aps):
                    update[b, w, k, m] = update[b, w, k, m] * scale + offset + from_ap[b, w, m]


def _on_columns(layer: Linear, inputs: Array) -> Array:
    """Applies a layer along the second axis of `inputs` (B, features, ...)."""
    outputs = layer.weight.T @ inputs.reshape(*inputs.shape[:2], -1)
    outputs += layer.bias[:, None]
    shaped: Array = outputs.reshape(len(inputs), len(layer.bias), *inputs.shape[2:])
    return shaped


def _features(fields: Arrays) -> tuple[Array, Array]:
    """The links' features (B, F, K, M), and the effects (B, 7, K, M) that add up over a stream's links."""
    observed, load = fields["link_effects"], fields["link_load"][:, None]
    effects = np.copysign(expm1(CHANGE_NATS_PER_UNIT * np.abs(observed)), observed) / CHANGE_SCALE
    gain = effects[:, :1] - effects[:, 1:4].sum(1, keepdims=True)
    size = np.abs(effects[:, :4]).sum(1, keepdims=True) + design.LINK_TINY
    features = [observed, effects[:, :4] / size, gain / size, asinh(30 * gain) / 3, np.sqrt(load)]
    features += [np.log(load + 1e-6) / 4 + 1.5, fields["link_share"][:, None], np.log(size) / 4 + 1]
    amounts = [effects, load, (effects[:, 4:] - effects[:, 3:4]) / 2]
    return np.concatenate(features, 1), np.concatenate(amounts, 1)


class _Round(NamedTuple):
    send: Linear
    stream: Linear
    shift: Linear
    ap: Linear
    update: Linear
    correct: Linear


class LinkNet(Net):
    def _load(self, weights: Weights) -> None:
        self._read = weights.linear("switches.read", *design.LINK_READ)
        self._rounds = [
            _Round(
                weights.linear(f"switches.rounds.{index}.send", *design.LINK_SEND),
                weights.linear(f"switches.rounds.{index}.stream.0", *design.LINK_STREAM),
                weights.linear(f"switches.rounds.{index}.shift", *design.LINK_SHIFT),
                weights.linear(f"switches.rounds.{index}.ap", *design.LINK_AP),
                weights.linear(f"switches.rounds.{index}.update", *design.LINK_UPDATE),
                weights.linear(f"switches.rounds.{index}.correct", *design.LINK_CORRECT),
            )
            for index in range(design.LINK_ROUNDS)
        ]
        self._traits = np.array(link_traits(self.scenario), np.float32)

    def logits(self, fields: Arrays) -> Array:
        """Each link's logit of being on, (B, K, M)."""
        (features, amounts), load = _features(fields), fields["link_load"]
        stream_features = np.empty((*load.shape[:2], len(self._traits) + 3), np.float32)
        stream_features[..., 0], stream_features[..., 1], stream_features[..., 2:-1] = (
            np.sqrt(fields["level"]),
            2 * fields["sinr"],
            self._traits,
        )
        stream_features[..., -1] = asinh(10 * amounts[:, 6].sum(-1)) / 2
        pooling = np.sqrt(load)[:, None] / 3
        state, logits = silu(_on_columns(self._read, features)), np.full_like(load, design.FIRST_LOGIT)
        for layers in self._rounds:
            off_chance = 1 / (2 + expm1(logits.copy()))
            off_effects = asinh(10 * np.vecdot(amounts, off_chance[:, None])) / 2
            sent = _on_columns(layers.send, state)
            at_stream = np.vecdot(sent[:, :LINK_MESSAGE], pooling)
            at_ap = np.einsum("bwkm,bkm->bwm", sent[:, LINK_MESSAGE:], fields["link_share"])
            streams = layers.shift(
                silu(layers.stream(np.concatenate([at_stream.mT, off_effects.mT, stream_features], -1)))
            )
            shift, gate = streams[..., :LINK_WIDTH].copy(), 1 + np.tanh(streams[..., LINK_WIDTH:])
            from_ap = _on_columns(layers.ap, np.concatenate([at_ap, fields["ap_use"][:, None]], 1))
            _modulate(update := _on_columns(layers.update, state), gate, shift, from_ap)
            state += silu(update)
            logits += _on_columns(layers.correct, state)[:, 0]
        return np.where(load > 0, logits, design.DEAD_LOGIT)

    def act(self, fields: Arrays) -> Array:
        return self.logits(fields) >= 0
