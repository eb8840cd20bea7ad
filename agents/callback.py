"""`CompareCallback`, which logs a model's score beside the baselines' while it trains."""

import warnings
from collections.abc import Sequence

from stable_baselines3.common.callbacks import BaseCallback

from fdcf_gym.benchmark.compare import run_comparison
from fdcf_gym.jobs.shards import validation_seeds
from fdcf_gym.jobs.workers import Workers
from fdcf_gym.support.errors import UserError, checked_count

_MODEL_LABEL = "reward"
# Stable-Baselines3 prints only the start of a longer name, and raises if two then look alike.
_LONGEST_NAME, _SHOWN_START, _SHOWN_END = 33, 30, 24


def _log_keys(names: list[str]) -> dict[str, str]:
    """Each baseline's key in the log. Long names that start alike become their place and their end."""
    starts = {name: name[:_SHOWN_START] for name in names if len(name) > _LONGEST_NAME}
    alike = {name for name, start in starts.items() if list(starts.values()).count(start) > 1}
    return {
        name: f"{place}...{name[-_SHOWN_END:]}" if name in alike else name
        for place, name in enumerate(names, 1)
    }


class CompareCallback(BaseCallback):
    """Logs the model's `compare/reward` and `compare/outage`, and each baseline's reward as `compare/NAME`.

    It scores a copy of the training environment as `compare` does, so training goes as it would without it.
    Its drops are fixed, and apart from those of `compare`, since a curve serves to tune.

    Args:
        baselines: names of policies, as for `make_policy`. Long paths that start alike are logged by their
            place in this list and their end.
        every: the environment steps between two points. There is also one at the end.
        episodes: the drops behind each point.

    Raises:
        ValueError: before the first step, for an environment that `compare` refuses. After that, a point
            that cannot be scored is left out with a warning.

    Example:
        >>> callback = CompareCallback(["equal"], every=10_000, episodes=1)
        >>> model = PPO("MlpPolicy", env, n_steps=64).learn(64, callback)
    """

    def __init__(self, baselines: Sequence[str] = (), every: int = 10_000, episodes: int = 20) -> None:
        super().__init__()
        self._names = [baselines] if isinstance(baselines, str) else list(baselines)
        if not all(
            isinstance(name, str) and name not in (_MODEL_LABEL, "outage", "steps") for name in self._names
        ):
            raise UserError("CompareCallback takes a list of policies' names, such as ['equal', 'newton'].")
        self._every, self._seeds = checked_count("every", every, 1, 10**15), validation_seeds(episodes)

    def _scores(self, policies: dict[str, object], seeds: range) -> dict[str, dict[str, float]]:
        return run_comparison(self.training_env, policies, seeds, None, Workers(), quiet=True).policies

    def _init_callback(self) -> None:
        """Scores the baselines. Unlike `_on_training_start`, this runs however the callback is nested."""
        self._scores({_MODEL_LABEL: self.model.policy}, self._seeds[:1])  # so a refusal costs no training
        scores = self._scores({name: name for name in self._names}, self._seeds) if self._names else {}
        self._baselines = {key: scores[name]["reward"] for name, key in _log_keys(self._names).items()}
        self._logged_at = self.model.num_timesteps

    def _log(self) -> None:
        self._logged_at = self.model.num_timesteps
        try:
            model_scores = self._scores({_MODEL_LABEL: self.model.policy}, self._seeds)[_MODEL_LABEL]
        except UserError as error:
            warnings.warn(f"CompareCallback leaves out step {self._logged_at:,}: {error}", stacklevel=2)
            return
        figures = {key: model_scores[key] for key in (_MODEL_LABEL, "outage")} | self._baselines
        for name, value in figures.items():
            self.logger.record(f"compare/{name}", value)
        self.logger.record("compare/steps", self._logged_at, exclude="tensorboard")
        self.logger.dump(self._logged_at)

    def _on_step(self) -> bool:
        if self.num_timesteps // self._every > self._logged_at // self._every:
            self._log()
        return True

    def _on_training_end(self) -> None:
        self._log()
