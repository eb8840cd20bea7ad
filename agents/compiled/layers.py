"""Saved weights as NumPy layers, and the base class of the compiled networks."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import safetensors.numpy
from safetensors import SafetensorError

from fdcf_gym.agents.compiled.elementary import silu
from fdcf_gym.policies.runs import SavedAgent
from fdcf_gym.support.copies import OwnsArrays
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.spaces import TaskSpaces

_PREFIX = "policy/networks."
_FOR_TRAINING = ("critic.", "power_log_std")


class Linear(NamedTuple):
    weight: Array  # (inputs, outputs)
    bias: Array

    def __call__(self, inputs: Array) -> Array:
        """The layer on (B, rows, inputs). One product for each environment rounds alike in any batch."""
        outputs: Array = inputs @ self.weight
        outputs += self.bias
        return outputs


class Mlp(NamedTuple):
    first: Linear
    last: Linear

    def __call__(self, inputs: Array) -> Array:
        return self.last(silu(self.first(inputs)))


class Weights:
    """Hands out a run's layers by their names in torch, and refuses any that do not fit."""

    def __init__(self, saved: SavedAgent) -> None:
        try:
            arrays = safetensors.numpy.load(saved.weights)
        except (SafetensorError, KeyError) as error:  # the second for a number type that NumPy lacks
            raise saved.damaged(error) from None
        self._saved = saved
        self._left = {
            name.removeprefix(_PREFIX): array for name, array in arrays.items() if name.startswith("policy/")
        }

    def _take(self, name: str, *shape: int) -> Array:
        array = self._left.pop(name, None)
        if array is None or array.shape != shape:
            raise self._saved.unfit()
        if not np.isfinite(array).all():
            raise self._saved.damaged(f"{name} holds NaN or infinity")
        return np.array(array.T, np.float32, order="C")

    def linear(self, name: str, inputs: int, outputs: int) -> Linear:
        return Linear(self._take(f"{name}.weight", outputs, inputs), self._take(f"{name}.bias", outputs))

    def mlp(self, name: str, inputs: int, hidden: int, outputs: int) -> Mlp:
        return Mlp(self.linear(f"{name}.0", inputs, hidden), self.linear(f"{name}.2", hidden, outputs))

    def check_all_taken(self) -> None:
        if not all(name.startswith(_FOR_TRAINING) for name in self._left):
            raise self._saved.unfit()


class Net(OwnsArrays, ABC):
    """A network for one field of the action. Threads share it, so `act` must not write to its arrays."""

    def __init__(self, weights: Weights, spaces: TaskSpaces) -> None:
        self.scenario = spaces.scenario
        self._load(weights)

    @abstractmethod
    def _load(self, weights: Weights) -> None: ...

    @abstractmethod
    def act(self, fields: Arrays) -> Array:
        """This network's field of a batch of actions. `fields` are float32, contiguous and writable."""
