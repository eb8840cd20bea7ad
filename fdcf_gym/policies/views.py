"""A policy on an environment with another view than its own, or with queues that it does not know."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fdcf_gym.policies.access import bare, from_each, knowledge_of, spaces_of, threads_of
from fdcf_gym.policies.base import USE_COMPARE, Policy
from fdcf_gym.policies.source import Env, PolicySource, Predictor
from fdcf_gym.scenario.fields import brings_traffic
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.types import Array, Arrays, Record
from fdcf_gym.tasks.form import CompactView, View
from fdcf_gym.tasks.spaces import Described, TaskSpaces
from fdcf_gym.tasks.table import FULL_VIEW


class _Viewed(Described):
    """A stand-in environment for the inner policy: its own view's spaces, and the real `knowledge()`."""

    stands_in = True

    def __init__(self, env: Env, spaces: TaskSpaces) -> None:
        self._env, self._spaces, self.threads = env, spaces, threads_of(env)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_env": bare(self._env)}

    @property
    def settings(self) -> Any:
        """The real environment's."""
        return from_each(self._env, "settings")[0]

    def knowledge(self) -> list[Arrays]:
        return knowledge_of(self._env)


class InView(Policy):
    """Plays a policy that was made for a smaller view on an environment with the full view."""

    def __init__(self, source: PolicySource, view: str, env: Env, seed: int | None) -> None:
        super().__init__(env, seed)
        task = self.spaces.task
        form = task.in_view(view).form
        assert issubclass(form, View)
        shown = TaskSpaces(task, form.scenario_on_full(self.scenario), self.spaces.episode_blocks)
        self._viewed = shown.for_task(task.name, view)
        self._policy = source.build(_Viewed(env, self._viewed), seed)

    def torch_weights(self) -> Record | None:
        return self._policy.torch_weights() if isinstance(self._policy, Policy) else None

    def _act(self, observations: Array) -> Array:
        def ask(shown: Arrays) -> Array:
            joined = self._viewed.observed.join(shown, len(observations))
            return np.asarray(self._policy.predict(joined, deterministic=True)[0])

        view = self._viewed.form
        assert isinstance(view, View)
        return view.play_on_full(self.spaces.observed.split(observations), self._knowledge, ask)


class WithoutQueues(InView):
    """Plays a policy that knows no queues, by showing it only the start of the observation.

    That part is the power problem, with zeros for the silent UEs.
    """

    def __init__(self, source: PolicySource, env: Env, seed: int | None) -> None:
        Policy.__init__(self, env, seed)
        self._viewed = TaskSpaces(self.spaces.task, self.scenario.under("sum"), self.spaces.episode_blocks)
        self._policy = build_for(source, _Viewed(env, self._viewed), seed)

    def _act(self, observations: Array) -> Array:
        return np.asarray(
            self._policy.predict(observations[:, : self._viewed.observed.size], deterministic=True)[0]
        )


class OnCompact(Policy):
    """Plays a policy of the full view on a compact one, as nearly as the compact actions allow.

    The policy is shown the full view of the environment's present state.
    """

    def __init__(self, source: PolicySource, env: Env, seed: int | None) -> None:
        super().__init__(env, seed)
        task = self.spaces.task
        # So that `compare` plays this object as it is, and does not take it for the policy that it follows.
        name = f"{source.name} on the {task.view} view"
        self.source = replace(source, name=name, build=partial(OnCompact, source), view=task.view)
        self._full = TaskSpaces(task.in_view(FULL_VIEW), self.scenario, self.spaces.episode_blocks)
        self._policy = build_for(source, _Viewed(env, self._full), seed)
        self._shown = self._chosen = np.zeros(0)

    def _act(self, observations: Array) -> Array:
        runners = from_each(self._env, "runner")
        sizes = [runner.batch for runner in runners]
        self._check_current(sum(sizes), "full view")
        shown = np.concatenate([self._full.observe(runner.state, runner.form_state) for runner in runners])
        # One choice may take this view many steps, in which the full view stays the same.
        if self.spaces.form.block_steps == 1 or not np.array_equal(shown, self._shown):
            self._shown, self._chosen = shown, self._policy.predict(shown, deterministic=True)[0]
        pairs = zip(runners, np.split(self._chosen, np.cumsum(sizes)[:-1]), strict=True)
        return np.concatenate(
            [runner.form.nearest_action(runner.state, runner.form_state, chosen) for runner, chosen in pairs]
        )


def hides_queues(source: PolicySource, spaces: TaskSpaces) -> bool:
    """Whether the observation has queues that the policy cannot read, and so is not shown.

    A policy that names no objectives can read them, if it takes whichever view its environment has.
    """
    reads = source.view is None if source.follows is None else any(map(brings_traffic, source.follows))
    return "backlog" in spaces.observed.places and not reads


def build_for(source: PolicySource, env: Env, seed: int | None) -> Predictor:
    """A policy for the bare environment's observations and actions, in whichever view that has."""
    spaces = spaces_of(env)
    view = spaces.task.view
    if hides_queues(source, spaces):
        return WithoutQueues(source, env, seed)
    if source.view is None or source.view == view:
        return source.build(env, seed)
    if view == FULL_VIEW:
        return InView(source, source.view, env, seed)
    if isinstance(spaces.form, CompactView) and not (source.is_users or source.sees_future):
        return OnCompact(source, env, seed)
    raise UserError(
        f"{source.name!r} observes the {source.view} view, and this environment has view={view!r}. "
        + USE_COMPARE
    )
