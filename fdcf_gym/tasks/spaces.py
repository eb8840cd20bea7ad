"""What each task observes and how its action is laid out, as flat vectors."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from gymnasium import spaces

from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.policies.lookup import PILOT_TASKS
from fdcf_gym.scenario import FIELD_NAMES, Scenario
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.types import Array

Flat = TypeVar("Flat", bound=Any)  # a NumPy array or a torch tensor

NATS_PER_UNIT = 3 * math.log(10)  # a power ratio x is observed as log10(1 + x) / 3: one unit is 30 dB
RATE_PER_UNIT = 4.0  # bit/s/Hz
_BOUND = 20.0  # 600 dB


def compress(ratio: Array, log1p: Callable[[Array], Array] = np.log1p) -> Array:
    """Unlike decibels this is finite at zero, and float32 keeps its relative precision at any size."""
    compressed: Array = log1p(ratio) * (1 / NATS_PER_UNIT)
    return compressed


def expand(observed: Array) -> Array:
    ratio: Array = np.expm1(observed.astype(float) * NATS_PER_UNIT)
    return ratio


class FlatParts:
    """Named arrays laid end to end."""

    def __init__(self, shapes: dict[str, tuple[int, ...]]) -> None:
        self.places: dict[str, tuple[slice, tuple[int, ...]]] = {}
        self.size = 0
        for name, shape in shapes.items():
            self.places[name] = slice(self.size, self.size + math.prod(shape)), shape
            self.size += math.prod(shape)

    def split(self, flat: Flat) -> dict[str, Flat]:
        batch = tuple(flat.shape[:-1])
        return {name: flat[..., place].reshape(batch + shape) for name, (place, shape) in self.places.items()}

    def join(self, parts: dict[str, Array], batch: int) -> Array:
        """(batch, size) in float32. Parts that this layout lacks are left out."""
        flat = np.empty((batch, self.size), np.float32)
        for name, (place, _) in self.places.items():
            flat[:, place] = parts[name].reshape(batch, -1)
        return flat


def _observed_shapes(task: str, scenario: Scenario) -> dict[str, tuple[int, ...]]:
    ues, aps, links = scenario.num_ues, scenario.num_aps, (scenario.num_dl, scenario.num_aps)
    shapes: dict[str, tuple[int, ...]] = {}
    if task not in PILOT_TASKS:
        shapes |= {"snr": (ues,), "inr": (ues, ues), "ap_share": links}
        if scenario.objective == "fair":
            shapes |= {"mean_rate": (ues,), "progress": (1,)}
    if task != "power":
        shapes |= {"gain": (ues, aps), "gain_cci": (scenario.num_dl, scenario.num_ul)}
    if task in ("association", "joint"):
        shapes |= {"link_margin": links}
    if task == "pilot-sequential":
        shapes |= {"pilots": (ues, scenario.num_pilots), "next_ue": (ues,)}
        shapes |= {"next_gain": (aps,), "pilot_gain": (scenario.num_pilots, aps)}
    return shapes


def _action_shapes(task: str, scenario: Scenario) -> dict[str, tuple[int, ...]]:
    shapes: dict[str, tuple[int, ...]] = {}
    if task not in PILOT_TASKS:
        shapes["power"] = (scenario.num_ues,)
    if task in ("association", "joint"):
        shapes["links"] = (scenario.num_dl, scenario.num_aps)
    if task == "joint":
        shapes["pilot_scores"] = (scenario.num_ues, scenario.num_pilots)
    return shapes


class TaskSpaces:
    """The spaces of one task on one scenario, and the meaning of their entries."""

    def __init__(self, task: str, scenario: Scenario, episode_blocks: int) -> None:
        self.task, self.scenario, self.episode_blocks = task, scenario, episode_blocks
        self.observed = FlatParts(_observed_shapes(task, scenario))
        self.acted = FlatParts(_action_shapes(task, scenario))
        self.gain_scale = scenario.ul_budget_w / scenario.noise_w  # gains are observed as UL SNRs
        self.action_shape = {"pilot": (scenario.num_ues,), "pilot-sequential": ()}.get(
            task, (self.acted.size,)
        )

    @classmethod
    def of(cls, observation_space: Any) -> "TaskSpaces":
        """Read back the note that `observation_space()` left on a space."""
        note = getattr(observation_space, "fdcf", None)
        if note is None:
            raise UserError(
                "This is not the observation space of an fdcf-gym environment. Pass the environment from "
                "gym.make('FDCellFree-v0'), with no wrapper that changes its observations."
            )
        return cls(note["task"], Scenario(**note["scenario"]), note["episode_blocks"])

    def observation_space(self) -> spaces.Box:
        space = spaces.Box(-_BOUND, _BOUND, (self.observed.size,), np.float32)
        # A Stable-Baselines3 policy is given the spaces alone, so they must say what they hold. The note
        # is plain data, since saved models pickle it.
        values = {name: getattr(self.scenario, name) for name in FIELD_NAMES}
        plain = {
            name: value for name, value in values.items() if isinstance(value, int | float | str | tuple)
        }
        vars(space)["fdcf"] = {"task": self.task, "scenario": plain, "episode_blocks": self.episode_blocks}
        return space

    def action_space(self) -> spaces.Space[Any]:
        if self.task == "pilot":
            return spaces.MultiDiscrete([self.scenario.num_pilots] * self.scenario.num_ues)
        if self.task == "pilot-sequential":
            return spaces.Discrete(self.scenario.num_pilots)
        return spaces.Box(-1.0, 1.0, self.action_shape, np.float32)

    def checked_observation(self, observation: Any) -> Array:
        observed = np.asarray(observation)
        if observed.shape[-1:] != (self.observed.size,):
            raise UserError(
                f"An observation of this {self.task!r} environment has {self.observed.size} entries, but "
                f"this one has shape {observed.shape}. Does it come from another task or size? "
                "Note that reset() returns (observation, info)."
            )
        return observed

    def checked_action(self, action: Any, batch: tuple[int, ...] = ()) -> Array:
        """A copy of the action, in float64 or int64."""
        shape = batch + self.action_shape
        try:
            values = np.asarray(action)
        except ValueError:
            values = np.array(None)
        if values.dtype.kind not in "fiub":
            raise UserError(
                f"An action must be an array of real numbers of shape {shape}, not {type(action).__name__}. "
                "Note that predict() returns (action, state)."
            )
        if values.shape != shape:
            raise UserError(f"The {self.task!r} task takes an action of shape {shape}, not {values.shape}.")
        if not np.isfinite(values).all():
            raise UserError("The action holds NaN or infinity; every entry must be finite.")
        if self.task not in PILOT_TASKS:
            return values.astype(float)
        wrong = (values < 0) | (values >= self.scenario.num_pilots) | (values % 1 != 0)
        if wrong.any():
            raise UserError(
                f"A pilot index must be a whole number from 0 to {self.scenario.num_pilots - 1}, "
                f"not {values[wrong].flat[0]}."
            )
        return values.astype(np.int64)

    def problem(self, parts: dict[str, Array]) -> PowerProblem:
        if "snr" not in parts:
            raise UserError(f"The {self.task!r} task acts before training, so it observes no power problem.")
        ap_share = parts["ap_share"].astype(float)
        return PowerProblem(self.scenario, expand(parts["snr"]), expand(parts["inr"]), ap_share)

    def beta(self, parts: dict[str, Array]) -> Array:
        return expand(parts["gain"]) / self.gain_scale


class Described:
    """What an environment says of itself, single or batched."""

    _spaces: TaskSpaces

    @property
    def task(self) -> str:
        return self._spaces.task

    @property
    def scenario(self) -> Scenario:
        return self._spaces.scenario

    def split(self, observation: Array) -> dict[str, Array]:
        """The named arrays of an observation, or of a batch of them, scaled as they are observed."""
        return self._spaces.observed.split(self._spaces.checked_observation(observation))

    def decode(self, observation: Array) -> PowerProblem:
        """The power problem that an observation, or a batch of them, holds."""
        return self._spaces.problem(self.split(observation))
