"""Scoring a stack of searches stage by stage, with each drop's pilots and modes searched for only once."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fdcf_gym.benchmark.scoring import score
from fdcf_gym.envs.settings import Settings
from fdcf_gym.jobs.shards import Failure
from fdcf_gym.policies.source import Env, PolicySource
from fdcf_gym.support.types import Array, Arrays


class _Remembering:
    def __init__(self, source: PolicySource, actions: dict[bytes, Array], env: Env, seed: int | None) -> None:
        self._policy, self._actions = source.build(env, seed), actions

    def predict(
        self,
        observation: Array,
        state: object = None,
        episode_start: object = None,
        deterministic: bool = False,
    ) -> tuple[Array, object]:
        if (key := observation.tobytes()) not in self._actions:
            self._actions[key] = self._policy.predict(observation, deterministic=deterministic)[0]
        return self._actions[key].copy(), state


def score_chain(stages: Sequence[tuple[Settings, PolicySource]], seeds: range) -> Arrays | Failure:
    """`score`'s arrays, with the stages as their second axis. Each stage adds a rule to the one before."""
    memory: dict[tuple[str, str], dict[bytes, Array]] = {}
    results: list[Arrays] = []
    for settings, source in stages:
        rules = {
            name: replace(rule, build=partial(_Remembering, rule, memory.setdefault((name, rule.name), {})))
            for name, rule in settings.rules.items()
            if name in ("pilot_rule", "mode_rule")
        }
        scores = score(settings.changed(**rules), source, seeds)
        if isinstance(scores, Failure):
            return scores
        if results:  # a system would have to find the choices that this stage was handed
            scores["rules_ms"] = scores["rules_ms"] + results[-1]["rules_ms"]
        results.append(scores)
    return {name: np.stack([scores[name] for scores in results], 1) for name in results[0]}
