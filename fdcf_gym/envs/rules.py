"""A rule is a policy that an environment runs itself, for the choices that its task leaves out."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from fdcf_gym.model.pilots import heap_assignment
from fdcf_gym.policies.lookup import PILOT_TASKS, PolicySource, asker
from fdcf_gym.support.errors import UserError, describe, was_interrupted
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.spaces import Described, TaskSpaces

if TYPE_CHECKING:
    from fdcf_gym.envs.game import Game

_RANDOM_STREAM = {"pilot": 1, "power": 2}


class _View(Described):
    """A game as a rule sees it: an environment of the rule's own task, which it cannot step."""

    def __init__(self, game: "Game", spaces: TaskSpaces, env: int | None) -> None:
        self._game, self._spaces, self._env = game, spaces, env
        self.observation_space, self.action_space = spaces.observation_space(), spaces.action_space()
        self.unwrapped = self

    def knowledge(self) -> Arrays | list[Arrays]:
        trained = self.task not in PILOT_TASKS
        if self._env is not None:
            return self._game.known(self._env, trained)
        return [self._game.known(env, trained) for env in range(self._game.batch)]


class Rule:
    def __init__(self, game: "Game", task: str, source: PolicySource) -> None:
        self._game, self._source = game, source
        self._spaces = TaskSpaces(task, game.scenario, game.settings.episode_blocks)
        self._policies = self._build()

    @contextmanager
    def _named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if was_interrupted(error):
                raise
            raise UserError(f"{self._spaces.task}_rule {self._source.name!r}: {describe(error)}") from error

    def _build(self) -> list[Any]:
        # A user's policy need not take a batch, so each environment gets its own.
        envs = range(self._game.batch) if self._source.is_own_code else [None]
        with self._named_in_errors():
            return [asker(self._source.build(_View(self._game, self._spaces, env), 0)) for env in envs]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_policies": []}  # compiled solvers do not pickle

    def act(self) -> Array:
        if self._source.name == "random":
            return self._random()
        if self._source.name == "heap":  # the default need not go by way of an observation
            return np.array([heap_assignment(self._game.scenario, beta) for beta in self._game.network.beta])
        self._policies = self._policies or self._build()
        observations = self._game.observe(self._spaces)
        with self._named_in_errors():
            if self._source.is_own_code:
                pairs = zip(self._policies, observations, strict=True)
                actions = [ask(observation, deterministic=True)[0] for ask, observation in pairs]
            else:
                actions = self._policies[0](observations, deterministic=True)[0]
            return self._spaces.checked_action(actions, (self._game.batch,))

    def _random(self) -> Array:
        """Drawn from each drop's key, so that it follows the seed and disturbs no channel."""
        scenario, stream = self._game.scenario, _RANDOM_STREAM[self._spaces.task]
        rngs = [np.random.default_rng([drop.key, stream]) for drop in self._game.network.drops]
        if self._spaces.task == "pilot":
            return np.array([rng.integers(scenario.num_pilots, size=scenario.num_ues) for rng in rngs])
        return np.array([rng.uniform(-1, 1, scenario.num_ues) for rng in rngs])
