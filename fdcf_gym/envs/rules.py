"""A rule is a policy that an environment runs itself, for a decision that its task leaves out."""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from fdcf_gym.envs.settings import Settings
from fdcf_gym.policies.base import Policy
from fdcf_gym.policies.source import Predictor, asker
from fdcf_gym.policies.views import build_for
from fdcf_gym.support.copies import pack, unpack
from fdcf_gym.support.errors import UserError, describe, was_interrupted
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.decision import Decision
from fdcf_gym.tasks.form import ESTIMATES
from fdcf_gym.tasks.spaces import Described, TaskSpaces
from fdcf_gym.tasks.state import State
from fdcf_gym.tasks.table import TASKS


class _StandIn(Described):
    """A simulation as a rule sees it: an environment of the rule's own task, which it cannot step."""

    stands_in = True

    def __init__(self, state: State, spaces: TaskSpaces, settings: Settings, env: int | None) -> None:
        self.settings, self.threads = settings, state.network.threads
        self._state, self._spaces, self._env = state, spaces, env
        self.observation_space, self.action_space = spaces.observation_space(), spaces.action_space()
        self.unwrapped = self

    def knowledge(self) -> Arrays | list[Arrays]:
        if self._env is not None:
            return self._spaces.knowledge(self._state, self._env)
        return [self._spaces.knowledge(self._state, env) for env in range(self._state.network.batch)]

    def problem(self) -> Any:
        batch = self._spaces.coming_problem(self._state, self.settings.scenario)
        return batch if self._env is None else batch[self._env]


class Rule:
    """Runs the policy that the settings name for one decision, on a whole batch."""

    def __init__(self, decision: Decision, settings: Settings, state: State) -> None:
        self.decision, self._source, self._state = decision, settings.rule_for(decision), state
        self.is_direct = self._source.name in decision.direct_rules
        self.seconds = 0.0  # spent so far in choosing, including making the observations
        self.packed: bytes | None = None  # in a copied environment, the user's policies until first use
        self._spaces = settings.spaces.for_task(decision.task_name)
        # A user's policy need not take a batch, so each environment gets its own.
        envs = range(state.network.batch) if self._source.is_own_code else [None]
        self._stand_ins = [_StandIn(state, self._spaces, settings, env) for env in envs]
        self._askers: list[Callable[..., tuple[Any, Any]]] = []

    def follow(self) -> None:
        """Make the choice, time it, and apply it."""
        form = self._spaces.form
        if form.knows == ESTIMATES and (form.scenario.has_blocks or not form.needs_blocks):
            self._state.network.problem()  # cached now, so that its time is not charged to the rule
        started = time.perf_counter()
        choice = self.choose()
        self.seconds += time.perf_counter() - started
        self.decision.apply(self._state, choice)

    def choose(self) -> Array:
        """The rule's choices for the batch, not yet applied."""
        state = self._state
        if self.is_direct:
            return self.decision.direct_choice(self._source.name, state.network)
        if not self._askers:
            self.build()
        observations = self._spaces.observe(state, self._spaces.form.prepare(state))
        with self._named_in_errors():
            if self._source.is_own_code:
                pairs = zip(self._askers, observations, strict=True)
                actions: Any = [ask(observation, deterministic=True)[0] for ask, observation in pairs]
            elif isinstance(self._policies[0], Policy):
                actions = self._policies[0].decide(observations)
            else:
                actions = self._askers[0](observations, deterministic=True)[0]
            return self._spaces.checked_action(actions, (state.network.batch,))

    def build(self) -> None:
        """Create the policies, or unpack those of a copied environment."""
        with self._named_in_errors():
            self._policies: list[Predictor] = (
                unpack(self.packed, dict(enumerate(self._stand_ins)))
                if self.packed
                else [build_for(self._source, stand_in, 0) for stand_in in self._stand_ins]
            )
            self._askers = [asker(policy) for policy in self._policies]

    @contextmanager
    def _named_in_errors(self) -> Iterator[None]:
        """Re-raise any error as a `UserError` that names the rule."""
        try:
            yield
        except Exception as error:
            if was_interrupted(error):
                raise
            raise UserError(f"{self.decision.rule} {self._source.name!r}: {describe(error)}") from error

    def saved(self) -> bytes | None:
        """A user's policies as bytes, since they may have memory. None for built-in ones, which have none."""
        if not (self._source.is_own_code and self._askers):
            return self.packed
        try:
            return pack(self._policies, {id(stand_in): env for env, stand_in in enumerate(self._stand_ins)})
        except Exception as error:  # pickling can raise anything
            warnings.warn(
                f"{self.decision.rule} {self._source.name!r} cannot be copied ({error}), so the copy "
                "builds it anew, without what it has remembered.",
                stacklevel=2,
            )
            return None


def make_rules(decisions: Sequence[Decision], settings: Settings, state: State) -> list[Rule]:
    """The rules of the decisions that have something to do, each after those that its observation needs."""
    rules = []
    for decision in decisions:
        scenario = settings.spaces.scenario
        if not (
            decision.has_no_choice(scenario) or decision.is_idle(settings.rule_for(decision).name, scenario)
        ):
            rule, needs = Rule(decision, settings, state), TASKS[decision.task_name].form.needs
            rules += [*make_rules(() if rule.is_direct else needs, settings, state), rule]
    return rules
