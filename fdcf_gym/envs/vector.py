"""The native batch behind `gym.make_vec`."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from fdcf_gym.envs.base import BaseEnv, warn_of_options
from fdcf_gym.envs.runner import Runner
from fdcf_gym.envs.settings import make_settings
from fdcf_gym.envs.viewer import RENDER_METADATA, Viewer
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.errors import UserError, checked_count
from fdcf_gym.support.machine import usable_cores
from fdcf_gym.support.types import Array, Arrays


def find_autoreset_mode(value: object) -> AutoresetMode:
    for mode in AutoresetMode:
        if value is mode or str(value).replace("_", "").lower() == mode.value.lower():
            return mode
    choices = ", ".join(mode.value for mode in AutoresetMode)
    raise UserError(f"Unknown autoreset_mode {value!r}. Give an AutoresetMode, or one of: {choices}.")


class FDCellFreeVectorEnv(BaseEnv, VectorEnv[Array, Array, Array]):
    """A batch of environments that one compiled call steps. `gym.make_vec` builds it.

    Environment i equals a single one with seed + i. All episodes have one length, so they end together.

    Args:
        num_envs: how many environments.
        task: as for the single environment, like `scenario`, `render_mode`, `engine` and the settings.
        num_threads: how many cores a step may use; by default, all.
        autoreset_mode: Gymnasium's. Under "NextStep", the step after an episode's last one resets and
            ignores its action. Under "SameStep", the last step itself resets. Under "Disabled", you do.

    Raises:
        ValueError: for a setting that cannot work, or a batch that would need over 8 GiB.

    Example:
        >>> envs = gym.make_vec("FDCellFree-v0", num_envs=4)
        >>> observations, _ = envs.reset(seed=0)
        >>> rewards = envs.step(envs.action_space.sample())[1]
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
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **settings: object,
    ) -> None:
        self.num_envs = checked_count("num_envs", num_envs, 1, 10**9)
        threads = (
            usable_cores() if num_threads is None else checked_count("num_threads", num_threads, 1, 1024)
        )
        self.autoreset_mode = find_autoreset_mode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self._viewer = Viewer(render_mode)
        self._adopt(Runner(make_settings(task, scenario, **settings), self.num_envs, threads, engine))
        self.render_mode = render_mode
        self.single_observation_space = self._spaces.observation_space()
        self.single_action_space = self._spaces.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        streams = [seeding.np_random() for _ in range(self.num_envs)]
        self._rngs, self._seeds = [rng for rng, _ in streams], [seed for _, seed in streams]
        self._ended = False

    @property
    def np_random_seed(self) -> tuple[int, ...]:  # type: ignore[override]
        """Each environment's seed, as in Gymnasium's own vector environments."""
        return tuple(self._seeds)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode in every environment.

        Args:
            seed: one number, to which environment i adds i; or one for each environment.
            options: may hold a `reset_mask`, which must be true for all.

        Returns:
            The observations (num_envs, size), and an empty dict.

        Raises:
            ValueError: for the wrong number of seeds, or a mask that leaves an environment out.
        """
        if not np.all((options or {}).get("reset_mask", True)):
            raise UserError(
                "The native batch resets all its environments together. For a reset_mask, "
                "pass vectorization_mode='sync' to gym.make_vec."
            )
        warn_of_options(name for name in options or () if name != "reset_mask")
        seeded = False
        if seed is not None:
            seeds = range(seed, seed + self.num_envs) if isinstance(seed, int | np.integer) else seed
            if len(seeds) != self.num_envs:
                raise UserError(f"Give one seed, or {self.num_envs}; got {len(seeds)}.")
            for env, env_seed in enumerate(seeds):
                if env_seed is not None:
                    (self._rngs[env], self._seeds[env]), seeded = seeding.np_random(int(env_seed)), True
        if seeded:
            super().reset(seed=self._seeds[0])  # for wrappers that draw from `np_random`
        self._ended = False
        self.runner.reset(self._rngs, seeded)
        if self.render_mode == "human":
            self.render()
        return self.runner.observe(), {}

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Step every environment, as the single one's `step` does.

        Args:
            actions: one for each environment, along the first axis.

        Returns:
            `(observations, rewards, terminated, truncated, info)`, whose arrays lead with that axis.

        Raises:
            ValueError: for actions of the wrong shape, with NaN, or with a whole number out of range.
        """
        count = self.num_envs
        if self._ended:
            if self.autoreset_mode is AutoresetMode.DISABLED:
                raise ResetNeeded("The episodes have ended, and autoreset is disabled: call reset().")
            return self.reset()[0], np.zeros(count), np.zeros(count, bool), np.zeros(count, bool), {}
        step = self.runner.step(self._spaces.checked_action(actions, (count,)))
        self._ended = step.terminated or step.truncated
        if self.render_mode == "human":
            self.render()
        observations, info = self.runner.observe(), self._with_masks(step.info)
        if self._ended and self.autoreset_mode is AutoresetMode.SAME_STEP:
            info = self._with_masks({"final_obs": np.fromiter(observations, object), "final_info": info})
            observations = self.reset()[0]
        return (
            observations,
            step.reward,
            np.full(count, step.terminated),
            np.full(count, step.truncated),
            info,
        )

    def _with_masks(self, info: dict[str, Any]) -> dict[str, Any]:
        """`info` with Gymnasium's `_key` masks, which say that every environment has every key."""
        return info | {f"_{name}": np.ones(self.num_envs, bool) for name in info}

    def knowledge(self) -> list[Arrays]:
        """Each environment's `knowledge()`."""
        if not self._ended:  # else the coming action is ignored, but a policy will still be asked for one
            self.runner.check_running("knowledge()")
        return [self._spaces.knowledge(self.runner.state, env) for env in range(self.num_envs)]

    def problem(self) -> Any:
        """Each environment's `problem()`, as one problem whose arrays lead with the batch's axis."""
        if not self._ended:
            self.runner.check_running("problem()")
        return self._spaces.coming_problem(self.runner.state, self.scenario)

    def snapshot(self) -> list[Arrays]:
        """Each environment's `snapshot()`."""
        return [self._spaces.form.snapshot(self.runner.state, env) for env in range(self.num_envs)]

    def render(self) -> Any:
        """A frame for each environment; the "human" window shows the first."""
        if self.render_mode == "rgb_array":
            return tuple(self._viewer.render(self.runner.state, env) for env in range(self.num_envs))
        return self._viewer.render(self.runner.state, 0)

    def close_extras(self, **kwargs: object) -> None:
        # Gymnasium 1.1 closes a batch when it is collected, even one whose arguments were refused.
        if "_viewer" in vars(self):
            self._viewer.close()
