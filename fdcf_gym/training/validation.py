"""The learning curve: the agent's deterministic actions scored on fixed drops, beside the quick baselines."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from fdcf_gym.benchmark.scoring import score_built
from fdcf_gym.envs.settings import Settings
from fdcf_gym.envs.vector import FDCellFreeVectorEnv
from fdcf_gym.jobs.shards import validation_seeds, without_failures
from fdcf_gym.policies.catalogue import baselines_for
from fdcf_gym.policies.lookup import find_policy
from fdcf_gym.policies.source import Env, PolicySource, Predictor
from fdcf_gym.policies.views import build_for
from fdcf_gym.support.files import csv_bytes

DROPS = 64
_BATCH = 8
_MAX_BLOCKS = 16


def _build(settings: Settings, source: PolicySource, seed: int) -> tuple[Env, Predictor]:
    envs = FDCellFreeVectorEnv(_BATCH, num_threads=1, **settings.keywords())
    return envs, build_for(source, envs, seed)


class Point(NamedTuple):
    steps: float
    reward: float
    outage: float


class Validation:
    def __init__(
        self,
        settings: Settings,
        build_agent: Callable[[Env, int | None], Predictor],
        points: list[list[float]],
    ) -> None:
        self.points = [Point(*point) for point in points]
        needs_episode = settings.spaces.world.discount or settings.task.looks_ahead
        scenario = settings.spaces.scenario
        max_blocks = 5 * scenario.deadline_blocks if scenario.has_traffic else _MAX_BLOCKS
        blocks = min(settings.episode_blocks, max_blocks) if needs_episode else 1
        self._settings = settings.changed(episode_blocks=blocks)
        self._agent = PolicySource(
            "the agent", build_agent, view=settings.task.view, follows=(scenario.objective,)
        )
        self.baselines = {
            name: self._score(find_policy(name, settings.spaces))["reward"]
            for name, baseline in baselines_for(settings.task.name).items()
            if baseline.on_learning_curve and not baseline.why_unsupported(settings.scenario)
        }

    def _score(self, source: PolicySource) -> dict[str, float]:
        build = partial(_build, self._settings.changed(view=source.view), source)
        (scores,) = without_failures({source.name: score_built(build, validation_seeds(DROPS))}).values()
        return {name: float(scores[name].mean()) for name in ("reward", "outage")}

    def add_point(self, steps: int) -> dict[str, float]:
        figures = self._score(self._agent)
        self.points.append(Point(steps, **figures))
        return figures | self.baselines

    def csv(self) -> bytes:
        rows = ([int(steps), *figures, *self.baselines.values()] for steps, *figures in self.points)
        return csv_bytes((*Point._fields, *self.baselines), rows)
