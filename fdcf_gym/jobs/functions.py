"""Checks, on sample blocks, that a user's functions answer alike: twice, on resuming, and on a worker."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from fdcf_gym.envs.runner import Runner
from fdcf_gym.envs.settings import Settings, make_settings
from fdcf_gym.jobs.generators import generators_put_back
from fdcf_gym.jobs.workers import Workers
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.files import Save

_SAMPLE_SEED = 4 * 10**11  # apart from the drops of training, validation and evaluation
_SAMPLE_BLOCKS = 4
_SAMPLE_DEADLINES = 3  # with traffic, so that the queues fill


def are_close(now: ArrayLike, stored: ArrayLike) -> bool:
    """Whether two results are equal, up to what another processor's rounding does to a solver."""
    first, second = np.asarray(now), np.asarray(stored)
    return first.shape == second.shape and bool(np.abs(first - second).max() <= 3e-4 * np.abs(second).max())


def changed_function(folder: Path, settings: Iterable[str]) -> UserError:
    return UserError(
        f"Cannot resume {folder}: blocks that were played before give other figures now, so "
        f"{' or '.join(settings)} has changed. Restore the function, or give another --out."
    )


def sample_rewards(settings: Settings, save: Save | None = None) -> list[float]:
    """The rewards of fixed blocks under fixed random actions. Empty if a user's function refuses one."""
    scenario, has_traffic = settings.scenario, settings.spaces.scenario.has_traffic
    scenario = scenario.unchecked(routes=None)  # which may be too short for this other task
    with warnings.catch_warnings(action="ignore"):  # the user has seen these warnings already
        quick = make_settings("schedule" if has_traffic else "power", scenario, power_rule="equal")
    runner, rng = Runner(quick), np.random.default_rng(_SAMPLE_SEED)
    try:
        runner.reset([rng])
        blocks = _SAMPLE_DEADLINES * scenario.deadline_blocks if has_traffic else _SAMPLE_BLOCKS
        return [runner.step(quick.spaces.entries.sample(rng, (1,))).reward.item() for _ in range(blocks)]
    except UserError:  # the function may still accept the blocks that the policies play
        return []


def is_same_sample(now: list[float], before: list[float]) -> bool:
    return now == before or are_close(now, before)


def two_answers(settings: Iterable[str]) -> UserError:
    return UserError(
        f"{' or '.join(settings)} gives two answers to one input, so the policies would not meet the same "
        "drops and rewards. Let the function keep no state, such as an iterator, and leave np.random's own "
        "functions out. Draw channels from the generator that they are given, as in rng.normal() or "
        "drops[rng.integers(len(drops))]; in another function, seed a generator from its input."
    )


@contextmanager
def refusing_two_answers(played: Iterable[Settings]) -> Iterator[None]:
    """Raise unless a user's functions give the same sample twice before the work, and again after it."""
    with generators_put_back():
        samples = [(settings, sample_rewards(settings)) for settings in played if settings.scenario.functions]
        _check_samples(samples)
    yield
    with generators_put_back():
        _check_samples(samples)


def _check_samples(samples: list[tuple[Settings, list[float]]]) -> None:
    for settings, before in samples:
        if not is_same_sample(sample_rewards(settings), before):
            raise two_answers(settings.scenario.functions)


def check_on_workers(settings: Settings, workers: Workers) -> None:
    """Raise if a user's function gives other rewards on a worker than in this process.

    A function travels with its module's current values, unless the module is installed or cannot be pickled.
    """
    if not settings.scenario.functions or workers == Workers():
        return
    here = sample_rewards(settings)
    jobs = {f"sample-{index}": partial(sample_rewards, settings) for index in range(workers.count)}
    samples = dict(workers.run(jobs, Path()))
    differs = not all(is_same_sample(there, here) for there in samples.values())
    if differs and is_same_sample(sample_rewards(settings), here):  # else the function is random
        raise UserError(
            f"{' or '.join(settings.scenario.functions)} gives other figures on a worker than here. Most "
            "likely it reads a value that was changed after its module was imported. Pass that value with "
            "functools.partial, or use one worker."
        )
