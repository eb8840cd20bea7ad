"""A form is a way of asking an agent for decisions: what it is shown, when it acts, and what it is paid."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fdcf_gym.model.objective import objective_of
from fdcf_gym.model.problem import Problem
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.decision import Decision
from fdcf_gym.tasks.encoding import Entries
from fdcf_gym.tasks.simulator import Simulator
from fdcf_gym.tasks.state import Nothing, State, snapshot
from fdcf_gym.tasks.world import World
from fdcf_gym.tasks.world.part import Part

# What a policy decides from: nothing, the large-scale gains, or each block's channel estimates.
NOTHING, GAINS_ONLY, ESTIMATES = "nothing", "gains only", "estimates"


class Step(NamedTuple):
    """The result of a step for a batch. Episodes have a fixed length, so those of a batch end together."""

    form_state: Any  # the form's state afterwards
    reward: Array
    terminated: bool
    truncated: bool
    info: Arrays


class Form(ABC):
    """How a task looks to an agent: its observation, its action, its timing and its reward.

    By default the agent acts once a block, or once a drop if the decision holds for a drop. A form object
    never changes. What it must remember between steps is a `FormState`, which is passed as `form_state`.
    """

    decisions: ClassVar[tuple[Decision, ...]]  # those that the agent takes for the present block
    needs: ClassVar[tuple[Decision, ...]] = ()  # decisions that rules take first, only for the observation
    knows: ClassVar[str] = GAINS_ONLY
    FormState: ClassVar[type[Any]] = Nothing
    own_parts: ClassVar[tuple[type[Part], ...]] = ()  # of the world, which only this task has
    needs_local_beams: ClassVar[bool] = False
    needs_blocks: ClassVar[bool] = False  # it needs single fading blocks, which the hardening bound lacks
    agent_reads_problem: ClassVar[bool] = False  # its equivariant agent reads `problem()`, not observations
    agent_planner: ClassVar[str] = ""  # what loads that agent, if it is a planner that reads `knowledge()`
    fits_any_size: ClassVar[bool] = False  # its observation and action do not depend on the network's size
    least_discount: ClassVar[float] = 0.0  # a lower limit on `discount`, where the form delays rewards
    shows_approximate_model: ClassVar[bool] = False  # its observation holds that model's predictions
    agent_uses_approximate_model: ClassVar[bool] = False  # its equivariant agent computes such predictions

    def __init__(self, scenario: Scenario, episode_blocks: int) -> None:
        self.scenario, self.objective, self._blocks = scenario, objective_of(scenario), episode_blocks
        self.world, each_block = (
            World(scenario, episode_blocks, self.own_parts),
            self.acts_each_block(scenario),
        )
        self.episode_blocks = episode_blocks if each_block else 1  # the blocks that one episode plays
        self._each_block = each_block
        self.block_steps = 1  # the agent's steps in one block
        self.discount = max(self.least_discount, each_block * self.world.discount)

    @classmethod
    def acts_each_block(cls, scenario: Scenario) -> bool:
        """Whether an episode has many blocks, in each of which the agent acts."""
        return cls.decisions[0].each_block

    @classmethod
    def why_unsupported(cls, scenario: Scenario) -> str:
        """Why this form cannot be used in the scenario, as a message for the user; empty if it can."""
        return ""

    @abstractmethod
    def observed(self) -> Shapes:
        """The name and shape of each field of an observation, in their order."""

    @abstractmethod
    def observe(self, state: State, form_state: Any) -> Arrays:
        """The fields that `observed` lists, in order, with the batch as first axis. It changes nothing.

        For speed, adjacent fields may come already joined in one array.
        """

    def looks_raw(self, fields: Arrays) -> bool:
        """Whether an environment can have given these fields. False for normalised ones, for example."""
        return all(fields[name].min(initial=0) >= 0 for name in ("gain", "gain_cci"))

    def knowledge(self, state: State, env: int) -> Arrays:
        """What the central processor knows of one environment before the coming action, in SI units."""
        return state.network.large_scale(env, state.network.drops[env])

    def problem(self, state: State) -> Problem | None:
        """The batch's problem on which the next action will be scored, if the agent may know it."""
        return None

    def snapshot(self, state: State, env: int) -> Arrays:
        """The arrays of the block that one environment played last."""
        return snapshot(state, env)

    def acted(self) -> dict[str, Entries]:
        """The name, shape and range of each field of an action, in their order."""
        return {self.decisions[0].name: self.decisions[0].entries(self.scenario)}

    def action_for(self, choices: Arrays, fields: Arrays) -> Array:
        """The batch of actions that makes these choices, which are given by their decisions' names."""
        return choices[self.decisions[0].name]

    def prepare(self, state: State) -> Any:
        """The form's state at the start of a block."""
        return Nothing()

    def reset(self, simulator: Simulator, rngs: Sequence[np.random.Generator], seeded: bool) -> Any:
        """Start on new drops, one from each generator. Returns the form's state."""
        simulator.start(simulator.network.draw_drops(rngs))
        return self.prepare(simulator.state)

    def step(self, simulator: Simulator, form_state: Any, action: Array) -> Step:
        """Apply a batch of actions and play the block."""
        self.decisions[0].apply(simulator.state, action)
        info = simulator.play()
        if self._each_block:
            return self._advance(simulator, info)
        return Step(form_state, info["reward"].copy(), True, False, info)

    def _advance(self, simulator: Simulator, info: Arrays, pilots: Array | None = None) -> Step:
        """Advance to the next block, and return the `Step` of the block whose `info` is given."""
        simulator.advance(pilots)  # also after the last block, whose final observation is bootstrapped from
        return self._step_of(simulator.state, info)

    def _step_of(self, state: State, info: Arrays) -> Step:
        """The `Step` of a block in an episode of many."""
        is_over = state.network.block >= self._blocks
        is_terminal = is_over and self.objective.spans_episode
        return Step(self.prepare(state), info["reward"].copy(), is_terminal, is_over, info)


Ask = Callable[[Arrays], Array]  # a policy's actions for the fields of a batch of observations


class View(Form):
    """A form that shows less than its task's full view. Its policies can play on the full view too."""

    @classmethod
    def scenario_on_full(cls, scenario: Scenario) -> Scenario:
        """The scenario that this view's policies are given when they play the full view of `scenario`."""
        return scenario

    @abstractmethod
    def play_on_full(self, fields: Arrays, knowledge: Callable[[], list[Arrays]], ask: Ask) -> Array:
        """Play this view's policy `ask` on the full view: from that view's fields to its actions."""


class CompactView(View):
    """A view with actions of its own, for a plain network. It can follow the full view's policies."""

    @abstractmethod
    def nearest_action(self, state: State, form_state: Any, action: Array) -> Array:
        """This view's batch of actions that comes nearest to a batch of the full view's."""
