"""A rule is a policy that an environment runs itself, for a decision that its task leaves out."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from fdcf_gym.envs.settings import Settings
from fdcf_gym.policies.source import PolicySource, asker
from fdcf_gym.policies.views import build_for
from fdcf_gym.support.errors import UserError, describe, was_interrupted
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.decision import Decision
from fdcf_gym.tasks.episode import Episode
from fdcf_gym.tasks.spaces import Described, TaskSpaces


class _StandIn(Described):
    """An episode as a rule sees it: an environment of the rule's own task, which it cannot step."""

    stands_in = True

    def __init__(self, episode: Episode, spaces: TaskSpaces, settings: Settings, env: int | None) -> None:
        self.settings = settings
        self._episode, self._spaces, self._env = episode, spaces, env
        self.observation_space, self.action_space = spaces.observation_space(), spaces.action_space()
        self.unwrapped = self

    def knowledge(self) -> Arrays | list[Arrays]:
        if self._env is not None:
            return self._spaces.knowledge(self._episode, self._env)
        return [self._spaces.knowledge(self._episode, env) for env in range(self._episode.batch)]


class Rule:
    def __init__(
        self, decision: Decision, source: PolicySource, settings: Settings, episode: Episode
    ) -> None:
        self.decision, self._source, self._episode = decision, source, episode
        self._settings = settings
        self.seconds = 0.0  # spent so far in choosing, with what its observations took
        self._spaces = settings.spaces.for_task(decision.own_task)
        self._policies = self._build()

    def follow(self) -> None:
        if self.decision.each_block:
            self._episode.network.problem()  # the simulation's own work is not the rule's
        started = time.perf_counter()
        choice = self.choose()
        self.seconds += time.perf_counter() - started
        self.decision.apply(self._episode, choice)

    def choose(self) -> Array:
        direct = self.decision.direct_choice(self._source.name, self._episode)
        if direct is not None:
            return direct
        self._policies = self._policies or self._build()
        observations = self._spaces.observe(self._episode)
        with self._named_in_errors():
            if self._source.is_own_code:
                pairs = zip(self._policies, observations, strict=True)
                actions = [ask(observation, deterministic=True)[0] for ask, observation in pairs]
            else:
                actions = self._policies[0](observations, deterministic=True)[0]
            return self._spaces.checked_action(actions, (self._episode.batch,))

    def _build(self) -> list[Callable[..., tuple[Any, Any]]]:
        # A user's policy need not take a batch, so each environment gets its own.
        envs = range(self._episode.batch) if self._source.is_own_code else [None]
        stand_ins = (_StandIn(self._episode, self._spaces, self._settings, env) for env in envs)
        with self._named_in_errors():
            return [asker(build_for(self._source, stand_in, 0)) for stand_in in stand_ins]

    @contextmanager
    def _named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if was_interrupted(error):
                raise
            raise UserError(f"{self.decision.rule} {self._source.name!r}: {describe(error)}") from error

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_policies": []}  # compiled solvers do not pickle


def make_rules(decisions: Sequence[Decision], settings: Settings, episode: Episode) -> list[Rule]:
    return [
        Rule(decision, source, settings, episode)
        for decision in decisions
        if (source := settings.rules[decision.rule]).name != decision.idle_rule
        and not decision.is_moot(settings.scenario)
    ]
