"""What a policy is to the rest of the package, before and after it is built."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Protocol, TypeAlias, cast

from fdcf_gym.support.errors import UserError

Env: TypeAlias = Any  # single, a Gymnasium vector or a Stable-Baselines3 `VecEnv`, under any wrappers


class Predictor(Protocol):
    """Stable-Baselines3's `predict`."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Any, Any]: ...


@dataclass(frozen=True)
class PolicySource:
    """A policy that has been found, with its files read, but is not yet tied to an environment."""

    name: str
    build: Callable[[Env, int | None], Predictor]  # also takes a seed
    method: str = "classical"  # how the policy was made or trained, for tables
    digest: str = ""  # a checksum of its files
    is_own_code: bool = False  # a user's code may take only one observation at a time, or raise anything
    view: str | None = "full"  # the view that it observes; None for whichever its environment has
    knows: str = ""  # what it decides from, where that is less than its view shows
    follows: tuple[str, ...] | None = None  # objectives by name or by checksum; None for any
    uses_approximate_model: bool = False  # in itself, apart from what its view shows
    ignores_clusters: bool = False  # it plans as if all APs of a UE's direction served it
    trained_without_clusters: bool = False
    sees_future: bool = False  # it is told of coming steps
    trained_steps: int | None = None  # where the policy tells them

    @property
    def weights_digest(self) -> str:
        """The checksum of a saved agent; empty for any other policy."""
        return "" if self.is_own_code else self.digest

    @property
    def is_users(self) -> bool:
        """Whether it is a user's own code or model, and not a baseline or a run of `fdcf train`."""
        return self.method.startswith("user's")


def sees_future(policy: object) -> bool:
    """Whether a policy, or its class, says that it is told of coming steps."""
    return getattr(policy, "sees_future", False) is True


def trained_steps(policy: object) -> int | None:
    """The steps that a policy says it was trained for: its `trained_steps`, or Stable-Baselines3's count."""
    told = (getattr(policy, name, None) for name in ("trained_steps", "num_timesteps"))
    return next((int(steps) for steps in told if isinstance(steps, Integral)), None)


def build_own(name: str, factory: Callable[..., object], env: Env, seed: int | None) -> Predictor:
    """Call a user's policy factory, with the seed if it takes one, and check what it returns."""
    takes_seed = "seed" in inspect.signature(factory).parameters
    policy = factory(env, seed=seed) if takes_seed else factory(env)
    if not callable(getattr(policy, "predict", None)):
        raise UserError(f"{name} must return an object with a predict() method, not {type(policy).__name__}.")
    return cast(Predictor, policy)


def asker(policy: Predictor) -> Callable[..., tuple[Any, Any]]:
    """The policy's `predict`, wrapped to drop the Stable-Baselines3 keywords that it does not take."""
    accepted = inspect.signature(policy.predict).parameters
    takes_all = any(parameter.kind is parameter.VAR_KEYWORD for parameter in accepted.values())

    def ask(observation: object, **offered: Any) -> tuple[Any, Any]:
        keywords = {name: value for name, value in offered.items() if takes_all or name in accepted}
        answer = policy.predict(observation, **keywords)
        if not (isinstance(answer, tuple) and len(answer) == 2):
            raise UserError(f"predict() must return (action, state), not {type(answer).__name__}.")
        return answer

    return ask
