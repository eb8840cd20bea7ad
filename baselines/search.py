"""What the policies `search` share: trying one change at a time, in a simulation of their own."""

from abc import abstractmethod
from collections.abc import Iterable

import numpy as np

from fdcf_gym.envs.game import Game
from fdcf_gym.envs.settings import make_settings
from fdcf_gym.model.drop import Drops, drop_of_gains
from fdcf_gym.policies.access import from_each
from fdcf_gym.policies.base import Baseline
from fdcf_gym.policies.source import Env
from fdcf_gym.support.types import Array, Arrays


def own_keys(seed: int | None, count: int) -> list[int]:
    """Spawned, since an environment with the same seed takes that stream's first number for its key."""
    return list(np.random.default_rng(seed or 0).spawn(1)[0].integers(2**63, size=count).tolist())


class Search(Baseline):
    """Scores its tries with the environment's powers, and with the defaults of other later decisions."""

    task: str
    draws: int  # blocks of fading behind each score

    def __init__(self, env: Env, seed: int | None = None) -> None:
        super().__init__(env, seed)
        rules = {
            "power_rule": from_each(env, "settings")[0].planning_rule,
            "episode_blocks": self.spaces.episode_blocks,
        }
        self._game = Game(make_settings(self.task, self.scenario, **rules), self.draws)
        self._keys = own_keys(seed, self.draws)

    @abstractmethod
    def _search(self, known: Arrays, fields: Arrays) -> Array:
        """One network's choice. The game stands at a drop with its gains, and with other fading."""

    def choose(self, fields: Arrays) -> Array:
        choices = []
        for env, known in enumerate(self._knowledge()):
            self._game.episode.reset(Drops.of([drop_of_gains(key, known) for key in self._keys]))
            choices.append(self._search(known, {name: field[env] for name, field in fields.items()}))
        return np.array(choices)

    def _score(self, choice: Array) -> float:
        return float(self._game.try_action(np.tile(choice, (self.draws, 1)))["reward"].mean())

    def _climb(self, start: Array, order: Iterable[int], sweeps: int) -> Array:
        """Give each entry in turn its best value."""
        best, best_score, order = start, self._score(start), list(order)
        for _ in range(sweeps):
            before = best
            for entry in order:
                for value in np.delete(np.arange(self._game.spaces.entries.choices), best[entry]):
                    tried = best.copy()
                    tried[entry] = value
                    if (score := self._score(tried)) > best_score:
                        best, best_score = tried, score
            if best is before:
                break
        return best
