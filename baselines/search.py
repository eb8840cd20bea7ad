"""The base of the `search` policies: local search, with each try scored in a private simulator."""

from abc import abstractmethod
from collections.abc import Iterable

import numpy as np

from fdcf_gym.envs.runner import Runner
from fdcf_gym.envs.settings import make_settings
from fdcf_gym.model.drop import Drops, drop_of_gains
from fdcf_gym.policies.access import from_each
from fdcf_gym.policies.base import Baseline
from fdcf_gym.policies.clusters import simulated_clusters
from fdcf_gym.policies.source import Env
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.powers import PLANNED_POWERS


def own_keys(seed: int | None, count: int) -> list[int]:
    """Random keys for `count` private fading draws, independent of the environment's.

    The stream is spawned, since an environment with the same seed takes the parent stream's first number.
    """
    return list(np.random.default_rng(seed or 0).spawn(1)[0].integers(2**63, size=count).tolist())


class Search(Baseline):
    """A local search over one decision, scored by the mean reward of simulated blocks.

    The simulation uses the environment's cluster and power rules, and the defaults for other decisions.
    """

    follows, is_slow = None, True
    task: str
    draws: int  # blocks of fading behind each score

    def __init__(self, env: Env, seed: int | None = None) -> None:
        super().__init__(env, seed)
        settings = from_each(env, "settings")[0]
        # Unlike `self.scenario`, the settings' scenario holds the user's objective function, if any.
        scenario = self.scenario if settings.spaces.scenario.has_traffic else settings.scenario
        rules = {"power_rule": settings.rule_for(PLANNED_POWERS), "episode_blocks": settings.episode_blocks}
        rules |= simulated_clusters(settings)
        self.draws = self.draws if scenario.has_blocks else 1  # the bound is a mean over the fading already
        self._runner = Runner(make_settings(self.task, scenario, **rules), self.draws)
        self._keys = own_keys(seed, self.draws)

    def __setstate__(self, state: dict[str, object]) -> None:
        super().__setstate__({"_runner" if name == "_game" else name: value for name, value in state.items()})

    @abstractmethod
    def _search(self, known: Arrays, fields: Arrays) -> Array:
        """The choice for one network. The private simulator has its gains, but independent fading."""

    def choose(self, fields: Arrays) -> Array:
        choices = []
        for env, known in enumerate(self._knowledge()):
            self._runner.simulator.place(Drops.of([drop_of_gains(key, known) for key in self._keys]))
            choices.append(self._search(known, {name: field[env] for name, field in fields.items()}))
        return np.array(choices)

    def _score(self, choice: Array) -> float:
        return float(self._runner.try_choice(np.tile(choice, (self.draws, 1)))["reward"].mean())

    def _climb(self, start: Array, order: Iterable[int], sweeps: int) -> Array:
        """Coordinate ascent: give each entry in turn its best value, for up to `sweeps` passes."""
        best, best_score, order = start, self._score(start), list(order)
        for _ in range(sweeps):
            before = best
            for entry in order:
                for value in np.delete(np.arange(self._runner.spaces.entries.choices), best[entry]):
                    tried = best.copy()
                    tried[entry] = value
                    if (score := self._score(tried)) > best_score:
                        best, best_score = tried, score
            if best is before:
                break
        return best
