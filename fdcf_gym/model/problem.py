"""What every power problem offers, whether its levels are those of streams or of links."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from fdcf_gym.model.consumption import FixedConsumption, consumed_w
from fdcf_gym.model.objective import objective_of
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.errors import UserError, require_extra
from fdcf_gym.support.types import Array

_ROUNDING = 1e-5  # a solver or a finite difference may go this far under 0
Values = Any  # a NumPy array, or a torch tensor in a problem from `to_torch`


@dataclass(frozen=True, eq=False)
class Problem(ABC):
    """The base of the power problems, whose arrays may have batch axes in front.

    `FixedConsumption` explains `carriers` and `circuit_w`. `has_ap` (..., K+L) is 0 for a UE whose cluster is
    empty, and which therefore sends no data; it is None if no UE's is.
    """

    scenario: Scenario
    carriers: Values = field(default=None, kw_only=True)
    circuit_w: Values = field(default=None, kw_only=True)
    has_ap: Values = field(default=None, kw_only=True)

    @property
    @abstractmethod
    def batch_shape(self) -> tuple[int, ...]: ...

    @abstractmethod
    def rates(self, level: Values) -> Values: ...

    @abstractmethod
    def within_limits(self, level: Values) -> Values: ...

    @abstractmethod
    def power_w(self, level: Values) -> Values:
        """The watts (..., K+L) of each stream."""

    @abstractmethod
    def ap_use(self, level: Values) -> Values:
        """The share (..., M) of its budget that each AP spends."""

    def reward(self, level: Values) -> Values:
        """The reward that the environment gives to these levels, once it has brought them within the limits.

        Args:
            level: as for `rates`.

        Returns:
            (...) a reward for each problem of a batch. Under `objective="fair"`, it is that of a drop's first
            block.

        Raises:
            ValueError: for `objective="deadline"` or a function, which read more than the problem holds.
        """
        scenario = self.scenario
        if scenario.own_objective or scenario.has_traffic:
            raise UserError(
                "reward() has the formulas of the objectives 'sum', 'min' and 'fair', but not of 'deadline' "
                "or of a function. Work yours out from rates()."
            )
        self._check_levels(level)
        level = self.within_limits(level)
        rate = self.rates(level)
        return objective_of(scenario).of_rates(rate) - self.price(level, rate)

    @property
    def _num_levels(self) -> int:
        return self.scenario.num_ues

    def _check_levels(self, level: Values) -> None:
        level = level if hasattr(level, "shape") else np.asarray(level)
        shape, batch = tuple(level.shape), self.batch_shape
        axes = zip(shape[-2::-1], batch[::-1], strict=False)
        if shape[-1:] != (self._num_levels,) or any(1 not in sizes and len({*sizes}) > 1 for sizes in axes):
            raise UserError(
                f"These problems need levels of shape {(*batch, self._num_levels)}, not {shape}. For a part "
                "of a batch, pick its problems with problems[indices]."
            )
        if (level < -_ROUNDING).any():
            raise UserError(
                "A level is a share of a power budget, so it cannot be negative. If these are actions in "
                "[-1, 1], give problem.from_action(actions)."
            )

    def price(self, level: Values, rate: Values) -> Values:
        """The reward that `watt_price` takes off."""
        scenario = self.scenario
        if not scenario.watt_price:
            return 0.0
        if self.carriers is None:
            raise UserError(
                "watt_price needs the modes and links, which this problem lacks. Get it from "
                "env.unwrapped.problem(), from decode or from fdcf_gym.power_problem."
            )
        fixed = FixedConsumption(self.circuit_w, self.carriers)
        return scenario.watt_price * consumed_w(scenario, fixed, self.power_w(level), scenario.prelog * rate)

    def with_arrays(self, change: Callable[[Values], Values]) -> Self:
        """A copy of the problem with `change` applied to each of its arrays."""
        arrays = {name: value for name, value in vars(self).items() if hasattr(value, "shape")}
        return replace(self, **{name: change(array) for name, array in arrays.items()})

    def __getitem__(self, indices: Any) -> Self:
        """Pick from a batch, as from an array's first axis."""
        if not self.batch_shape:
            raise TypeError("This is one problem, and not a batch. gym.make_vec gives batches.")
        return self.with_arrays(lambda array: array[indices])

    def to_torch(self, device: Any = None, dtype: Any = None) -> Self:
        """The same problem with torch tensors, whose methods carry gradients.

        Args:
            device: torch's; by default the CPU.
            dtype: `torch.float32` for more speed, or for a device without double precision, the default.

        Raises:
            ImportError: without torch.
        """
        try:
            import torch
        except ImportError:
            require_extra("agents", "to_torch()")
            raise

        def converted(array: Array) -> Values:
            tensor, real = torch.as_tensor(array).clone(), dtype or torch.float64
            return tensor.to(device, real.to_complex() if tensor.is_complex() else real)

        return self.with_arrays(converted)
