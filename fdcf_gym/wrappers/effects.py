"""What a user's wrappers change, as found by playing a copy of them."""

import contextlib
import copy
import math
import warnings
from functools import partial
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from fdcf_gym.envs.settings import Settings, make_settings
from fdcf_gym.policies.access import (
    bare,
    from_each,
    inner_layers,
    is_current,
    is_remote,
    layers,
    same,
    single_space,
    spaces_of,
)
from fdcf_gym.policies.base import USE_COMPARE
from fdcf_gym.policies.source import Env
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.types import Array
from fdcf_gym.wrappers.copy import (
    OF_REWARDS,
    PASSIVE,
    WrapperCopy,
    library_name,
    remote_wrappers,
    wrapper_names,
)
from fdcf_gym.wrappers.driver import Driver

_UNDONE = frozenset({"VecNormalize", "RescaleAction"})
_CONTAINERS = frozenset({"DummyVecEnv", "SyncVectorEnv", "FDCellFreeVecEnv"})
_PROBE_STEPS = 24


class Wrapping:
    """What the wrappers around an environment do to its observations and actions."""

    def __init__(self, env: Env) -> None:
        self.env, self.spaces, found = env, spaces_of(env), layers(env)
        self.normalisers = [each for each in found if library_name(each) == "VecNormalize" and each.norm_obs]
        outer = single_space(env, "action")
        rescalers = [single_space(each, "action") for each in found if library_name(each) == "RescaleAction"]
        remote = {name for each in found if is_remote(each) for name in remote_wrappers(each)}
        self.box: Box | None = rescalers[0] if rescalers else outer if "RescaleAction" in remote else None
        known = PASSIVE | OF_REWARDS | _UNDONE | _CONTAINERS
        others = {
            type(each).__name__ for each in found if inner_layers(each) and library_name(each) not in known
        }
        self.others = ", ".join(sorted(others | remote - known))
        # Of those others: True or False, or None where they could not be tried.
        self.alters_observations, self.alters_actions = self._probe() if self.others else (False, False)
        if outer.shape != self.spaces.entries.shape or (
            self.others and self.alters_actions is None and outer != (self.box or self.spaces.action_space())
        ):
            self.alters_actions = True

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"env": bare(self.env)}

    def _probe(self) -> tuple[bool | None, bool | None]:
        """Play a copy for a few steps, and compare what goes in and out with what the bare one sees."""
        spaces, rng = self.spaces, np.random.default_rng(0)
        observations = actions = False
        with contextlib.suppress(Exception):  # a user's wrapper can raise anything
            own = {"episode_blocks": spaces.episode_blocks, "view": spaces.task.view, "power_rule": "equal"}
            settings = make_settings(spaces.task.name, spaces.scenario, **own)
            env = WrapperCopy(self.env, settings, PASSIVE | OF_REWARDS | _UNDONE).build()[0]
            driver = Driver(env)
            observation = driver.reset(0)
            for _ in range(_PROBE_STEPS):
                observations |= not (isinstance(observation, np.ndarray) and is_current(env, observation))
                action = spaces.entries.sample(rng, () if driver.is_single else (driver.batch,))
                driver.runners[0].log = []
                observation, _, ended = driver.step(action)
                actions |= not same(np.asarray(action), np.concatenate(from_each(env, "last_actions")))
                actions |= sum(each.action is not None for each in driver.runners[0].log) > 1  # repeated
                observation = driver.reset() if ended and not driver.has_reset_itself() else observation
            return observations, actions
        return observations or None, actions or None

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
        return np.asarray(
            self.box.low + (np.asarray(action) + 1) / 2 * (self.box.high - self.box.low), np.float32
        )


def plain_layer(env: Env) -> Env:
    """The outermost one whose observations and actions are the bare environment's."""
    return next((each for each in layers(env) if Wrapping(each).is_plain), env.unwrapped)


def is_same_reward(outer: Any, paid: list[Array | float]) -> bool:
    """Whether a step returned what its simulators paid. A parallel environment's rewards are not compared."""
    if outer is None:
        return True
    given = np.ravel(outer).tolist()
    own = [each for batch in paid for each in np.ravel(batch).tolist()]
    return len(given) == len(own) and all(map(partial(math.isclose, rel_tol=1e-5, abs_tol=1e-6), given, own))


def changes_rewards(env: Env, settings: Settings, has_played: bool) -> bool | None:
    """None if that cannot be told. Wrappers that a policy `has_played` through were watched meanwhile."""
    if wrapper_names(env) & OF_REWARDS:
        return True
    found = [each for each in layers(env) if inner_layers(each) or is_remote(each)]
    if has_played or all(library_name(each) in PASSIVE | _CONTAINERS for each in found):
        return False
    with contextlib.suppress(Exception):  # a user's wrapper can raise anything
        driver = Driver(copied := WrapperCopy(env, settings.changed(power_rule="equal")).build()[0])
        (space := copy.deepcopy(copied.action_space)).seed(0)
        driver.reset(0)
        for _ in range(_PROBE_STEPS):
            for runner in driver.runners:
                runner.log = []
            is_vec_env = hasattr(copied, "env_method")
            action = np.array([space.sample() for _ in range(driver.batch)]) if is_vec_env else space.sample()
            _, reward, ended = driver.step(action)
            if not is_same_reward(
                reward, [sum(each.reward for each in runner.log or ()) for runner in driver.runners]
            ):
                return True
            if ended and not driver.has_reset_itself():
                driver.reset()
        return False
    return None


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
