"""`make_policy`: a policy that is right under the user's wrappers, or says that it cannot be."""

import contextlib
import os
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from fdcf_gym.envs.rig import PASSIVE, Driver, Rig, library_name, remote_wrappers
from fdcf_gym.envs.settings import make_settings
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
from fdcf_gym.policies.base import USE_COMPARE, Policy
from fdcf_gym.policies.lookup import find_policy
from fdcf_gym.policies.source import Env, PolicySource, Predictor, TrainedWrappedError, asker
from fdcf_gym.policies.traces import Traces
from fdcf_gym.policies.views import build_for
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.types import Array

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
        known = PASSIVE | _UNDONE | _CONTAINERS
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
            env = Rig(
                self.env, make_settings(spaces.task.name, spaces.scenario, **own), PASSIVE | _UNDONE
            ).build()[0]
            driver = Driver(env)
            observation = driver.reset(0)
            for step in range(_PROBE_STEPS):
                observations |= not (isinstance(observation, np.ndarray) and is_current(env, observation))
                action = spaces.entries.sample(rng, () if driver.is_single else (driver.batch,))
                observation, ended = driver.step(action)
                actions |= not same(np.asarray(action), np.concatenate(from_each(env, "last_actions")))
                actions |= len(driver.games[0].log or ()) > step + 1  # it repeats them
                observation = driver.go_on(observation) if ended else observation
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


class Unwrapping:
    """A policy for the bare environment, between the user's wrappers."""

    def __init__(self, policy: Predictor, wrapping: Wrapping, source: PolicySource) -> None:
        self.bare_policy, self._wrapping, self.source = policy, wrapping, source
        self._given: tuple[Array, Array | None] | None = None

    def _received(self) -> Array | None:
        each = from_each(self._wrapping.env, "last_actions")
        return None if any(own is None for own in each) else np.concatenate(each)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Array, Any]:
        wrapping, offered = self._wrapping, {"state": state, "episode_start": episode_start}
        action, state = asker(self.bare_policy)(
            wrapping.raw(observation), deterministic=deterministic, **offered
        )
        if wrapping.alters_actions is None:  # then all that can be checked is what became of the last action
            received = self._received()
            if self._given and received is not None:
                asked, before = self._given
                if not (before is not None and same(before, received)) and not same(asked, received):
                    raise wrapping.refusal("actions")
            self._given = np.array(action), received
        return wrapping.outward(action), state

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "bare_policy":  # a copy has none at first
            raise AttributeError(name)
        return getattr(self.bare_policy, name)


def check_as_trained(wrapping: Wrapping, name: str, traces: Traces) -> None:
    """Whether a Stable-Baselines3 model fits these wrappers, as far as its traces tell."""
    env, fix = wrapping.env, "Give compare the environment that it was trained on: (model, its_env)."
    observed, acted = single_space(env, "observation"), single_space(env, "action")
    if getattr(traces.observation_space, "shape", None) != observed.shape or traces.action_space != acted:
        raise UserError(
            f"{name} was trained on other spaces: another size or view, or other settings or wrappers. {fix}"
        )
    note, num_dl = getattr(traces.observation_space, "fdcf", None), wrapping.spaces.scenario.num_dl
    if note and note["scenario"]["num_dl"] != num_dl:  # the shapes can agree, though no entry does
        raise UserError(f"{name} was trained with num_dl={note['scenario']['num_dl']}, not {num_dl}. {fix}")
    saw_raw, names = traces.saw_raw(wrapping.spaces), {library_name(each) for each in layers(env)}
    if wrapping.changes_observations is False:
        if saw_raw is False:
            raise UserError(
                f"{name} was trained on normalised or changed observations, but would get raw ones. {fix}"
            )
        if "VecNormalize" not in names:
            traces.warn_if_maybe_normalised(name)
    if saw_raw and (wrapping.normalisers or "NormalizeObservation" in names):
        raise UserError(f"{name} was trained on raw observations, but would get normalised ones. {fix}")
    for normaliser in wrapping.normalisers:
        if saw_raw is None and traces.had_vec_normalize is False:
            raise UserError(f"{name} was trained without VecNormalize, but would play under it. {fix}")
        counted = getattr(normaliser.obs_rms, "count", np.inf)  # a Dict space has one for each key
        if traces.is_trained and counted < 2 * normaliser.num_envs:  # a reset at most
            raise UserError(
                f"{name} would play under a VecNormalize that has no statistics yet. "
                "Restore those of its training with VecNormalize.load."
            )


def through_wrappers(wrapping: Wrapping, name: str, refusal: TrainedWrappedError) -> Predictor:
    """A saved model that the bare environment refused, if these wrappers fit it."""
    if wrapping.is_plain:
        raise refusal
    check_as_trained(wrapping, name, refusal.traces)
    return refusal.policy


def plain_layer(env: Env) -> Env:
    """The outermost one whose observations and actions are the bare environment's."""
    return next((each for each in layers(env) if Wrapping(each).is_plain), env.unwrapped)


def make_policy(name: str | os.PathLike[str], env: Env, seed: int | None = None) -> Predictor:
    """A policy for `env`, with Stable-Baselines3's `predict`.

    It undoes `VecNormalize` and `RescaleAction`, and refuses other changes to observations or actions.

    Args:
        name: a baseline's name, "pretrained", a run's folder, a Stable-Baselines3 `.zip` (which runs
            pickled code), or "module:factory", where `factory(env)` returns an object with `predict`.
        env: an fdcf-gym environment: single, a Gymnasium vector or a Stable-Baselines3 `VecEnv`.
        seed: for policies that draw random numbers.
    """
    wrapping = Wrapping(env)
    source = find_policy(name, wrapping.spaces)
    given = env
    if source.is_own_code and not wrapping.is_plain:  # it reads the spaces itself, so it gets the bare ones
        given = plain_layer(env)
    try:
        policy = build_for(source, given, seed)
    except TrainedWrappedError as error:
        return through_wrappers(wrapping, source.name, error)
    if wrapping.alters_actions:
        raise wrapping.refusal("actions")
    if isinstance(policy, Policy):
        policy.source = source
    return policy if wrapping.is_plain else Unwrapping(policy, wrapping, source)
