"""One training run, from its start or its last checkpoint to its weights."""

import threading
import time
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from fdcf_gym.agents import weights
from fdcf_gym.policies.runs import CHECKPOINT_FILE, CURVE_FILE, RECORD_FILE, WEIGHTS_FILE, SavedAgent
from fdcf_gym.support.files import Save, csv_bytes, json_bytes
from fdcf_gym.support.types import Record
from fdcf_gym.training.algorithms import make_model
from fdcf_gym.training.gradient import climb
from fdcf_gym.training.recipe import Recipe

_CURVE_POINTS = 100
_CHECKPOINT_EVERY_S = 5.0


class _Progress:
    """The bar, the learning curve and the checkpoints."""

    def __init__(self, recipe: Recipe, model: BaseAlgorithm, save: Save, before: Record, row: int) -> None:
        self._model, self._save = model, save
        self.steps, self._curve = int(before["steps"]), before["curve"]
        self._started = time.monotonic() - float(before["seconds"])
        self._saved_at = -np.inf
        self._stride = max(recipe.total_steps // _CURVE_POINTS, 1)
        self._rewards: list[float] = []
        name, self._total = f"seed {recipe.seed}", recipe.total_steps
        tqdm.set_lock(threading.RLock())  # its own is a semaphore, which a stopped worker would leak
        self.bar = tqdm(
            desc=name, total=self._total, initial=self.steps, unit=" steps", position=row, mininterval=1
        )

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    def played(self, steps: int, reward: float | None) -> None:
        self.bar.update(min(steps, self._total) - self.bar.n)
        self.steps = steps
        if reward is not None:
            self._rewards.append(reward)
        if steps - (self._curve[-1][0] if self._curve else 0) >= self._stride:
            self._add_point()

    def _add_point(self) -> None:
        if self._rewards:
            self._curve.append([self.steps, float(np.mean(self._rewards))])
            self._rewards.clear()
            self.bar.set_postfix(reward=f"{self._curve[-1][1]:.2f}", refresh=False)

    def updated(self) -> None:
        """Call where the weights have learned from every step so far."""
        if self.steps and time.monotonic() - self._saved_at >= _CHECKPOINT_EVERY_S:
            progress = {"steps": self.steps, "seconds": self.seconds, "curve": self._curve}
            self._save(CHECKPOINT_FILE, weights.checkpoint_bytes(self._model, progress))
            self._save_curve()
            self._saved_at = time.monotonic()

    def _save_curve(self) -> None:
        self._save(CURVE_FILE, csv_bytes(("steps", "reward"), ((int(x), y) for x, y in self._curve)))

    def finish(self) -> None:
        self._add_point()
        self._save_curve()


class _Reporter(BaseCallback):
    def __init__(self, progress: _Progress) -> None:
        super().__init__()
        self._progress = progress

    def _on_rollout_start(self) -> None:
        self._progress.updated()

    def _on_step(self) -> bool:
        self._progress.played(self.num_timesteps, getattr(self.training_env, "block_reward", None))
        return True


def _learn(recipe: Recipe, model: Any, seed: int, progress: _Progress) -> None:
    def report(steps: int, reward: float | None) -> None:
        # A warm start's last batch must not use up PPO's steps.
        progress.played(min(steps, recipe.warm_start_steps or steps), reward)
        progress.updated()

    if progress.steps < recipe.gradient_steps:
        networks, optimizer = model.policy.networks, model.policy.optimizer
        climb(networks, optimizer, recipe, seed, progress.steps, report)
    if progress.steps < recipe.total_steps:
        model.num_timesteps = progress.steps
        if hasattr(model, "learning_starts"):  # a checkpoint holds no replay buffer, so it fills anew
            model.learning_starts += progress.steps
        model.learn(recipe.total_steps - progress.steps, _Reporter(progress), reset_num_timesteps=False)


def train(
    recipe: Recipe, record: Record, checkpoint: SavedAgent | None, threads: int, row: int, save: Save
) -> None:
    """`record` is the run's, which is saved last, to mark the run as finished. `row` places the bar."""
    tensors = weights.read_tensors(checkpoint) if checkpoint else {}
    before: Record = {"steps": 0, "seconds": 0.0, "curve": []} | weights.saved_progress(tensors)
    # Mixed, or else neighbouring seeds would share drops, and a resumed run would replay its own.
    seed = int(np.random.SeedSequence([recipe.seed, int(before["steps"])]).generate_state(1)[0]) >> 1
    torch.set_num_threads(1)  # these networks are too small to gain from more
    model = make_model(recipe, seed, threads)
    if checkpoint:
        weights.restore_policy(model.policy, tensors, checkpoint)
        weights.restore_optimizers(model, tensors)

    progress = _Progress(recipe, model, save, before, row)
    torch.set_flush_denormal(True)  # switched-off streams make denormal numbers, which are slow
    try:
        with progress.bar, threadpool_limits(1):
            _learn(recipe, model, seed, progress)
    finally:
        torch.set_flush_denormal(False)
    progress.finish()
    save(WEIGHTS_FILE, weights.weight_bytes(model))
    trained = {
        "steps": progress.steps,
        "seconds": round(progress.seconds),
        "resumed_at": int(before["steps"]),
    }
    save(RECORD_FILE, json_bytes(record | {"trained": trained}))
