"""Stable-Baselines3's `predict`, for every built-in policy."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fdcf_gym.policies.access import bare, from_each, is_current, knowledge_of, spaces_of, threads_of
from fdcf_gym.policies.clusters import has_clusters
from fdcf_gym.policies.source import Env, PolicySource
from fdcf_gym.scenario import Scenario
from fdcf_gym.scenario.checks import NEEDS_BLOCKS
from fdcf_gym.support.copies import OwnsArrays
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.types import Array, Arrays, Record
from fdcf_gym.tasks.spaces import TaskSpaces
from fdcf_gym.tasks.table import FULL_VIEW

USE_COMPARE = (
    "fdcf_gym.compare(env, policies) plays each policy as it needs, whatever the wrappers and the view."
)
NEEDS_FULL_BUFFERS = "was made for UEs that always have data, and cannot leave silent ones out. Use 'newton'."


def check_raw(spaces: TaskSpaces, observations: Array, who: str) -> None:
    """Raise if the observations look normalised or otherwise changed by a wrapper."""
    if not spaces.looks_raw(observations):
        raise UserError(
            f"{who} needs observations as the environment gives them, but these were normalised or otherwise "
            f"changed. Leave out that wrapper (for VecNormalize, norm_obs=False). {USE_COMPARE}"
        )


class Policy(OwnsArrays, ABC):
    """The base of the built-in policies. A subclass gives `_act`, and `predict` checks its input."""

    source: PolicySource | None = None  # set by `make_policy`, so that `compare` can build it anew

    def __init__(self, env: Env, seed: int | None = None) -> None:
        self._env = env
        self.spaces = spaces_of(env)
        self.scenario = self.spaces.scenario
        self.threads = threads_of(env)
        self.observations: Array = np.zeros(0)  # the batch that is being decided on

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_env": bare(self._env)}

    def torch_weights(self) -> Record | None:
        """An agent's current weights, if it has a torch policy that a user could have changed."""
        return vars(self)["policy"].state_dict() if "policy" in vars(self) else None

    @abstractmethod
    def _act(self, observations: Array) -> Array:
        """A batch of actions for a batch of observations."""

    def predict(
        self,
        observation: ArrayLike,
        state: object = None,
        episode_start: object = None,
        deterministic: bool = False,
    ) -> tuple[Array, object]:
        observed = self.spaces.checked_observation(observation)
        if not np.isfinite(observed).all():
            raise UserError("The observation holds NaN or infinity; it did not come from the environment.")
        observations = observed.reshape(-1, observed.shape[-1])
        check_raw(self.spaces, observations, "This policy")
        return self.decide(observations).reshape(observed.shape[:-1] + self.spaces.entries.shape), state

    def decide(self, observations: Array) -> Array:
        """`predict` without its checks, for a batch that the package itself has observed."""
        self.observations = observations
        return self._act(observations).reshape(len(observations), *self.spaces.entries.shape)

    def _problems_now(self) -> list[Any]:
        """The `problem()` of each bare environment, with a batch axis, for the observations under way."""
        problems = [
            problem if problem.batch_shape else problem.with_arrays(lambda array: array[None])
            for problem in from_each(self._env, "problem")
        ]
        self._check_current(sum(problem.batch_shape[0] for problem in problems), "problem()")
        return [replace(problem, scenario=self.scenario) for problem in problems]

    def _knowledge(self) -> list[Arrays]:
        """One `knowledge()` for each observation that `predict` was given."""
        knowledge = knowledge_of(self._env)
        self._check_current(len(knowledge), "knowledge()")
        return knowledge

    def _check_current(self, count: int, what: str) -> None:
        """Refuse observations other than the present ones of the `count` environments that were read."""
        if count != (batch := len(self.observations)):
            cause = f"it takes that environment's {count} observation(s), not {batch}"
        elif not (is_stand_in(self._env) or is_current(self._env, self.observations)):
            cause = (
                "it takes that environment's current observation, and this one is another's, or an old one"
            )
        else:
            return
        raise UserError(
            f"This policy reads its environment's {what}, so {cause}. "
            f"Make it with the environment that it will act in. {USE_COMPARE}"
        )


def is_stand_in(env: Env) -> bool:
    """Whether `env` is a stand-in, whose observations the package itself hands to the policy."""
    return getattr(env, "stands_in", False) is True


class ClassicalPolicy(Policy):
    """A policy that the catalogue lists by name. Its class says what it knows, follows and needs.

    Attributes:
        view: the view that it observes, or None if any will do.
        knows: what it decides from, where that is less than its view shows.
        follows: the objectives that it aims at. Empty means its task's default one, and None means any.
        needs_full_buffers: whether every UE must always have data, which rules out traffic.
        needs_blocks: whether it reads or draws single blocks, which rules out the hardening bound.
        needs_only_problem: whether `fdcf_gym.solve` can call its `solve_first_block`.
        uses_approximate_model: whether it predicts rates from the large-scale gains, with the formulas for
            a built-in beamformer. Results mark it under a user's own beams, and under clusters.
        ignores_clusters: whether it plans, in some other way, as if there were none. Results mark it too.
        sees_future: whether it is told of coming steps. Results mark it, and it cannot be a `..._rule`.
        is_slow: whether one decision may take seconds, so that a benchmark plays it only on request.
        is_benchmarked: whether a benchmark that names no policies considers it at all.
        on_learning_curve: whether an agent's learning curve is drawn beside it.
    """

    view: ClassVar[str | None] = FULL_VIEW
    knows: ClassVar[str] = ""
    follows: ClassVar[tuple[str, ...] | None] = ()
    needs_full_buffers: ClassVar[bool] = False
    needs_blocks: ClassVar[bool] = False
    needs_only_problem: ClassVar[bool] = False
    uses_approximate_model: ClassVar[bool] = False
    ignores_clusters: ClassVar[bool] = False
    sees_future: ClassVar[bool] = False
    is_slow: ClassVar[bool] = False
    is_benchmarked: ClassVar[bool] = True
    on_learning_curve: ClassVar[bool] = False

    @classmethod
    def why_unsupported(cls, scenario: Scenario) -> str:
        """Why the policy cannot act in this scenario, worded to follow its name. Empty if it can."""
        if cls.needs_blocks and not scenario.has_blocks:
            return NEEDS_BLOCKS
        return NEEDS_FULL_BUFFERS if cls.needs_full_buffers and scenario.has_traffic else ""


class Baseline(ClassicalPolicy):
    """A classical policy for one decision. If the task has more decisions, its `partners` take those."""

    def __init__(self, env: Env, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self.partners: dict[str, Baseline] = {}

    @cached_property
    def _has_clusters(self) -> bool:
        """Whether a UE may be served by fewer than all APs of its direction. No observation says so."""
        return any(map(has_clusters, from_each(self._env, "settings")))

    @abstractmethod
    def choose(self, fields: Arrays) -> Array:
        """A batch of choices from the observed fields, as actions of the task with only this decision."""

    def _choices(self, fields: Arrays) -> Arrays:
        choices = {self.spaces.task.main_decision.name: self.choose(fields)}
        for partner in self.partners.values():
            partner.observations = self.observations
        return choices | {name: partner.choose(fields) for name, partner in self.partners.items()}

    def _act(self, observations: Array) -> Array:
        fields = self.spaces.observed.split(observations)
        return self.spaces.form.action_for(self._choices(fields), fields)


class MarginBaseline(Baseline):
    """A baseline with a margin in dB. A name such as `hysteresis@6` sets another than the class's."""

    margin_db: float

    @property
    def margin(self) -> float:
        """The margin as a ratio of gains."""
        return float(10 ** (self.margin_db / 10))
