"""What only a fresh process can measure: the wait for a first step, and peak memory."""

import json
import os
import subprocess
import sys
import tempfile
from typing import Any

from fdcf_gym.support.types import Record

# Each prints its result.
_START = """
import time
started = time.perf_counter()
import gymnasium as gym, fdcf_gym
env = gym.make("FDCellFree-v0")
env.reset(seed=0)
env.step(env.action_space.sample())
print(time.perf_counter() - started)
"""
_PEAK_MEMORY = """
import json, sys, gymnasium as gym, fdcf_gym
from fdcf_gym.support.machine import peak_memory_mb
env_id, settings, policy, spans = json.loads(sys.argv[1])
env = gym.make(env_id, **settings)
policy, observation, peaks = fdcf_gym.make_policy(policy, env), env.reset(seed=0)[0], []
for steps in spans:
    for _ in range(steps):
        observation, _, *ends, _ = env.step(policy.predict(observation)[0])
        if any(ends):
            observation = env.reset()[0]
    peaks.append(peak_memory_mb())
print(peaks)
"""


def _run(code: str, argument: object = None, **variables: str) -> Any:
    command = [sys.executable, "-c", code, json.dumps(argument)]
    return json.loads(
        subprocess.run(command, env=os.environ | variables, check=True, stdout=subprocess.PIPE).stdout
    )


def first_step_s(compiling: bool) -> float:
    if not compiling:
        return float(_run(_START))
    with tempfile.TemporaryDirectory() as empty:
        return float(_run(_START, NUMBA_CACHE_DIR=empty))


def peaks_mb(env_id: str, settings: Record, policy: str, spans: list[int]) -> list[float]:
    """A fresh process's peak memory so far, after each span of steps."""
    return list(_run(_PEAK_MEMORY, [env_id, settings, policy, spans]))
