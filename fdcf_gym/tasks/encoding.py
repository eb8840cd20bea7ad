"""How quantities become the flat vectors that agents see and give."""

import math
from typing import Any, NamedTuple, TypeVar

import numpy as np
from gymnasium import spaces

from fdcf_gym.engine.network import Network
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.types import Array, Arrays, Shapes

Flat = TypeVar("Flat", bound=Any)  # a NumPy array or a torch tensor

NATS_PER_UNIT = 3 * math.log(10)  # a power ratio x is observed as log10(1 + x) / 3: one unit is 30 dB
CHANGE_SCALE, CHANGE_NATS_PER_UNIT = 100.0, 3.0
RATE_PER_UNIT = 4.0  # bit/s/Hz


def compress(ratio: Array) -> Array:
    """A power ratio x as it is observed: log10(1 + x) / 3.

    Unlike decibels this is finite at zero, and float32 keeps its relative precision at any size.
    """
    compressed: Array = np.log1p(ratio) * (1 / NATS_PER_UNIT)
    return compressed


def expand(observed: Array) -> Array:
    """The inverse of `compress`, in float64."""
    ratio: Array = np.expm1(observed.astype(float) * NATS_PER_UNIT)
    return ratio


def compress_batch(network: Network, values: Array, scale: float = 1.0) -> Array:
    """`compress(scale * values)` for a batch, computed by the network's engine for speed."""
    return network.signed_log1p(values, scale, 1 / NATS_PER_UNIT)


def compress_change(network: Network, nats: Array) -> Array:
    """A signed logarithm for a batch of rate changes in nats, which have either sign and span decades."""
    return network.signed_log1p(nats, CHANGE_SCALE, 1 / CHANGE_NATS_PER_UNIT)


def gain_scale(scenario: Scenario) -> float:
    """The factor from a large-scale gain to what is observed of it: the SNR at the UL budget."""
    return scenario.ul_budget_w / scenario.noise_w


def gain_shapes(scenario: Scenario) -> Shapes:
    return {"gain": (scenario.num_ues, scenario.num_aps), "gain_cci": (scenario.num_dl, scenario.num_ul)}


def observed_gains(network: Network) -> Arrays:
    """The fields `gain` and `gain_cci`, which the network caches until its gains change."""
    if not (cache := network.derived_from_gains):
        gains, scale = {"gain": network.beta, "gain_cci": network.beta_cci}, gain_scale(network.scenario)
        cache |= {name: compress_batch(network, gain, scale) for name, gain in gains.items()}
    return cache


def are_among(values: Array, *allowed: float) -> bool:
    """Whether every value is one of `allowed`, up to rounding."""
    return bool((np.abs(values[..., None] - allowed).min(-1) < 1e-4).all())


class FlatFields:
    """The layout of named arrays in one flat vector, where they lie end to end."""

    def __init__(self, shapes: Shapes) -> None:
        self.places: dict[str, tuple[slice, tuple[int, ...]]] = {}
        self.size = 0
        for name, shape in shapes.items():
            self.places[name] = slice(self.size, self.size + math.prod(shape)), shape
            self.size += math.prod(shape)

    def split(self, flat: Flat) -> dict[str, Flat]:
        """The named arrays of a vector, or of a batch of vectors."""
        batch = tuple(flat.shape[:-1])
        return {name: flat[..., place].reshape(batch + shape) for name, (place, shape) in self.places.items()}

    def join(self, fields: Arrays, batch: int) -> Array:
        """The flat vectors, (batch, size) in float32. Fields that this layout lacks are left out."""
        return np.concatenate([fields[name].reshape(batch, -1) for name in self.places], 1, dtype=np.float32)


class Entries(NamedTuple):
    """An action's entries: real numbers in [-1, 1], or each one of `choices` whole numbers."""

    shape: tuple[int, ...]
    choices: int = 0
    noun: str = ""  # what a whole number stands for, in messages
    switches: bool = False  # the two choices are off and on

    def space(self) -> spaces.Space[Any]:
        if not self.choices:
            return spaces.Box(-1.0, 1.0, self.shape, np.float32)
        if self.switches:
            return spaces.MultiBinary(self.shape[0])
        if not self.shape:
            return spaces.Discrete(self.choices)
        return spaces.MultiDiscrete(np.full(self.shape, self.choices))

    def checked(self, values: Array) -> Array:
        """A copy of finite numbers in float64, or in int64 if they are among the choices."""
        if not self.choices:
            return values.astype(float)
        wrong = (values < 0) | (values >= self.choices)
        if values.dtype.kind == "f":
            wrong |= values % 1 != 0
        if np.count_nonzero(wrong):
            raise UserError(
                f"A {self.noun} must be a whole number from 0 to {self.choices - 1}, "
                f"not {values[wrong].flat[0]}."
            )
        return values.astype(np.int64)

    def sample(self, rng: np.random.Generator, batch: tuple[int, ...] = ()) -> Array:
        shape = batch + self.shape
        return rng.integers(self.choices, size=shape) if self.choices else rng.uniform(-1, 1, shape)
