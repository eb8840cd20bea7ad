"""What a run shows and saves while it trains: the bar, the curves and the checkpoints."""

import threading
import time
from pathlib import Path

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from tqdm import tqdm

from fdcf_gym.agents import weights
from fdcf_gym.agents.policy import EquivariantPolicy
from fdcf_gym.jobs.job import stop_if_abandoned
from fdcf_gym.policies.lookup import run_source
from fdcf_gym.policies.runs import CHECKPOINT_FILE, CURVE_FILE, VALIDATION_FILE, WEIGHTS_FILE, SavedAgent
from fdcf_gym.policies.source import Env, Predictor
from fdcf_gym.support.files import Save, csv_bytes
from fdcf_gym.support.types import Record
from fdcf_gym.training.recipe import Recipe
from fdcf_gym.training.tensorboard_log import log_scalars
from fdcf_gym.training.validation import Validation

_CURVE_POINTS = 100
_VALIDATION_POINTS, _MIN_STEPS_BETWEEN_VALIDATIONS = 20, 2000
_CHECKPOINT_EVERY_S = 5.0


class Progress:
    """A run's progress so far. `before` is that of its checkpoint, and `row` the line of its bar."""

    def __init__(self, recipe: Recipe, model: BaseAlgorithm, save: Save, before: Record, row: int) -> None:
        self._recipe, self._model, self._save = recipe, model, save
        self.steps, self._curve = int(before["steps"]), before.get("curve", [])
        self._started = time.monotonic() - float(before.get("seconds", 0))
        self._saved_at = -np.inf
        self._total = recipe.total_steps
        self._rewards: list[float] = []
        self._validation = Validation(recipe.settings, self._agent, before.get("validation", []))
        tqdm.set_lock(threading.RLock())  # its own is a semaphore, which a stopped worker would leak
        shown: Record = {"desc": f"seed {recipe.seed}", "unit": " steps", "position": row, "mininterval": 1}
        self.bar = tqdm(total=self._total, initial=self.steps, **shown)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    @property
    def _validated_at(self) -> float:
        return self._validation.points[-1].steps if self._validation.points else -np.inf

    def played(self, steps: int, reward: float | None) -> None:
        """Notes that `steps` have been played in all, and the latest mean reward if there is one."""
        stop_if_abandoned()
        self.bar.update(min(steps, self._total) - self.bar.n)
        self.steps = steps
        if reward is not None:
            self._rewards.append(reward)
        last_steps, _ = self._curve[-1] if self._curve else (0, None)
        if steps - last_steps >= max(self._total // _CURVE_POINTS, 1):
            self._add_point()

    def _agent(self, env: Env, seed: int | None) -> Predictor:
        """The policy with its present weights, for validation."""
        if isinstance(self._model.policy, EquivariantPolicy) and not self._recipe.kind.heads:
            saved = SavedAgent(Path(WEIGHTS_FILE), weights.weight_bytes(self._model), self._recipe.record())
            return run_source("the agent", saved).build(env, seed)
        policy: Predictor = self._model.policy
        return policy

    def _add_point(self) -> None:
        if self._rewards:
            self._curve.append([self.steps, float(np.mean(self._rewards))])
            self._rewards.clear()

    def _validate(self) -> None:
        trained = [("train/reward", int(x), y) for x, y in self._curve if x > self._validated_at]
        figures = self._validation.add_point(self.steps)
        self.bar.set_postfix(validation=f"{figures['reward']:.2f}", refresh=False)
        self._save(VALIDATION_FILE, self._validation.csv())
        validated = [(f"validation/{name}", self.steps, value) for name, value in figures.items()]
        log_scalars(self._save, self.steps, trained + validated)

    def updated(self) -> None:
        """Validates and saves a checkpoint, if due. Call it once the weights have learnt from every step."""
        stride = max(self._total // _VALIDATION_POINTS, _MIN_STEPS_BETWEEN_VALIDATIONS)
        if self.steps - self._validated_at >= stride:
            self._validate()
        if self.steps and time.monotonic() - self._saved_at >= _CHECKPOINT_EVERY_S:
            curves = {"curve": self._curve, "validation": self._validation.points}
            progress = {"steps": self.steps, "seconds": self.seconds, **curves}
            self._save(CHECKPOINT_FILE, weights.checkpoint_bytes(self._model, progress))
            self._save_curve()
            self._saved_at = time.monotonic()

    def _save_curve(self) -> None:
        self._save(CURVE_FILE, csv_bytes(("steps", "reward"), ((int(x), y) for x, y in self._curve)))

    def finish(self) -> None:
        self._add_point()
        self._save_curve()
        if self._validated_at == self.steps:  # that was before the last update
            self._validation.points.pop()
        self._validate()
