"""The native batch as a Stable-Baselines3 `VecEnv`."""

import inspect
import traceback
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv, VecMonitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from fdcf_gym.envs.vector import FDCellFreeVectorEnv, find_autoreset_mode
from fdcf_gym.support.copies import OwnsArrays
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.info import info_of
from fdcf_gym.support.types import Array

_PER_ENV_METHODS = ("knowledge", "problem", "snapshot", "render")


class FDCellFreeVecEnv(OwnsArrays, VecEnv):
    """A batch of environments as a Stable-Baselines3 `VecEnv`, which one compiled call steps.

    After `seed(s)`, environment i equals a single one with seed s + i. As Stable-Baselines3 expects, an
    episode's last step resets, and its info holds `terminal_observation` and the `episode` totals. So it
    needs no `VecMonitor`, though it takes one.

    Args:
        num_envs: how many environments.
        task: as for `gym.make`.
        **settings: the keywords of `gym.make_vec`, but for `autoreset_mode`.

    Raises:
        ValueError: for a setting that is unknown or cannot work.

    Example:
        >>> model = PPO("MlpPolicy", FDCellFreeVecEnv(8, task="mode", view="compact"))
    """

    def __init__(self, num_envs: int = 1, task: str = "power", **settings: Any) -> None:
        if find_autoreset_mode(settings.pop("autoreset_mode", "SameStep")) is not AutoresetMode.SAME_STEP:
            raise UserError(
                "A Stable-Baselines3 VecEnv always resets in an episode's last step. Leave autoreset_mode "
                "out, or use gym.make_vec."
            )
        self.batch = batch = FDCellFreeVectorEnv(num_envs, task, **settings)
        super().__init__(batch.num_envs, batch.single_observation_space, batch.single_action_space)
        self.metadata["render_fps"] = batch.metadata["render_fps"]
        self._returns, self._length = np.zeros(self.num_envs), 0

    def reset(self) -> Array:
        options = {
            name: value for env_options in self._options for name, value in (env_options or {}).items()
        }
        observations, _ = self.batch.reset(seed=self._seeds, options=options)
        self._reset_seeds()
        self._reset_options()
        self._returns, self._length = np.zeros(self.num_envs), 0
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, info = self.batch.step(self._actions)
        info = {name: values for name, values in info.items() if not name.startswith("_")}
        infos = [info_of(info, env) for env in range(self.num_envs)]
        self._returns += rewards
        self._length += 1
        done = terminated | truncated
        for env, env_info in enumerate(infos):
            env_info["TimeLimit.truncated"] = bool(truncated[env] and not terminated[env])
            if done[env]:
                env_info["terminal_observation"] = observations[env]
                env_info["episode"] = {"r": self._returns.item(env), "l": self._length}
        if done.any():
            observations, _ = self.batch.reset()
            self._returns, self._length = np.zeros(self.num_envs), 0
        return observations, rewards.astype(np.float32), done, infos

    def close(self) -> None:
        self.batch.close()

    def get_images(self) -> Any:
        return self.env_method("render")

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name == "np_random_seed":
            return [self.batch.np_random_seed[env] for env in self._get_indices(indices)]
        shared = f"single_{attr_name}" if attr_name.endswith("_space") else attr_name
        return [getattr(self.batch, shared) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        raise UserError(f"Cannot set {attr_name!r}: a batch's settings are fixed. Make a new batch.")

    def env_method(
        self, method_name: str, *args: object, indices: VecEnvIndices = None, **kwargs: object
    ) -> list[Any]:
        if method_name not in (*_PER_ENV_METHODS, "split", "decode"):
            raise UserError(f"The native batch cannot call {method_name!r} on single environments.")
        result = getattr(self.batch, method_name)(*args, **kwargs)
        is_per_env = method_name in _PER_ENV_METHODS and result is not None  # a window gives no frames
        return [result[env] if is_per_env else result for env in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        # This class writes the episode totals itself, which is what Stable-Baselines3 asks of a Monitor.
        # VecMonitor asks only to warn of a second Monitor, and `evaluate_policy` warns if there is none.
        callers = (frame.f_code for frame, _ in traceback.walk_stack(inspect.currentframe()))
        monitored = wrapper_class.__name__ == "Monitor" and VecMonitor.__init__.__code__ not in callers
        return [monitored for _ in self._get_indices(indices)]
