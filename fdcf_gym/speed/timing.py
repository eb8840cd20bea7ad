"""Times as ratios within one run, so that they carry over between machines. It uses public names alone."""

import time
from collections.abc import Callable, Mapping
from statistics import median
from typing import Any

import gymnasium as gym
import numpy as np
from threadpoolctl import ThreadpoolController

from fdcf_gym import make_policy, parallel_env

Subject = Callable[[], int]  # does some work, and counts the steps or decisions in it


def yardstick() -> Subject:
    rng, blas = np.random.default_rng(0), ThreadpoolController()
    left, right = (rng.standard_normal((rows, 256)).view(complex) for rows in (10, 128))

    def run() -> int:
        with blas.limit(limits=1):
            for _ in range(100):
                rng.standard_normal(9216)
                left @ right
        return 100

    return run


def steps(env_id: str, episodes: int, batch: int | None = None, **settings: Any) -> Subject:
    """Whole episodes of one random action, with their resets."""
    env = gym.make_vec(env_id, batch, **settings) if batch else gym.make(env_id, **settings)
    env.action_space.seed(0)
    action = env.action_space.sample()
    env.reset(seed=0)

    def run() -> int:
        count = 0
        for _ in range(episodes):
            env.reset()
            ended: Any = False
            while not ended:
                _, _, terminated, truncated, _ = env.step(action)
                ended = terminated | truncated
                ended, count = ended[0] if batch else ended, count + 1
        return count * (batch or 1)

    return run


def repeats(env_id: str, times: int, reset: bool = True, step: bool = True, **settings: Any) -> Subject:
    """A reset, a step or both, `times` over on one thread."""
    env, blas = gym.make(env_id, **settings), ThreadpoolController()
    action = np.ones(env.action_space.shape or ())
    env.reset(seed=0)

    def run() -> int:
        with blas.limit(limits=1):
            for _ in range(times):
                if reset:
                    env.reset()
                if step:
                    env.step(action)
        return times

    return run


def team_steps(task: str, episodes: int) -> Subject:
    """Whole episodes of a parallel environment with own rewards. It needs the extra `multiagent`."""
    env = parallel_env(task=task, reward="own")
    for seed, agent in enumerate(env.possible_agents):
        env.action_space(agent).seed(seed)
    actions = {agent: env.action_space(agent).sample() for agent in env.possible_agents}

    def run() -> int:
        count = 0
        for seed in range(episodes):
            env.reset(seed=seed)
            while env.agents:
                env.step(actions)
                count += 1
        return count

    return run


def decisions(name: str, env_id: str, drops: int, times: int = 1, **settings: Any) -> Subject:
    """`predict` on one observation at a time, each of another drop, `times` over."""
    env = gym.make(env_id, **settings)
    policy, observations = make_policy(name, env), [env.reset(seed=seed)[0] for seed in range(drops)]

    def run() -> int:
        for observation in observations * times:
            policy.predict(observation, deterministic=True)
        return drops * times

    return run


def seconds_each(run: Subject) -> float:
    started = time.perf_counter()
    count = run()
    return (time.perf_counter() - started) / count


def in_yardsticks(subjects: Mapping[str, Subject], rounds: int) -> tuple[float, dict[str, float]]:
    """The yardstick's seconds, and each subject's median time as a multiple of them."""
    unit, units_s = yardstick(), []
    ratios: dict[str, list[float]] = {name: [] for name in subjects}
    for run in subjects.values():
        run()  # compiles
    for _ in range(rounds):  # in turns, so that a slow spell hits both sides of a ratio
        for name, run in subjects.items():
            units_s.append(seconds_each(unit))
            ratios[name].append(seconds_each(run) / units_s[-1])
    return median(units_s), {name: median(values) for name, values in ratios.items()}
