"""Playing a policy through `env.step`. Every reported figure comes from here."""

import itertools
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from fdcf_gym.envs.settings import Settings
from fdcf_gym.envs.single import FDCellFreeEnv
from fdcf_gym.envs.watch import refusing_idle_reads
from fdcf_gym.jobs.generators import generators_put_back, has_torch_drawn, seed_generators
from fdcf_gym.jobs.job import stop_if_abandoned
from fdcf_gym.jobs.shards import Failure
from fdcf_gym.model.drop import Drop
from fdcf_gym.policies.source import Env, PolicySource, Predictor, asker
from fdcf_gym.policies.views import build_for
from fdcf_gym.support.errors import describe, was_interrupted
from fdcf_gym.support.types import Arrays
from fdcf_gym.tasks.form import GAINS_ONLY
from fdcf_gym.tasks.table import FULL_VIEW, lacks_view
from fdcf_gym.wrappers.audit import Audit
from fdcf_gym.wrappers.driver import Driver
from fdcf_gym.wrappers.effects import is_same_reward

OTHER_REWARD = "other_reward"  # a key of the scores: whether wrappers changed a drop's rewards
DROP_CHECKSUM = "drop_checksum"  # a key of the scores, where a user's function has a part in the drops
STEPPED_COPY = "stepped_copy"  # a key of the scores of long episodes: whether a copy played the drop ahead
DROP_FUNCTIONS = frozenset({"channels", "path_loss"})
_BUILDING = 1  # sets the draws of a policy's constructor apart from those of its first drop


@contextmanager
def _on_one_thread() -> Iterator[None]:
    """Runs on one thread, so that times compare and sums round alike."""
    torch = sys.modules.get("torch")
    with ExitStack() as undo:
        if torch:
            undo.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        undo.enter_context(threadpool_limits(1))  # last, since torch reads its count from OpenMP
        yield


def _checksum(drop: Drop) -> float:
    """A number that tells two drops apart. Not a hash, since another machine may round otherwise."""
    arrays = drop.beta, drop.beta_cci, drop.beta_ap, *(drop.channels or {}).values()
    nonzero = (np.asarray(array, complex)[np.asarray(array) != 0] for array in arrays)
    return sum(
        float(np.mean(np.log(np.abs(values)) + values.real / np.abs(values)))
        for values in nonzero
        if values.size
    )


def _play_drops(driver: Driver, policy: Predictor, seed: int) -> Arrays:
    """Plays one drop in each environment. Returns the unwrapped ones' scores, (batch, blocks, ...)."""
    ask, runners = asker(policy), driver.runners
    seeds = itertools.accumulate((runner.batch for runner in runners), initial=seed)
    audits = [Audit(runner, first) for runner, first in zip(runners, seeds, strict=False)]
    counted_s = sum(runner.rule_seconds for runner in runners)
    observation, state, starting, decision_s = driver.reset(seed), None, True, 0.0
    for audit in audits:
        audit.after_reset(is_first=True)
    per_drop: Arrays = {}
    if DROP_FUNCTIONS & runners[0].settings.scenario.functions.keys():
        per_drop[DROP_CHECKSUM] = np.array(
            [_checksum(drop) for runner in runners for drop in runner.network.drops]
        )
    block_stats: list[dict[str, float]] = []
    is_reward_changed = False
    while not all(audit.is_done for audit in audits):
        stop_if_abandoned()
        episode_start, started = np.full(driver.batch, starting), time.perf_counter()
        action, state = ask(observation, state=state, episode_start=episode_start, deterministic=True)
        decision_s += time.perf_counter() - started
        for audit in audits:
            audit.after_predict()
        ruled_s = sum(runner.rule_seconds for runner in runners)  # a step already runs the next block's rules
        observation, reward, starting = driver.step(action)
        needs_reset = starting and not driver.has_reset_itself()
        bare_rewards = [audit.after_step() for audit in audits]
        is_reward_changed |= not (driver.is_bare or is_same_reward(reward, bare_rewards))
        while len(block_stats) < len(audits[0].infos):  # a task in turns plays its block at the last step
            block_stats.append({"decision_ms": 1e3 * decision_s / driver.batch})
            block_stats[-1]["rules_ms"] = 1e3 * (ruled_s - counted_s) / driver.batch
            if isinstance(infeasible := getattr(policy, "infeasible", None), np.ndarray):
                block_stats[-1]["infeasible"] = bool(infeasible.any())
            decision_s, counted_s = 0.0, ruled_s
        if needs_reset and not all(audit.is_done for audit in audits):
            observation = driver.reset()
            for audit in audits:
                audit.after_reset(is_first=False)
    scores = {
        name: np.concatenate([np.stack([info[name] for info in audit.infos], 1) for audit in audits])
        for name in runners[0].form.world.scored
    }
    scores |= {
        name: np.tile([block[name] for block in block_stats], (driver.batch, 1)) for name in block_stats[0]
    }
    if not driver.is_bare:
        per_drop[OTHER_REWARD] = np.full(driver.batch, is_reward_changed)
    return scores | per_drop


def _play_in_isolation(driver: Driver, policy: Predictor, seed: int) -> Arrays:
    """`_play_drops`, with the global generators seeded by the drop, and with idle environments refused."""
    had_torch = "torch" in sys.modules
    seed_generators(seed)
    with refusing_idle_reads(driver.runners) as watch:
        scores = _play_drops(driver, policy, seed)
    if scores["reward"].shape[1] > 1:
        scores[STEPPED_COPY] = np.full(driver.batch, watch.has_stepped_played_drop)
    if not had_torch and has_torch_drawn():  # it was imported during the drop, too late to be seeded
        return _play_in_isolation(driver, policy, seed)
    return scores


def score_built(build: Callable[[int], tuple[Env, Predictor]], seeds: range) -> Arrays | Failure:
    """Plays the drops of `seeds` with the environment and the policy that `build(seed)` returns.

    Each score is (episodes, blocks), and `se` is (episodes, blocks, U). An error is returned as a `Failure`.
    """
    played, seed = [], seeds.start
    try:
        with generators_put_back():
            seed_generators(seeds.start, _BUILDING)
            env, policy = build(seeds.start % 2**32)
            driver = Driver(env)
            with _on_one_thread():
                for seed in seeds[:: driver.batch]:
                    played.append(_play_in_isolation(driver, policy, seed))
    except (Exception, SystemExit) as error:  # whatever one policy does, the others' results are kept
        if was_interrupted(error):
            raise
        return Failure(seed, describe(error))
    return {name: np.concatenate([scores[name] for scores in played])[: len(seeds)] for name in played[0]}


def in_own_view(settings: Settings, source: PolicySource) -> Settings:
    """The settings in the view that the policy needs, or in the full one if the scenario lacks that view."""
    if source.view is None or source.view == settings.task.view:
        return settings
    return settings.changed(
        view=FULL_VIEW if lacks_view(settings.task.name, source.view, settings.scenario) else source.view
    )


def knows_what(settings: Settings, source: PolicySource) -> str:
    """The channel knowledge that a policy uses, for the table's column "knows"."""
    if not settings.scenario.has_blocks:
        return GAINS_ONLY
    return source.knows or in_own_view(settings, source).task.form.knows


def build_bare(settings: Settings, source: PolicySource, seed: int) -> tuple[Env, Predictor]:
    env = FDCellFreeEnv(**in_own_view(settings, source).keywords())
    return env, build_for(source, env, seed)


def score(settings: Settings, source: PolicySource, seeds: range) -> Arrays | Failure:
    """Scores a policy on the unwrapped environment, in the view that the policy needs."""
    return score_built(partial(build_bare, settings, source), seeds)
