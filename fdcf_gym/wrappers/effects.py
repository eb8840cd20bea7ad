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
_PROBE_STEPS = 24


class Wrapping:
    """What the wrappers around an environment, and its subclass if `with_subclass`, do to what passes."""

    def __init__(self, env: Env, with_subclass: bool = True) -> None:
        self.env, self.spaces, found = env, access.spaces_of(env), layers(env)
        self.normalisers = [each for each in found if library_name(each) == "VecNormalize" and each.norm_obs]
        outer, remote = access.single_space(env, "action"), map(remote_wrappers, filter(is_remote, found))
        self.names = {type(each).__name__ for each in found if access.inner_layers(each)}.union(*remote)
        boxes = (
            access.single_space(each, "action") for each in found if library_name(each) == "RescaleAction"
        )
        self.box: Box | None = next(boxes, outer if "RescaleAction" in self.names else None)
        unknown = self.names - PASSIVE - OF_REWARDS - _UNDONE - _CONTAINERS
        for each in found:
            if not library_name(each) and (
                with_subclass if isinstance(each, BaseEnv) else access.inner_layers(each)
            ):
                unknown.add(type(each).__name__)
        self.others = ", ".join(sorted(unknown))
        # Of those others: True or False, or None where they could not be tried.
        self.alters_observations, self.alters_actions, self.alters_rewards = (
            self._probe(outer) if unknown else (False, False, False)
        )
        if self.names & OF_REWARDS or any(vars(each).get("norm_reward") for each in found):
            self.alters_rewards = True
        if getattr(outer, "shape", None) != self.spaces.entries.shape or (
            self.alters_actions is None and outer != (self.box or self.spaces.action_space())
        ):
            self.alters_actions = True

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"env": access.bare(self.env)}

    def _probe(self, outer: Any) -> tuple[bool | None, ...]:
        """Play a copy for a few steps, and compare what goes in and out with what the simulator has."""
        spaces, altered = self.spaces, np.zeros(3, bool)
        with contextlib.suppress(Exception):  # a user's wrapper can raise anything
            quick = {"episode_blocks": spaces.episode_blocks, "view": spaces.task.view, "power_rule": "equal"}
            settings = make_settings(spaces.task.name, spaces.scenario, **quick)
            env = EnvCopy(self.env, lambda _: settings, LEFT_OUT | {"VecNormalize"}).build()[0]
            driver, bare = Driver(env), spaces.action_space()
            space = copy.deepcopy(bare if (type(outer), outer.shape) == (type(bare), bare.shape) else outer)
            space.seed(0)
            observation = driver.reset(0)
            for _ in range(_PROBE_STEPS):
                altered[0] |= not (isinstance(observation, np.ndarray) and is_current(env, observation))
                actions = np.array([space.sample() for _ in range(driver.batch)])
                driver.start_logs()
                observation, reward, ended = driver.step(
                    self.outward(actions[0] if driver.is_single else actions)
                )
                logs = [runner.log or [] for runner in driver.runners]
                altered[1] |= sum(event.action is not None for event in logs[0]) != 1
                altered[1] = altered[1] or not same(
                    actions, np.concatenate(access.from_each(env, "last_actions"))
                )
                altered[2] |= not is_same_reward(reward, [sum(event.reward for event in log) for log in logs])
                observation = driver.reset() if ended and not driver.has_reset_itself() else observation
            return tuple(altered.tolist())
        return tuple(each or None for each in altered.tolist())

    @property
    def changes_observations(self) -> bool | None:
        return bool(self.normalisers) or self.alters_observations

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
        given = np.asarray(observation)
        for normaliser in self.normalisers:
            original = getattr(normaliser, "old_obs", None)
            if original is not None and same(given, normaliser.normalize_obs(original)):
                given = np.array(original).reshape(given.shape)
        if self.alters_observations is not False and not is_current(self.env, given):
            raise self.refusal("observations")
        return given

    def outward(self, action: Array) -> Array:
        if self.box is None:
            return action
        low, high = self.box.low, self.box.high
        outer = np.asarray(low + (np.asarray(action) + 1) / 2 * (high - low), np.float32)
        if self.spaces.scenario.has_traffic:  # only -1 silences a UE, and the wrapper may round it upwards
            inward = rescale_box(Box(-1.0, 1.0, low.shape), low, high)[2]
            outer -= ((action <= -1) & (inward(outer) > -1)) * 4 * np.spacing(np.abs(low) + np.abs(high))
        return outer


def plain_layer(env: Env) -> Env:
    """The outermost one whose observations and actions are the bare environment's."""
    return next((each for each in layers(env) if Wrapping(each, False).is_plain), env.unwrapped)


def is_same_reward(outer: Any, paid: list[Array | float]) -> bool:
    """Whether a step returned what its simulators paid. A parallel environment's rewards are not compared."""
    if outer is None:
        return True
    given = np.ravel(outer).tolist()
    own = [each for batch in paid for each in np.ravel(batch).tolist()]
    return len(given) == len(own) and all(map(partial(math.isclose, rel_tol=1e-5, abs_tol=1e-6), given, own))


def warn_of_time_limits(env: Env, settings: Settings) -> None:
    """Scoring leaves Gymnasium's `TimeLimit` out, since every policy must play the same blocks."""
    limits = [vars(each).get("_max_episode_steps") for each in layers(env)]
    for layer in filter(is_remote, layers(env)):
        limits += layer.get_attr("_max_episode_steps") if "TimeLimit" in remote_wrappers(layer) else ()
    limit = min(filter(None, limits), default=math.inf)
    if limit < settings.spaces.form.episode_blocks:
        warnings.warn(
            f"Episodes are scored over all {settings.episode_blocks} blocks, not max_episode_steps={limit}. "
            f"For shorter ones, give gym.make episode_blocks={limit}.",
            stacklevel=4,
        )
