"""Playing a policy through `env.step`. Every reported figure comes from here."""

import random
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from fdcf_gym.envs.rig import Driver
from fdcf_gym.envs.settings import Settings
from fdcf_gym.envs.single import FDCellFreeEnv
from fdcf_gym.jobs.job import stop_if_abandoned
from fdcf_gym.jobs.parts import Failure
from fdcf_gym.policies.source import Env, PolicySource, Predictor, asker
from fdcf_gym.support.errors import UserError, describe, was_interrupted
from fdcf_gym.support.types import Arrays


@contextmanager
def _undisturbing() -> Iterator[None]:
    """Keeps the caller's random streams. One thread, so that times compare and sums round alike."""
    torch, states = sys.modules.get("torch"), (random.getstate(), np.random.get_state())  # noqa: NPY002
    with ExitStack() as undo, threadpool_limits(1):
        undo.callback(random.setstate, states[0])
        undo.callback(np.random.set_state, states[1])
        if torch:
            undo.enter_context(torch.random.fork_rng(devices=[]))
            undo.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        yield


def _play_drops(driver: Driver, policy: Predictor, seed: int) -> Arrays:
    """One drop in each environment. The figures are the bare environments', (batch, blocks, ...)."""
    ask, games, lead = asker(policy), driver.games, driver.games[0].spaces.task.lead
    blocks = games[0].episode.blocks if lead.each_block else 1
    counted_s = sum(game.rule_seconds for game in games)
    observation, state, starting, decision_s = driver.reset(seed), None, True, 0.0
    own: list[dict[str, float]] = []
    while len(own) < blocks:
        stop_if_abandoned()
        episode_start, started = np.full(driver.batch, starting), time.perf_counter()
        action, state = ask(observation, state=state, episode_start=episode_start, deterministic=True)
        decision_s += time.perf_counter() - started
        ruled_s = sum(game.rule_seconds for game in games)  # a step already runs the next block's rules
        observation, starting = driver.step(action)
        while len(own) < len(games[0].log or ()):  # the sequential task plays its block at the last step
            own.append({"decision_ms": 1e3 * decision_s / driver.batch})
            own[-1]["rules_ms"] = 1e3 * (ruled_s - counted_s) / driver.batch
            if isinstance(infeasible := getattr(policy, "infeasible", None), np.ndarray):
                own[-1]["infeasible"] = bool(infeasible.any())
            decision_s, counted_s = 0.0, ruled_s
        if starting and len(own) < blocks:
            if not lead.blockwise:
                raise UserError(
                    "A wrapper ends episodes early, so whole drops cannot be scored. Leave it out."
                )
            observation = driver.go_on(observation)
    scores = {
        name: np.concatenate(
            [np.stack([info[name] for info in (game.log or [])[:blocks]], 1) for game in games]
        )
        for name in ("reward", "se", "outage", "consumed_w")
    }
    return scores | {
        name: np.tile([block[name] for block in own[:blocks]], (driver.batch, 1)) for name in own[0]
    }


def score_built(build: Callable[[int], tuple[Env, Predictor]], seeds: range) -> Arrays | Failure:
    """`build(seed)` gives an environment and its policy. Arrays are (episodes, blocks), and `se` also (U)."""
    played, seed = [], seeds.start
    try:
        env, policy = build(seeds.start % 2**32)
        driver = Driver(env)
        with _undisturbing():
            for seed in seeds[:: driver.batch]:
                played.append(_play_drops(driver, policy, seed))
    except (Exception, SystemExit) as error:  # whatever one policy does, the others' results are kept
        if was_interrupted(error):
            raise
        return Failure(seed, describe(error))
    return {name: np.concatenate([each[name] for each in played])[: len(seeds)] for name in played[0]}


def in_own_view(settings: Settings, source: PolicySource) -> Settings:
    return settings if source.view in (None, settings.task.view) else settings.changed(view=source.view)


def knows_what(settings: Settings, source: PolicySource) -> str:
    return source.knows or in_own_view(settings, source).task.lead.knows


def build_bare(settings: Settings, source: PolicySource, seed: int) -> tuple[Env, Predictor]:
    env = FDCellFreeEnv(**in_own_view(settings, source).keywords())
    return env, source.build(env, seed)


def score(settings: Settings, source: PolicySource, seeds: range) -> Arrays | Failure:
    """On the bare environment, in the view that the policy needs."""
    return score_built(partial(build_bare, settings, source), seeds)
