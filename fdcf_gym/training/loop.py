"""One training run, from its start or its last checkpoint to its weights."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from threadpoolctl import threadpool_limits

from fdcf_gym.agents import weights
from fdcf_gym.policies.runs import RECORD_FILE, WEIGHTS_FILE, SavedAgent, learnt_site
from fdcf_gym.support.files import Save, json_bytes
from fdcf_gym.support.types import Record
from fdcf_gym.training.algorithms import make_model
from fdcf_gym.training.gradient import climb
from fdcf_gym.training.progress import Progress
from fdcf_gym.training.recipe import Recipe


class _Reporter(BaseCallback):
    def __init__(self, progress: Progress) -> None:
        super().__init__()
        self._progress = progress

    def _on_rollout_start(self) -> None:
        self._progress.updated()

    def _on_step(self) -> bool:
        self._progress.played(self.num_timesteps, getattr(self.training_env, "block_reward", None))
        return True


def _add_site_networks(recipe: Recipe, policy: Any) -> weights.Tensors:
    """Gives the policy the networks that learn a radio map, if it has such. Returns their first weights."""
    if not (learnt_site(recipe.record()) and recipe.kind.site_networks):
        return {}
    added = torch.nn.ModuleDict()
    for name, make in recipe.kind.site_networks(recipe.settings.scenario).items():
        setattr(added, name, network := make())
        setattr(policy.networks, name, network)
    policy.optimizer.param_groups[0]["params"] += added.parameters()
    return added.state_dict(prefix="policy/networks.")


def _learn(recipe: Recipe, model: Any, seed: int, progress: Progress) -> None:
    def report(steps: int, reward: float | None) -> None:
        # A warm start's last batch must not use up PPO's steps.
        progress.played(min(steps, recipe.warm_start_steps or steps), reward)
        progress.updated()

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
    """Trains one run, and saves its files. `row` is the line of its progress bar.

    The run's `record` is saved last, which marks the run as finished.
    """
    tensors = weights.read_tensors(checkpoint) if checkpoint else {}
    before: Record = {"steps": 0} | weights.saved_progress(tensors)
    resumed_at = int(before["steps"])
    # Hashed, or else neighbouring seeds would share drops, and a resumed run would replay its own.
    seed = int(np.random.SeedSequence([recipe.seed, resumed_at]).generate_state(1)[0]) >> 1
    torch.set_num_threads(1)  # these networks are too small to gain from more
    model = make_model(recipe, seed, threads)
    untrained = _add_site_networks(recipe, model.policy)
    if checkpoint:
        weights.restore_policy(model.policy, tensors, checkpoint)
        weights.restore_optimizers(model, tensors)
    elif recipe.init:
        weights.restore_policy(model.policy, untrained | weights.read_tensors(recipe.init), recipe.init)

    progress = Progress(recipe, model, save, before, row)
    torch.set_flush_denormal(True)  # switched-off streams make denormal numbers, which are slow
    try:
        with progress.bar, threadpool_limits(1):
            _learn(recipe, model, seed, progress)
    finally:
        torch.set_flush_denormal(False)
    progress.finish()
    save(WEIGHTS_FILE, weights.weight_bytes(model))
    trained = {"steps": progress.steps, "seconds": round(progress.seconds), "resumed_at": resumed_at}
    save(RECORD_FILE, json_bytes(record | {"trained": trained}))
