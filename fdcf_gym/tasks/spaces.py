"""A task on one scenario: its spaces, and the meaning of their entries."""

import inspect
from dataclasses import replace
from typing import Any

import cloudpickle
import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.scenario import FIELD_NAMES, Scenario
from fdcf_gym.scenario.beamformer import STAND_IN_FUNCTION, STAND_IN_LOCAL_FUNCTION
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.types import Array, Arrays, Record
from fdcf_gym.tasks.encoding import Entries, FlatFields, expand, gain_scale
from fdcf_gym.tasks.powers import observed_problem
from fdcf_gym.tasks.state import State
from fdcf_gym.tasks.table import FULL_VIEW, TASKS, Task, find_task

_BOUND = 20.0  # 600 dB
_PICKLED_ATTRIBUTES = ("task", "scenario", "episode_blocks", "own_objective")


class TaskSpaces:
    """A task's form on one scenario, with the layouts of its flat observation and action."""

    def __init__(self, task: Task, scenario: Scenario, episode_blocks: int, own_objective: str = "") -> None:
        """`own_objective` names a user's function that gives the reward, in place of the scenario's own."""
        self.task, self.scenario, self.episode_blocks = task, scenario, episode_blocks
        self.own_objective = own_objective
        self.form = task.form(scenario, episode_blocks)
        self.objective, self.world, acted = self.form.objective, self.form.world, self.form.acted()
        self.observed = FlatFields(self.form.observed())
        self.acted = FlatFields({name: entries.shape for name, entries in acted.items()})
        self.entries = next(iter(acted.values())) if len(acted) == 1 else Entries((self.acted.size,))

    def __getstate__(self) -> Record:
        return {name: vars(self)[name] for name in _PICKLED_ATTRIBUTES}

    def __setstate__(self, state: Record) -> None:
        TaskSpaces.__init__(self, **{name: state[name] for name in _PICKLED_ATTRIBUTES if name in state})

    def for_task(self, name: str, view: str = FULL_VIEW) -> "TaskSpaces":
        """Another task's spaces on this scenario. One that cannot have traffic gets the sum objective."""
        scenario = (
            self.scenario.under("sum")
            if self.scenario.has_traffic and not TASKS[name].takes_traffic
            else self.scenario
        )
        if TASKS[name].has_handovers and not self.task.has_handovers:  # no other task charges for them
            scenario = scenario.unchecked(handover_s=0.0, handover_ap_s=0.0)
        return TaskSpaces(find_task(name, view, scenario), scenario, self.episode_blocks)

    def observe(self, state: State, form_state: object) -> Array:
        """The batch's flat observations, (batch, size) in float32."""
        fields, batch = self.form.observe(state, form_state).values(), state.network.batch
        return np.concatenate([field.reshape(batch, -1) for field in fields], 1, dtype=np.float32)

    def looks_raw(self, observation: Array) -> bool:
        return self.form.looks_raw(self.observed.split(observation))

    def knowledge(self, state: State, env: int) -> Arrays:
        return {name: array.copy() for name, array in self.form.knowledge(state, env).items()}

    @classmethod
    def of(cls, observation_space: object) -> "TaskSpaces":
        """The `TaskSpaces` behind a Gymnasium space, from the note that `observation_space()` left on it."""
        note = getattr(observation_space, "fdcf", None)
        if note is None:
            raise UserError(
                "This is not the observation space of an fdcf-gym environment. Pass the environment from "
                "gym.make('FDCellFree-v0'), with no wrapper that normalises or otherwise changes "
                "its observations."
            )
        scenario = Scenario(**note["scenario"])
        task = find_task(note["task"], note.get("view", FULL_VIEW), scenario)
        return cls(task, scenario, note["episode_blocks"], note.get("own_objective", ""))

    def observation_space(self) -> spaces.Box:
        space = spaces.Box(-_BOUND, _BOUND, (self.observed.size,), np.float32)
        # A Stable-Baselines3 policy is given the spaces alone, so they must say what they hold. The note
        # is plain data, since saved models pickle it.
        values = {name: getattr(self.scenario, name) for name in FIELD_NAMES}
        plain = {
            name: value for name, value in values.items() if isinstance(value, int | float | str | tuple)
        }
        if "beamforming" in self.scenario.functions:
            plain["beamforming"] = (
                STAND_IN_LOCAL_FUNCTION if self.scenario.beamformer.is_local else STAND_IN_FUNCTION
            )
        vars(space)["fdcf"] = {
            "task": self.task.name,
            "view": self.task.view,
            "scenario": plain,
            "episode_blocks": self.episode_blocks,
            "own_objective": self.own_objective,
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
        return self.entries.checked(values)

    def problem(self, fields: Arrays) -> PowerProblem:
        """The power problem that these observed fields hold."""
        if "snr" not in fields:
            task = self.task
            raise UserError(f"The {task.view} view of the task {task.name!r} holds no power problem.")
        return observed_problem(self.scenario, fields)

    def coming_problem(self, state: State, scenario: Scenario) -> Any:
        """A copy of the batch's problem for the next action. `scenario` holds a user's objective function."""
        if (problem := self.form.problem(state)) is None:
            raise UserError(
                f"In the {self.task.view} view of the task {self.task.name!r}, the agent does not know the "
                "problem that it will be scored on: its action or the coming fading decides that. Use the "
                "task 'power', in its full view or with bound='hardening'; or see fdcf_gym.power_problem."
            )
        return replace(problem.with_arrays(np.array), scenario=scenario)

    def beta(self, fields: Arrays) -> Array:
        """The large-scale gains (..., U, M) that these observed fields hold, as linear power gains."""
        return expand(fields["gain"]) / gain_scale(self.scenario)


class Described:
    """The methods by which an environment, single or batched, describes its task and its observations."""

    _spaces: TaskSpaces

    def value_of(self, name: str) -> object:
        """An attribute's value, or a method's result, by name."""
        value = getattr(self, name)
        return value() if inspect.ismethod(value) else value

    def packed_value_of(self, name: str) -> bytes:
        """`value_of` as bytes for another process, since a pipe could not pickle a user's function."""
        return bytes(cloudpickle.dumps(self.value_of(name)))

    def task_spaces(self) -> TaskSpaces:
        return self._spaces

    def bare_space(self) -> spaces.Box:
        """The observation space before any wrapper changed it."""
        return self._spaces.observation_space()

    @property
    def task(self) -> str:
        """The task's name, such as "power"."""
        return self._spaces.task.name

    @property
    def view(self) -> str:
        """The view's name, such as "full"."""
        return self._spaces.task.view

    @property
    def scenario(self) -> Scenario:
        return self._spaces.scenario

    def split(self, observation: Array) -> Arrays:
        """Name the fields of an observation.

        Args:
            observation: one as the environment gave it, or a batch of them.

        Returns:
            Each field by its name, in its own shape and scaled as it is observed.

        Raises:
            ValueError: if its length is not that of this environment's observations.

        Example:
            >>> env.unwrapped.split(observation)["inr"].shape
            (20, 20)
        """
        return self._spaces.observed.split(self._spaces.checked_observation(observation))

    def decode(self, observation: Array) -> PowerProblem:
        """Read the power problem that an observation holds.

        Args:
            observation: one of the full view of "power", "association" or "joint", or a batch of them.

        Returns:
            A `PowerProblem`, with linear power ratios.

        Raises:
            ValueError: in a task or a view that shows no power problem.

        Example:
            >>> problem = env.unwrapped.decode(observation)
        """
        return replace(self._spaces.problem(self.split(observation)), scenario=self._user_scenario())

    def _user_scenario(self) -> Scenario:
        """The scenario as the user gave it, with their objective function if there is one."""
        scenario: Scenario = getattr(self, "settings", self._spaces).scenario
        return scenario
