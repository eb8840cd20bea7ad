"""A form is a way of asking an agent for decisions: what it is shown, when it acts, and what it is paid."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fdcf_gym.model.problem import Problem
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays, Shapes
from fdcf_gym.tasks.decision import Decision
from fdcf_gym.tasks.encoding import Entries
from fdcf_gym.tasks.objective_table import objective_of
from fdcf_gym.tasks.simulator import Simulator
from fdcf_gym.tasks.state import Nothing, State, snapshot

# What a policy decides from: nothing, the large-scale gains, or each block's channel estimates.
NOTHING, GAINS_ONLY, ESTIMATES = "nothing", "gains only", "estimates"


class Step(NamedTuple):
    """Episodes have a fixed length, so those of a batch end together."""

    form_state: Any  # the form's state afterwards
    reward: Array
    terminated: bool
    truncated: bool
    info: Arrays


class Form(ABC):
    """By default the agent is asked once a block; or once a drop, if the decision holds for a drop.

    A form never changes. What it must remember is a `FormState`, which is passed as `form_state`.
    """

    decisions: tuple[Decision, ...]  # that the agent takes for the present block
    needs: ClassVar[tuple[Decision, ...]] = ()  # that are taken beforehand, for the observation's sake alone
    knows: ClassVar[str] = GAINS_ONLY
    FormState: ClassVar[type[Any]] = Nothing
    needs_blocks: ClassVar[bool] = False  # so that the hardening bound cannot serve it
    agent_reads_problem: ClassVar[bool] = False  # its equivariant agent does, and not the observation
    fits_any_size: ClassVar[bool] = False  # its observation and action do not depend on the network's size
    least_discount: ClassVar[float] = 0.0  # that suits a learner, where the form itself delays a reward
    shows_approximate_model: ClassVar[bool] = False  # its observation holds that model's predictions
    agent_uses_approximate_model: ClassVar[bool] = False  # the equivariant policy works them out for itself

    def __init__(self, scenario: Scenario, episode_blocks: int) -> None:
        self.scenario, self.objective, self._blocks = scenario, objective_of(scenario), episode_blocks
        each_block = self.decisions[0].each_block
        self.episode_blocks = episode_blocks if each_block else 1  # that an episode of this form plays
        self.block_steps = 1
        self.discount = max(self.least_discount, each_block * self.objective.discount)

    @classmethod
    def why_unsupported(cls, scenario: Scenario) -> str:
        """Why it cannot be used in this scenario, if it cannot."""
        return ""

    @abstractmethod
    def observed(self) -> Shapes:
        """The fields of an observation, in their order."""

    @abstractmethod
    def observe(self, state: State, form_state: Any) -> Arrays:
        """Those fields in their order, each with the batch as its first axis. It changes nothing.

        Neighbours may come joined in one array, which spares the quickest steps some calls.
        """

    def objective_fields(self, state: State) -> Arrays:
        return self.objective.observe(state, min(state.network.block / self._blocks, 1))

    def looks_raw(self, fields: Arrays) -> bool:
        """False for fields that no environment gives, such as normalised ones."""
        return all(fields[name].min(initial=0) >= 0 for name in ("gain", "gain_cci"))

    def knowledge(self, state: State, env: int) -> Arrays:
        """What is known by now, in SI units."""
        return state.network.large_scale(env, state.network.drops[env])

    def problem(self, state: State) -> Problem | None:
        """The batch's problem on which the next action will be scored, if the agent may know it."""
        return None

    def snapshot(self, state: State, env: int) -> Arrays:
        return snapshot(state, env)

    def acted(self) -> dict[str, Entries]:
        """The fields of an action, in their order."""
        return {self.decisions[0].name: self.decisions[0].entries(self.scenario)}

    def action_for(self, choices: Arrays, fields: Arrays) -> Array:
        """The batch of actions that makes these choices, which are given by their decisions' names."""
        return choices[self.decisions[0].name]

    def prepare(self, state: State) -> Any:
        """Its own state, for a block that has just begun."""
        return Nothing()

    def reset(self, simulator: Simulator, rngs: Sequence[np.random.Generator], seeded: bool) -> Any:
        simulator.start(simulator.network.draw_drops(rngs))
        return self.prepare(simulator.state)

    def step(self, simulator: Simulator, form_state: Any, action: Array) -> Step:
        self.decisions[0].apply(simulator.state, action)
        info = simulator.play()
        if self.decisions[0].each_block:
            return self._go_on(simulator, info)
        return Step(form_state, info["reward"].copy(), True, False, info)

    def _go_on(self, simulator: Simulator, info: Arrays, pilots: Array | None = None) -> Step:
        simulator.advance(pilots)  # also after the last block, whose final observation is bootstrapped from
        is_over = simulator.network.block >= self._blocks
        return Step(self.prepare(simulator.state), info["reward"].copy(), False, is_over, info)


Ask = Callable[[Arrays], Array]  # a policy's actions for the fields of a batch of observations


class View(Form):
    """A form that shows less than its task's full one. Its policies can play on the full one too."""

    @classmethod
    def scenario_on_full(cls, scenario: Scenario) -> Scenario:
        """The one that its policies are told of when they play this scenario's full view."""
        return scenario

    @abstractmethod
    def play_on_full(self, fields: Arrays, knowledge: Callable[[], list[Arrays]], ask: Ask) -> Array:
        """The full view's actions, given that view's fields, which do what `ask` would do here."""
