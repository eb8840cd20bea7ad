"""What a user's wrappers change, as found by playing a copy of them."""

import contextlib
import copy
import math
import warnings
from functools import partial
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from gymnasium.wrappers.utils import rescale_box

from fdcf_gym.envs.base import BaseEnv
from fdcf_gym.envs.settings import Settings, make_settings
from fdcf_gym.policies import access
from fdcf_gym.policies.access import is_current, is_remote, layers, library_name, remote_wrappers, same
from fdcf_gym.policies.base import USE_COMPARE
from fdcf_gym.policies.source import Env
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.types import Array
from fdcf_gym.wrappers.copy import LEFT_OUT, OF_REWARDS, PASSIVE, EnvCopy
from fdcf_gym.wrappers.driver import Driver

_UNDONE = {"VecNormalize", "RescaleAction"}
_CONTAINERS = {"DummyVecEnv", "SyncVectorEnv", "FDCellFreeVecEnv"}
_STACKS = {"VecFrameStack", "FrameStackObservation", "FlattenObservation"}
_PROBE_STEPS = 24


class Wrapping:
    """Which of the observations, actions and rewards an environment's wrappers change.

    A user's subclass of the environment counts as a wrapper if `with_subclass`. `VecNormalize`
    (`normalisers`) and `RescaleAction` (`box`) can be undone. Unknown wrappers (`others`) are tested by
    playing a copy.
    """

    def __init__(self, env: Env, with_subclass: bool = True) -> None:
        self.env, self.spaces, all_layers = env, access.spaces_of(env), layers(env)
        self.normalisers = [
            layer for layer in all_layers if library_name(layer) == "VecNormalize" and layer.norm_obs
        ]
        outer_space = access.single_space(env, "action")
        self.names = {type(layer).__name__ for layer in all_layers if access.inner_layers(layer)}
        self.names.update(*map(remote_wrappers, filter(is_remote, all_layers)))
        rescaling = (layer for layer in all_layers if library_name(layer) == "RescaleAction")
        boxes = (access.single_space(layer, "action") for layer in rescaling)
        self.box: Box | None = next(boxes, outer_space if "RescaleAction" in self.names else None)
        unknown = self.names - PASSIVE - OF_REWARDS - _UNDONE - _CONTAINERS
        for layer in all_layers:
            is_wrapper = with_subclass if isinstance(layer, BaseEnv) else access.inner_layers(layer)
            if is_wrapper and not library_name(layer):
                unknown.add(type(layer).__name__)
        self.others = ", ".join(sorted(unknown))
        # Whether the unknown wrappers change each of these; None where they could not be tested.
        self.alters_observations, self.alters_actions, self.alters_rewards = (
            self._probe(outer_space) if unknown else (False, False, False)
        )
        if self.names & OF_REWARDS or any(vars(layer).get("norm_reward") for layer in all_layers):
            self.alters_rewards = True
        if getattr(outer_space, "shape", None) != self.spaces.entries.shape or (
            self.alters_actions is None and outer_space != (self.box or self.spaces.action_space())
        ):
            self.alters_actions = True

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"env": access.bare(self.env)}

    def _probe(self, outer_space: Any) -> tuple[bool | None, ...]:
        """Whether observations, actions and rewards are changed, as a few steps of a copy show."""
        spaces, altered = self.spaces, dict.fromkeys(("observations", "actions", "rewards"), False)
        with contextlib.suppress(Exception):  # a user's wrapper can raise anything
            quick = {"episode_blocks": spaces.episode_blocks, "view": spaces.task.view, "power_rule": "equal"}
            quick |= {name: getattr(spaces.scenario, name) for name in spaces.task.defaults}
            settings = make_settings(spaces.task.name, spaces.scenario, **quick)
            env = EnvCopy(self.env, lambda _: settings, LEFT_OUT | {"VecNormalize"}).build()[0]
            driver, bare_space = Driver(env), spaces.action_space()
            is_alike = (type(outer_space), outer_space.shape) == (type(bare_space), bare_space.shape)
            space = copy.deepcopy(bare_space if is_alike else outer_space)
            space.seed(0)
            observation = driver.reset(0)
            for _ in range(_PROBE_STEPS):
                is_raw = isinstance(observation, np.ndarray) and is_current(env, observation)
                altered["observations"] |= not is_raw
                actions = np.array([space.sample() for _ in range(driver.batch)])
                driver.start_logs()
                given = self.outward(actions[0] if driver.is_single else actions)
                observation, reward, ended = driver.step(given)
                logs = [runner.log or [] for runner in driver.runners]
                steps = sum(event.action is not None for event in logs[0])
                if steps != 1 or not same(actions, np.concatenate(access.from_each(env, "last_actions"))):
                    altered["actions"] = True
                paid: list[Array | float] = [sum(event.reward for event in log) for log in logs]
                altered["rewards"] |= not is_same_reward(reward, paid)
                observation = driver.reset() if ended and not driver.has_reset_itself() else observation
            return tuple(altered.values())
        return tuple(is_altered or None for is_altered in altered.values())

    @property
    def changes_observations(self) -> bool | None:
        return bool(self.normalisers) or self.alters_observations

    @property
    def only_stacks(self) -> bool:
        """Whether the unknown wrappers just put whole observations together, with the newest last."""
        return set(self.others.split(", ")) - {"NormalizeObservation", "ClipAction"} <= _STACKS

    @property
    def is_plain(self) -> bool:
        return self.changes_observations is False and self.alters_actions is False and self.box is None

    def refusal(self, what: str) -> UserError:
        return UserError(
            f"A wrapper ({self.others}) changes the {what}, so this policy's score would be wrong. "
            + USE_COMPARE
        )

    def raw(self, observation: Any) -> Array:
        """The bare environment's observation, for one that came through the wrappers or is raw already."""
        if isinstance(observation, dict):
            raise self.refusal("observations")
        observed = np.asarray(observation)
        for normaliser in self.normalisers:
            original = getattr(normaliser, "old_obs", None)
            if original is not None and same(observed, normaliser.normalize_obs(original)):
                observed = np.array(original).reshape(observed.shape)
        if self.alters_observations is not False and not is_current(self.env, observed):
            raise self.refusal("observations")
        return observed

    def outward(self, action: Array) -> Array:
        """The action to give the wrappers, so that `RescaleAction` hands the bare environment `action`."""
        if self.box is None:
            return action
        low, high = self.box.low, self.box.high
        outer = np.asarray(low + (np.asarray(action) + 1) / 2 * (high - low), np.float32)
        if self.spaces.scenario.has_traffic:  # only -1 silences a UE, and the wrapper may round it upwards
            inward = rescale_box(Box(-1.0, 1.0, low.shape), low, high)[2]
            outer -= ((action <= -1) & (inward(outer) > -1)) * 4 * np.spacing(np.abs(low) + np.abs(high))
        return outer


def plain_layer(env: Env) -> Env:
    """The outermost layer whose observations and actions are the bare environment's."""
    return next((layer for layer in layers(env) if Wrapping(layer, False).is_plain), env.unwrapped)


def is_same_reward(outer: Any, paid: list[Array | float]) -> bool:
    """Whether a step returned what its simulators paid. A parallel environment's rewards are not compared."""
    if outer is None:
        return True
    returned = np.ravel(outer).tolist()
    expected = [reward for batch in paid for reward in np.ravel(batch).tolist()]
    is_close = partial(math.isclose, rel_tol=1e-5, abs_tol=1e-6)
    return len(returned) == len(expected) and all(map(is_close, returned, expected))


def warn_of_time_limits(env: Env, settings: Settings) -> None:
    """Warn that scoring ignores a shorter `TimeLimit`, since every policy must play the same blocks."""
    limits = [vars(wrapper).get("_max_episode_steps") for wrapper in layers(env)]
    for layer in filter(is_remote, layers(env)):
        limits += layer.get_attr("_max_episode_steps") if "TimeLimit" in remote_wrappers(layer) else ()
    limit = min(filter(None, limits), default=math.inf)
    if limit < settings.spaces.form.episode_blocks:
        warnings.warn(
            f"Episodes are scored over all {settings.episode_blocks} blocks, not max_episode_steps={limit}. "
            f"For shorter ones, give gym.make episode_blocks={limit}.",
            stacklevel=4,
        )
