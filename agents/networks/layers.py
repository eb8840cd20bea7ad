"""How a network declares its layers, and how saved weights fill them in NumPy."""

from abc import ABC, abstractmethod
from types import SimpleNamespace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import safetensors.numpy
from safetensors import SafetensorError

from fdcf_gym.agents.networks.operations import silu
from fdcf_gym.policies.runs import SavedAgent
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array

_PREFIX = "policy/networks."
_FOR_TRAINING = ("critic.", "power_log_std")


class Dense(NamedTuple):
    """The sizes of a linear layer. With `silent`, its output is zero before training."""

    inputs: int
    outputs: int
    silent: bool = False


class Perceptron(NamedTuple):
    """The sizes of two linear layers with a SiLU between them."""

    inputs: int
    hidden: int
    outputs: int
    silent: bool = False


class Flag:
    """A saved yes or no that marks a change to a network. Runs from before the change lack it: no."""


# A dict's layers become attributes, and a list's become items. Saved weights are named by the same path.
Layout = Dense | Perceptron | list[Any] | dict[str, Any]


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

    def layers(self, name: str, layout: Layout | Flag) -> Any:
        """The layers that are saved under `name`, arranged as `layout` is."""
        match layout:
            case Dense(inputs, outputs):
                return Linear(
                    self._take(f"{name}.weight", outputs, inputs), self._take(f"{name}.bias", outputs)
                )
            case Perceptron(inputs, hidden, outputs):
                first = self.layers(f"{name}.0", Dense(inputs, hidden))
                return Mlp(first, self.layers(f"{name}.2", Dense(hidden, outputs)))
            case Flag():
                return bool(np.any(self._left.pop(name, False)))
            case list():
                return [self.layers(f"{name}.{index}", part) for index, part in enumerate(layout)]
        return SimpleNamespace(**{key: self.layers(f"{name}.{key}", part) for key, part in layout.items()})

    def check_all_taken(self) -> None:
        if not all(name.startswith(_FOR_TRAINING) for name in self._left):
            raise self._saved.unfit()


class Player(ABC):
    """A network that plays one field of the action in NumPy. Threads share it, so `act` keeps no state."""

    name: ClassVar[str]  # of its weights in a saved run
    layout: ClassVar[Layout]

    def __init__(self, net: Any, scenario: Scenario) -> None:
        self.net, self.scenario = net, scenario

    @abstractmethod
    def act(self, fields: Any, /) -> Any:
        """Its field of a batch of actions, from the observed fields in float32 or from a `problem()`."""
