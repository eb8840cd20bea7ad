"""Challenges: named problems with fixed settings and drops, each with one score to cite."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

import gymnasium as gym
import numpy as np

from fdcf_gym.benchmark.cases import identity
from fdcf_gym.benchmark.compare import by_label, run_comparison
from fdcf_gym.benchmark.entries import envs_of, settings_of
from fdcf_gym.benchmark.methods import Row, seeing_future
from fdcf_gym.benchmark.report import Comparison
from fdcf_gym.benchmark.scoring import STEPPED_COPY
from fdcf_gym.benchmark.statistics import merit_per_drop, scaled_score
from fdcf_gym.envs.settings import Settings, make_settings
from fdcf_gym.jobs.shards import Failure, challenge_seeds
from fdcf_gym.jobs.workers import Workers
from fdcf_gym.policies.catalogue import BuiltInName, as_built_in
from fdcf_gym.policies.source import Env
from fdcf_gym.support.errors import UserError, checked_count
from fdcf_gym.support.types import Array, Arrays, Record
from fdcf_gym.tasks.table import TASKS


@dataclass(frozen=True)
class Challenge:
    """A task with fixed settings, fixed drops and two reference policies. `challenges()` has them all.

    Attributes:
        name: its key in `challenges()`.
        task: the task's name.
        settings: keywords of `gym.make`. All others have their defaults.
        plain: the name of the plain rule, which scores 0.
        best: the name of the best classical rule, which scores 100.
        seeds: one for each drop, which is a random placement of the network.
    """

    name: str
    task: str
    settings: Record
    plain: str
    best: str
    seeds: range

    def make(self, **keywords: Any) -> gym.Env[Any, Any]:
        """The challenge's environment. It draws drops of its own, so you can train on it.

        Args:
            **keywords: `view` and `render_mode`, as for `gym.make`.

        Returns:
            A new environment.

        Raises:
            ValueError: for a keyword that would change the challenge.

        Example:
            >>> compact = fdcf_gym.challenges()["mode"].make(view="compact")
        """
        env = gym.make(TASKS[self.task].env_id, **self.settings | keywords)
        self._check_unchanged("This environment", env)
        return env

    def make_parallel(self, **keywords: Any) -> Any:
        """The challenge's environment with an agent for each UE or AP, as `parallel_env` makes it.

        Args:
            **keywords: `reward` and `render_mode`, as for `parallel_env`.

        Returns:
            A new PettingZoo `ParallelEnv`.

        Raises:
            ValueError: for a keyword that would change the challenge, or a task that has no such agents.

        Example:
            >>> many = fdcf_gym.challenges()["handover"].make_parallel(reward="own")
        """
        env = resolve_name("fdcf_gym:parallel_env")(**{"task": self.task} | self.settings | keywords)
        self._check_unchanged("This environment", env)
        return env

    def score(
        self,
        policies: Sequence[str | os.PathLike[str]] | Mapping[str, object],
        env: Env | None = None,
        *,
        workers: int = 1,
    ) -> Comparison:
        """Play policies and both references on the challenge's drops. Never tune on the result.

        Args:
            policies: as for `compare`. A list as an entry holds the training seeds of one method.
            env: what objects with `predict` play in; by default `make()`. It may differ from that only in
                view and wrappers, or come from `make_parallel()`, and so may an entry's own environment.
            workers: processes on this machine.

        Returns:
            A `Comparison`, whose rows also have `score`, its paired 95 % `score_interval`, and the `view`
            that was played; `trained_steps` if the policy tells them; and `score_by_seed` for a list.

        Raises:
            ValueError: if an environment has other settings or rules, if a label is a reference's name,
                or if a policy fails.

        Example:
            >>> scores = fdcf_gym.challenges()["power"].score(["equal"])
            >>> scores.policies["newton"]["score"]
            100.0
        """
        processes, full_view_env = Workers(checked_count("workers", workers, 1, 1024)), self.make()
        env = full_view_env if env is None else env
        self._check_unchanged("env", env)
        # The references play in the full view, so that the user's view cannot move the scale.
        references: dict[str, object] = {
            str(name): (BuiltInName(name), full_view_env) for name in (self.plain, self.best)
        }
        entries = dict(references)
        for label, entry in by_label(policies).items():
            if label not in references:
                entries[label] = entry
            elif not (isinstance(entry, str) and as_built_in(entry) == label):
                raise UserError(
                    f"{label!r} is the name of a reference policy of the challenge {self.name!r}, which is "
                    "always played. Give your policy another label."
                )
            for entry_env in envs_of(entry):
                self._check_unchanged(f"The environment of {label!r}", entry_env)
        return run_comparison(env, entries, self.seeds, self.plain, processes, report=self.report)

    def all_settings(self) -> Settings:
        """`settings`, with the defaults filled in."""
        keywords = dict(self.settings)
        return make_settings(self.task, keywords.pop("scenario", None), **keywords)

    def score_of(self, played: Mapping[str, Arrays], label: str) -> Record:
        """`score` and `score_interval` of one label, from the figures of all that played these drops."""
        return scaled_score(*self._merits(played, label))

    def report(self, about: Record, rows: list[Row], failures: dict[str, Failure]) -> Comparison:
        """The `Comparison` of these rows, with their scores."""
        rows = [seeing_future(row) if np.any(row.scores.get(STEPPED_COPY, False)) else row for row in rows]
        played = {row.policy: row.scores for row in rows}
        if self.plain in played and self.best in played:  # otherwise `failures` says what went wrong
            rows = [self._scored(played, row) for row in rows]
        note = (
            f"Challenge {self.name}: {self.plain} scores 0, and {self.best} 100. Never tune on these drops: "
            "choose settings and checkpoints with compare, and score once at the end."
        )
        about = about | {"challenge": self.name, "notes": [*about.get("notes", ()), note]}
        return Comparison(about, rows, failures)

    def _scored(self, played: Mapping[str, Arrays], row: Row) -> Row:
        merit, plain, best = self._merits(played, row.policy)
        by_seed = [scaled_score(seed[None], plain, best)["score"] for seed in merit if len(merit) > 1]
        summary = row.summary | scaled_score(merit, plain, best)
        return row._replace(summary=summary, score_by_seed=tuple(by_seed))

    def _merits(self, played: Mapping[str, Arrays], label: str) -> tuple[Array, Array, Array]:
        """What is scored on each drop: for each of the label's seeds, and for the two references."""
        merit, plain, best = (
            merit_per_drop(played[name]).reshape(-1, len(self.seeds))
            for name in (label, self.plain, self.best)
        )
        return merit, plain[0], best[0]

    def _check_unchanged(self, subject: str, env: Env) -> None:
        actual, fixed = identity(settings_of(env)), identity(self.all_settings())
        if changed := [name for name in fixed | actual if actual.get(name) != fixed.get(name)]:
            raise UserError(
                f"{subject} differs from the challenge {self.name!r} in {', '.join(changed)}. Only the view "
                "and the wrappers may differ: put your wrappers around challenge.make(view=...). For other "
                "settings or rules, use gym.make and fdcf_gym.compare."
            )


# Drops differ far more than blocks do, so one block on each gives the narrowest interval in a given time.
_TWENTY_UES = {"num_dl": 20, "num_ul": 20, "episode_blocks": 1}

# A released row never changes, and new ones go at the end: a row's place decides its seeds.
_TABLE: tuple[tuple[str, str, Mapping[str, object], str, str, int], ...] = (
    # name, task, settings, the rule that scores 0, the rule that scores 100, drops
    ("power", "power", _TWENTY_UES, "equal", "newton", 300),
    ("pilot", "pilot", _TWENTY_UES, "heap", "overlap", 500),
    ("mode", "mode", _TWENTY_UES, "both", "greedy", 300),
    ("link", "link", _TWENTY_UES, "all", "greedy", 300),
    ("schedule", "schedule", {}, "all", "triage", 100),
    ("link-power", "link-power", {}, "fractional", "lbfgs", 200),
    ("ngo-downlink", "link-power", {"scenario": "ngo-downlink"}, "fractional", "lbfgs", 100),
    ("handover", "cluster", {}, "strongest", "priced", 100),
    ("handover-munich", "cluster", {"scenario": "munich"}, "strongest", "priced", 100),
)


def challenges() -> dict[str, Challenge]:
    """The named problems, on which a policy gets one score: 0 for a plain rule, 100 for the best classical.

    Returns:
        Each `Challenge` by its name. A released challenge never changes.

    Example:
        >>> challenge = fdcf_gym.challenges()["mode"]
        >>> challenge.plain, challenge.best, len(challenge.seeds)
        ('both', 'greedy', 300)
    """
    return {
        name: Challenge(
            name, task, dict(settings), BuiltInName(plain), BuiltInName(best), challenge_seeds(place, drops)
        )
        for place, (name, task, settings, plain, best, drops) in enumerate(_TABLE)
    }
