"""`make_policy`: a policy that is right under the user's wrappers, or says that it cannot be."""

import os
from typing import Any

import numpy as np

from fdcf_gym.policies.access import from_each, same, spaces_of
from fdcf_gym.policies.base import Policy
from fdcf_gym.policies.lookup import find_policy
from fdcf_gym.policies.source import Env, PolicySource, Predictor, asker
from fdcf_gym.policies.views import build_for
from fdcf_gym.support.types import Array
from fdcf_gym.wrappers.driver import Masked, has_masks
from fdcf_gym.wrappers.effects import Wrapping, plain_layer
from fdcf_gym.wrappers.sb3_metadata import TrainedWrappedError, through_wrappers


class Unwrapping:
    """Lets a policy for the bare environment act through the user's wrappers, by undoing them."""

    def __init__(self, policy: Predictor, wrapping: Wrapping, source: PolicySource) -> None:
        self.bare_policy, self._wrapping, self.source = policy, wrapping, source
        self._given: tuple[Array, Array | None] | None = None

    def _received(self) -> Array | None:
        """The last actions that reached the bare environments, or None before their first step."""
        last_actions = from_each(self._wrapping.env, "last_actions")
        return None if any(actions is None for actions in last_actions) else np.concatenate(last_actions)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Array, Any]:
        wrapping, keywords = self._wrapping, {"state": state, "episode_start": episode_start}
        action, state = asker(self.bare_policy)(
            wrapping.raw(observation), deterministic=deterministic, **keywords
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


def make_policy(name: str | os.PathLike[str], env: Env, seed: int | None = None) -> Predictor:
    """A policy for `env`, with Stable-Baselines3's `predict`.

    It undoes `VecNormalize` and `RescaleAction`, and refuses other changes to observations or actions.

    Args:
        name: a baseline's name, "pretrained", a run's folder, a Stable-Baselines3 `.zip` (which runs
            pickled code), or "module:factory", where `factory(env)` returns an object with `predict`.
            "hysteresis@6" gives that baseline a margin of 6 dB.
        env: an fdcf-gym environment: single, a Gymnasium vector or a Stable-Baselines3 `VecEnv`.
        seed: for policies that draw random numbers.

    Returns:
        An object whose `predict(observation)` returns `(action, state)`, for one observation or a batch.

    Raises:
        ValueError: for an unknown name, or a policy that does not fit this task, size or wrappers.

    Example:
        >>> action, _ = fdcf_gym.make_policy("newton", env).predict(observation)
    """
    source = find_policy(name, spaces_of(env))
    wrapping = Wrapping(env, with_subclass=not source.is_users)  # a user's policy may be made for it
    policy_env = env
    if source.is_own_code and not wrapping.is_plain:  # it reads the spaces itself, so it gets the bare ones
        policy_env = plain_layer(env)
    try:
        policy = build_for(source, policy_env, seed)
    except TrainedWrappedError as error:
        policy = through_wrappers(wrapping, source.name, error)
        return Masked(policy, env) if has_masks(env) else policy
    if wrapping.alters_actions:
        raise wrapping.refusal("actions")
    if isinstance(policy, Policy):
        policy.source = policy.source or source
    return policy if wrapping.is_plain else Unwrapping(policy, wrapping, source)
