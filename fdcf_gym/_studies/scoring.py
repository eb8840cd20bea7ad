"""Playing a policy through `env.step`. Every reported figure comes from here."""

import inspect
import sys
import time
import traceback
from collections.abc import Iterator
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from fdcf_gym._errors import UserError, was_interrupted
from fdcf_gym._policies import PolicySource
from fdcf_gym._settings import Settings
from fdcf_gym._studies.parts import Failure
from fdcf_gym._types import Arrays
from fdcf_gym.envs.single import FDCellFreeEnv


def _blocks(env: FDCellFreeEnv, policy: Any, seed: int) -> Iterator[dict[str, Any]]:
    accepted = inspect.signature(policy.predict).parameters
    takes_all = any(parameter.kind is parameter.VAR_KEYWORD for parameter in accepted.values())
    observation, _ = env.reset(seed=seed)
    state, starting, ended, decision_s = None, True, False, 0.0
    while not ended:
        offered = {"state": state, "episode_start": np.array([starting]), "deterministic": True}
        keywords = {name: value for name, value in offered.items() if takes_all or name in accepted}
        started = time.perf_counter()
        answer = policy.predict(observation, **keywords)
        decision_s += time.perf_counter() - started
        if not (isinstance(answer, tuple) and len(answer) == 2):
            raise UserError(f"predict() must return (action, state), not {type(answer).__name__}.")
        observation, reward, terminated, truncated, info = env.step(answer[0])
        state, starting, ended = answer[1], False, terminated or truncated
        if "se" in info:  # the sequential task plays its block at the last step
            block = {
                "reward": reward,
                "se": info["se"],
                "outage": info["outage"],
                "decision_ms": 1e3 * decision_s,
            }
            if isinstance(getattr(policy, "infeasible", None), np.ndarray):
                block["infeasible"] = policy.infeasible.any()
            decision_s = 0.0
            yield block


def _describe(error: BaseException) -> str:
    if isinstance(error, UserError):
        return str(error)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({frame.filename}, line {frame.lineno})"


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
        return Failure(seeds[len(episodes)], _describe(error))
    return {
        name: np.array([[block[name] for block in blocks] for blocks in episodes]) for name in episodes[0][0]
    }
