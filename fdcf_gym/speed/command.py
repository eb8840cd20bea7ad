"""`fdcf speed`: times as ratios within one run, so that they carry over between machines."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from statistics import median
from typing import Any

import gymnasium as gym
import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from fdcf_gym.benchmark.scoring import score
from fdcf_gym.benchmark.tables import markdown_table
from fdcf_gym.envs.settings import make_settings
from fdcf_gym.jobs.parts import evaluation_seeds, without_failures
from fdcf_gym.policies.lookup import find_policy
from fdcf_gym.support.machine import machine
from fdcf_gym.support.types import Array
from fdcf_gym.tasks.table import TASKS

_ID = TASKS["power"].env_id
_BATCH = 64
_LARGE = {"num_aps": 640, "num_dl": 100, "num_ul": 100}
Line = tuple[str, str, str]  # what, measured, target

# These run in fresh processes. Each prints its result.
_START = f"""
import time
started = time.perf_counter()
import gymnasium as gym, fdcf_gym
env = gym.make("{_ID}")
env.reset(seed=0)
env.step(env.action_space.sample())
print(time.perf_counter() - started)
"""
_PEAK_MEMORY = f"""
import json, sys, gymnasium as gym
from fdcf_gym.support.machine import peak_memory_mb
settings, spans = json.loads(sys.argv[1])
env = gym.make("{_ID}", **settings)
env.reset(seed=0)
action, peaks = env.action_space.sample(), []
for steps in spans:
    for _ in range(steps):
        if env.step(action)[3]:
            env.reset()
    peaks.append(peak_memory_mb())
print(peaks)
"""


def _fresh_process(code: str, argument: object = None, **variables: str) -> Any:
    command = [sys.executable, "-c", code, json.dumps(argument)]
    return json.loads(
        subprocess.run(command, env=os.environ | variables, check=True, stdout=subprocess.PIPE).stdout
    )


def _yardstick() -> Callable[[], int]:
    rng = np.random.default_rng(0)
    left, right = (rng.standard_normal((rows, 256)).view(complex) for rows in (10, 128))

    def run() -> int:
        for _ in range(100):
            rng.standard_normal(9216)
            left @ right
        return 100

    return run


def _episodes(
    env: gym.Env[Array, Array] | gym.vector.VectorEnv[Array, Array, Array], count: int
) -> Callable[[], int]:
    """Plays whole episodes, with their resets, and counts the environment steps."""
    env.reset(seed=0)
    action = env.action_space.sample()

    def run() -> int:
        steps = 0
        for _ in range(count):
            env.reset()
            ended = False
            while not ended:
                ended = bool(np.any(env.step(action)[3]))
                steps += 1
        return steps * int(getattr(env, "num_envs", 1))

    return run


def _seconds_each(run: Callable[[], int]) -> float:
    started = time.perf_counter()
    count = run()
    return (time.perf_counter() - started) / count


def _steps(quick: bool) -> Iterator[Line]:
    subjects = {
        "one environment, through `gym.make`": (_episodes(gym.make(_ID), 8), "2"),
        f"{_BATCH} environments, all cores": (_episodes(gym.make_vec(_ID, _BATCH), 1), "0.8"),
        f"{_BATCH} environments, one thread": (_episodes(gym.make_vec(_ID, _BATCH, num_threads=1), 1), ""),
        "one environment, readable model": (_episodes(gym.make(_ID, engine="reference"), 1), ""),
    }
    yardstick, yardsticks_s = _yardstick(), []
    ratios: dict[str, list[float]] = {name: [] for name in subjects}
    with threadpool_limits(1):
        for _ in range(3 if quick else 41):  # in turns, so that a slow spell hits both sides of a ratio
            for name, (run, _) in subjects.items():
                yardsticks_s.append(_seconds_each(yardstick))
                ratios[name].append(_seconds_each(run) / yardsticks_s[-1])
    yield "the yardstick", f"{1e3 * median(yardsticks_s):.3f} ms", ""
    for name, (_, target) in subjects.items():
        yield name, f"{median(ratios[name]):.2f} yardsticks a step", target and f"at most {target}"


def _solvers(quick: bool) -> Iterator[Line]:
    settings, seeds = make_settings(episode_blocks=1), evaluation_seeds(0, 3 if quick else 100)
    scores = {
        name: score(settings, find_policy(name, settings.spaces), seeds) for name in ("zf-ia", "newton")
    }
    slow, fast = (
        {key: each.mean() for key, each in got.items()} for got in without_failures(scores).values()
    )
    yield "`zf-ia`", f"{slow['decision_ms']:.0f} ms a block", "about 500 or less"
    yield "`newton`", f"{slow['decision_ms'] / fast['decision_ms']:.0f} times faster", "at least 400"
    lead = f"{fast['reward'] - slow['reward']:+.2f} on {len(seeds)} drops"
    yield "`newton`'s reward minus `zf-ia`'s", lead, "at least 0"


def _start(quick: bool) -> Iterator[Line]:
    cached_s = median(_fresh_process(_START) for _ in range(1 if quick else 5))
    yield "import, `gym.make` and a first step", f"{cached_s:.2f} s", "under 2"
    if not quick:
        with tempfile.TemporaryDirectory() as empty:
            yield "the same, compiling", f"{_fresh_process(_START, NUMBA_CACHE_DIR=empty):.0f} s", "under 30"


def _scale(quick: bool) -> Iterator[Line]:
    (peak_mb,) = _fresh_process(_PEAK_MEMORY, [_LARGE, [20]])
    yield "640 APs, K = L = 100: peak memory", f"{peak_mb:.0f} MB", "under 1,000"
    large, small = _episodes(gym.make(_ID, **_LARGE), 1), _episodes(gym.make(_ID), 8)  # type: ignore[arg-type]
    ratio = median(_seconds_each(large) / _seconds_each(small) for _ in range(1 if quick else 5))
    yield "640 APs, K = L = 100: a step", f"{ratio:.0f} default steps", "at most 1,000, as its products grow"


def _long_run(quick: bool) -> Iterator[Line]:
    steps = 5000 if quick else 1_000_000
    warm_mb, last_mb = _fresh_process(_PEAK_MEMORY, [{}, [steps // 100, steps]])
    yield f"{steps:,} steps: growth of peak memory", f"{last_mb - warm_mb:.1f} MB", "none"


def speed(quick: bool) -> str:
    lines: list[Line] = []
    for stage in (bar := tqdm((_steps, _solvers, _start, _scale, _long_run), unit=" stages")):
        bar.set_description(stage.__name__.replace("_", " ").strip())
        lines += stage(quick)
    return f"On {machine()}:\n\n{markdown_table(('what', 'measured', 'target'), lines, 3)}"
