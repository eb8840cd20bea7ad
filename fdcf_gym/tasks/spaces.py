"""A task on one scenario: its spaces, and the meaning of their entries."""

import inspect
from typing import Any

import cloudpickle
import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.scenario import FIELD_NAMES, Scenario
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.encoding import Entries, FlatFields, expand, gain_scale
from fdcf_gym.tasks.episode import Episode
from fdcf_gym.tasks.objectives import objective_of
from fdcf_gym.tasks.powers import observed_problem
from fdcf_gym.tasks.table import FULL_VIEW, Task, find_task

_BOUND = 20.0  # 600 dB


class TaskSpaces:
    def __init__(self, task: Task, scenario: Scenario, episode_blocks: int) -> None:
        self.task, self.scenario, self.episode_blocks = task, scenario, episode_blocks
        self.objective = objective_of(scenario)
        shapes = (decision.observed(scenario) for decision in task.decisions)
        self.observed = FlatFields({name: shape for own in shapes for name, shape in own.items()})
        self.acted = FlatFields({each.part: each.entries(scenario).shape for each in task.decisions})
        self._lone = len(task.decisions) == 1
        self.entries = task.main_decision.entries(scenario) if self._lone else Entries((self.acted.size,))

    def for_task(self, name: str, view: str = FULL_VIEW) -> "TaskSpaces":
        return TaskSpaces(find_task(name, view, self.scenario), self.scenario, self.episode_blocks)

    def observe(self, episode: Episode) -> Array:
        fields: Arrays = {}
        for decision in self.task.decisions:
            fields |= decision.observe(episode)
        return self.observed.join(fields, episode.batch)

    def looks_raw(self, observation: Array) -> bool:
        fields = self.observed.split(observation)
        return all(decision.looks_raw(fields) for decision in self.task.decisions)

    def knowledge(self, episode: Episode, env: int) -> Arrays:
        known = episode.network.large_scale(env, episode.network.drops[env])
        for decision in self.task.decisions:
            known |= decision.knowledge(episode, env)
        return {
            name: array.copy() for name, array in known.items() if name not in self.task.main_decision.hidden
        }

    def apply(self, episode: Episode, action: Array) -> None:
        fields = [action] if self._lone else self.acted.split(action).values()
        for decision, part in zip(self.task.decisions, fields, strict=True):
            decision.apply(episode, part)

    def action_for(self, choices: Arrays, fields: Arrays) -> Array:
        """The batch of actions that makes these choices, which are given by their decisions' names."""
        own = {
            each.part: each.action_for(self.scenario, choices[each.name], fields)
            for each in self.task.decisions
        }
        lead = own[self.task.main_decision.part]
        return lead if self._lone else self.acted.join(own, len(lead))

    @classmethod
    def of(cls, observation_space: object) -> "TaskSpaces":
        """Read back the note that `observation_space()` left on a space."""
        note = getattr(observation_space, "fdcf", None)
        if note is None:
            raise UserError(
                "This is not the observation space of an fdcf-gym environment. Pass the environment from "
                "gym.make('FDCellFree-v0'), with no wrapper that normalises or otherwise changes "
                "its observations."
            )
        scenario = Scenario(**note["scenario"])
        return cls(
            find_task(note["task"], note.get("view", FULL_VIEW), scenario), scenario, note["episode_blocks"]
        )

    def observation_space(self) -> spaces.Box:
        space = spaces.Box(-_BOUND, _BOUND, (self.observed.size,), np.float32)
        # A Stable-Baselines3 policy is given the spaces alone, so they must say what they hold. The note
        # is plain data, since saved models pickle it.
        values = {name: getattr(self.scenario, name) for name in FIELD_NAMES}
        plain = {
            name: value for name, value in values.items() if isinstance(value, int | float | str | tuple)
        }
        vars(space)["fdcf"] = {
            "task": self.task.name,
            "view": self.task.view,
            "scenario": plain,
            "episode_blocks": self.episode_blocks,
        }
        return space

    def action_space(self) -> spaces.Space[Any]:
        return self.entries.space()

    def checked_observation(self, observation: ArrayLike) -> Array:
        observed = np.asarray(observation)
        if observed.shape[-1:] != (self.observed.size,):
            raise UserError(
                f"An observation of this {self.task.name!r} environment has {self.observed.size} entries, "
                f"but this one has shape {observed.shape}. Does it come from another task or size? "
                "Note that reset() returns (observation, info)."
            )
        return observed

    def checked_action(self, action: ArrayLike, batch: tuple[int, ...] = ()) -> Array:
        """A copy of the action, in float64 or int64."""
        shape = batch + self.entries.shape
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
            raise UserError(
                f"The {self.task.name!r} task takes an action of shape {shape}, not {values.shape}."
            )
        if np.count_nonzero(np.isfinite(values)) < values.size:  # far quicker than all() on a few
            raise UserError("The action holds NaN or infinity; every entry must be finite.")
        choices = self.entries.choices
        if not choices:
            return values.astype(float)
        wrong = (values < 0) | (values >= choices)
        if values.dtype.kind == "f":
            wrong |= values % 1 != 0
        if np.count_nonzero(wrong):
            raise UserError(
                f"A {self.entries.noun} must be a whole number from 0 to {choices - 1}, "
                f"not {values[wrong].flat[0]}."
            )
        return values.astype(np.int64)

    def problem(self, fields: Arrays) -> PowerProblem:
        if "snr" not in fields:
            task = self.task
            raise UserError(f"The {task.view} view of the task {task.name!r} holds no power problem.")
        return observed_problem(self.scenario, fields)

    def beta(self, fields: Arrays) -> Array:
        return expand(fields["gain"]) / gain_scale(self.scenario)


class Described:
    """What an environment says of itself, single or batched."""

    _spaces: TaskSpaces

    def value_of(self, name: str) -> object:
        value = getattr(self, name)
        return value() if inspect.ismethod(value) else value

    def packed_value_of(self, name: str) -> bytes:
        """For another process. A pipe could not pickle a user's function."""
        return bytes(cloudpickle.dumps(self.value_of(name)))

    def bare_space(self) -> spaces.Box:
        return self._spaces.observation_space()

    @property
    def task(self) -> str:
        return self._spaces.task.name

    @property
    def view(self) -> str:
        return self._spaces.task.view

    @property
    def scenario(self) -> Scenario:
        return self._spaces.scenario

    def split(self, observation: Array) -> Arrays:
        """The named arrays of an observation, or of a batch of them, scaled as they are observed."""
        return self._spaces.observed.split(self._spaces.checked_observation(observation))

    def decode(self, observation: Array) -> PowerProblem:
        """The power problem that an observation, or a batch of them, holds."""
        return self._spaces.problem(self.split(observation))
