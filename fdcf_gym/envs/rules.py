"""A rule is a policy that an environment runs itself, for a decision that its task leaves out."""

import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from fdcf_gym.envs.settings import Settings
from fdcf_gym.policies.source import PolicySource, Predictor, asker
from fdcf_gym.policies.views import build_for
from fdcf_gym.support.copies import pack, unpack
from fdcf_gym.support.errors import UserError, describe, was_interrupted
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.decision import Decision
from fdcf_gym.tasks.episode import Episode
from fdcf_gym.tasks.spaces import Described, TaskSpaces


class _StandIn(Described):
    """An episode as a rule sees it: an environment of the rule's own task, which it cannot step."""

    stands_in = True

    def __init__(self, episode: Episode, spaces: TaskSpaces, settings: Settings, env: int | None) -> None:
        self.settings, self.threads = settings, episode.network.threads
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
        # A user's policy need not take a batch, so each environment gets its own.
        envs = range(episode.batch) if source.is_own_code else [None]
        self._stand_ins = [_StandIn(episode, self._spaces, settings, env) for env in envs]
        self._packed: bytes | None = None  # in a copy, the user's policies until they are needed
        self._build()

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
        if not self._askers:
            self._build()
        observations = self._spaces.observe(self._episode)
        with self._named_in_errors():
            if self._source.is_own_code:
                pairs = zip(self._askers, observations, strict=True)
                actions = [ask(observation, deterministic=True)[0] for ask, observation in pairs]
            else:
                actions = self._askers[0](observations, deterministic=True)[0]
            return self._spaces.checked_action(actions, (self._episode.batch,))

    def _build(self) -> None:
        with self._named_in_errors():
            self._policies: list[Predictor] = (
                unpack(self._packed, dict(enumerate(self._stand_ins)))
                if self._packed
                else [build_for(self._source, stand_in, 0) for stand_in in self._stand_ins]
            )
            self._askers = [asker(policy) for policy in self._policies]

    @contextmanager
    def _named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if was_interrupted(error):
                raise
            raise UserError(f"{self.decision.rule} {self._source.name!r}: {describe(error)}") from error

    def __getstate__(self) -> dict[str, object]:
        """The package's own policies remember nothing, so a copy builds them anew. A user's may."""
        packed = self._packed
        if self._source.is_own_code and self._askers:
            try:
                packed = pack(self._policies, {id(each): env for env, each in enumerate(self._stand_ins)})
            except Exception as error:  # pickling can raise anything
                packed = None
                warnings.warn(
                    f"{self.decision.rule} {self._source.name!r} cannot be copied ({error}), so the copy "
                    "builds it anew, without what it has remembered.",
                    stacklevel=2,
                )
        return vars(self) | {"_policies": [], "_askers": [], "_packed": packed}


def make_rules(decisions: Sequence[Decision], settings: Settings, episode: Episode) -> list[Rule]:
    return [
        Rule(decision, source, settings, episode)
        for decision in decisions
        if (source := settings.rules[decision.rule]).name != decision.idle_rule
        and not decision.is_moot(settings.scenario)
    ]
