"""Playing a policy through `env.step`. Every reported figure comes from here."""

import sys
import time
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from fdcf_gym.envs.settings import Settings
from fdcf_gym.envs.single import FDCellFreeEnv
from fdcf_gym.jobs.parts import Failure
from fdcf_gym.policies.source import PolicySource, Predictor, asker
from fdcf_gym.support.errors import describe, was_interrupted
from fdcf_gym.support.types import Arrays


def _blocks(env: FDCellFreeEnv, policy: Predictor, seed: int) -> Iterator[dict[str, ArrayLike]]:
    ask = asker(policy)
    counted_s = env.rule_seconds()
    observation, _ = env.reset(seed=seed)
    state, starting, ended, decision_s = None, True, False, 0.0
    while not ended:
        episode_start, started = np.array([starting]), time.perf_counter()
        action, state = ask(observation, state=state, episode_start=episode_start, deterministic=True)
        decision_s += time.perf_counter() - started
        ruled_s = env.rule_seconds()  # before the step, which already runs the next block's rules
        observation, _, terminated, truncated, info = env.step(action)
        starting, ended = False, terminated or truncated
        if "se" in info:  # the sequential task plays its block at the last step
            block = {
                "reward": info["reward"],
                "se": info["se"],
                "outage": info["outage"],
                "consumed_w": info["consumed_w"],
                "decision_ms": 1e3 * decision_s,
                "rules_ms": 1e3 * (ruled_s - counted_s),
            }
            if isinstance(infeasible := getattr(policy, "infeasible", None), np.ndarray):
                block["infeasible"] = infeasible.any()
            decision_s, counted_s = 0.0, ruled_s
            yield block


def score(settings: Settings, source: PolicySource, seeds: range) -> Arrays | Failure:
    """Arrays of shape (episodes, blocks), and `se` of shape (episodes, blocks, U)."""
    env, episodes = FDCellFreeEnv(**settings.keywords()), []
    try:
        policy = source.build(env, seeds.start % 2**32)
        # One thread each, so that decision times compare and sums round alike on every worker.
        if "torch" in sys.modules:
            sys.modules["torch"].set_num_threads(1)
        with threadpool_limits(1):
            for seed in seeds:
                episodes.append(list(_blocks(env, policy, seed)))
    except (Exception, SystemExit) as error:  # whatever one policy does, the others' results are kept
        if was_interrupted(error):
            raise
        return Failure(seeds[len(episodes)], describe(error))
    return {
        name: np.array([[block[name] for block in blocks] for blocks in episodes]) for name in episodes[0][0]
    }
