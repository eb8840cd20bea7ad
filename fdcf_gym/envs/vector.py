"""The native batch behind `gym.make_vec`."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from fdcf_gym.envs.game import Game, Shell
from fdcf_gym.envs.settings import make_settings
from fdcf_gym.envs.viewer import RENDER_METADATA, Viewer
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.errors import UserError, checked_count
from fdcf_gym.support.machine import usable_cores
from fdcf_gym.support.types import Array, Arrays


class FDCellFreeVectorEnv(Shell, VectorEnv[Array, Array, Array]):
    """`num_envs` environments stepped by one compiled call, on `num_threads` threads (default: all cores).

    It takes the arguments of the single environment, and environment i equals a single one with
    seed + i. As is Gymnasium's default, the step after an episode's last one resets, and ignores its
    action. All episodes have one length, so they end together.
    """

    metadata = RENDER_METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        task: str = "power",
        *,
        scenario: Scenario | str | os.PathLike[str] | None = None,
        render_mode: str | None = None,
        engine: str = "compiled",
        num_threads: int | None = None,
        **settings: object,
    ) -> None:
        self.num_envs = checked_count("num_envs", num_envs, 1, 10**9)
        threads = (
            usable_cores() if num_threads is None else checked_count("num_threads", num_threads, 1, 1024)
        )
        self._viewer = Viewer(render_mode)
        self.game = Game(make_settings(task, scenario, **settings), self.num_envs, threads, engine)
        self._spaces, self.settings = self.game.spaces, self.game.settings
        self.render_mode = render_mode
        self.single_observation_space = self._spaces.observation_space()
        self.single_action_space = self._spaces.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._rngs = [np.random.default_rng() for _ in range(self.num_envs)]
        self._ended = False

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        if not np.all((options or {}).get("reset_mask", True)):
            raise UserError(
                "The native batch resets all its environments together. For a reset_mask, "
                "pass vectorization_mode='sync' to gym.make_vec."
            )
        seeded = False
        if seed is not None:
            seeds = range(seed, seed + self.num_envs) if isinstance(seed, int | np.integer) else seed
            if len(seeds) != self.num_envs:
                raise UserError(f"Give one seed, or {self.num_envs}; got {len(seeds)}.")
            for env, own in enumerate(seeds):
                if own is not None:
                    self._rngs[env], seeded = seeding.np_random(int(own))[0], True
        self._ended = False
        observations = self.game.reset(self._rngs, seeded)
        if self.render_mode == "human":
            self.render()
        return observations, {}

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        count = self.num_envs
        if self._ended:
            return self.reset()[0], np.zeros(count), np.zeros(count, bool), np.zeros(count, bool), {}
        step = self.game.step(self._spaces.checked_action(actions, (count,)))
        self._ended = step.terminated or step.truncated
        if self.render_mode == "human":
            self.render()
        info = step.info | {f"_{name}": np.ones(count, bool) for name in step.info}
        return (
            step.observation,
            step.reward,
            np.full(count, step.terminated),
            np.full(count, step.truncated),
            info,
        )

    def knowledge(self) -> list[Arrays]:
        """Each environment's `knowledge()`."""
        if not self._ended:  # else the coming action is ignored, but a policy will still be asked for one
            self.game.check_running("knowledge()")
        return [self.game.knowledge(env) for env in range(self.num_envs)]

    def snapshot(self) -> list[Arrays]:
        """Each environment's `snapshot()`."""
        return [self.game.episode.snapshot(env) for env in range(self.num_envs)]

    def render(self) -> Any:
        """A frame for each environment; the "human" window shows the first."""
        if self.render_mode == "rgb_array":
            return tuple(self._viewer.render(self.game.episode, env) for env in range(self.num_envs))
        return self._viewer.render(self.game.episode, 0)

    def close_extras(self, **kwargs: object) -> None:
        self._viewer.close()
