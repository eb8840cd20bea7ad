"""Stable-Baselines3's algorithms, with settings that suit each task."""

import math

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.noise import NormalActionNoise

from fdcf_gym.agents.loading import ALGORITHMS, load_run
from fdcf_gym.agents.policy import EquivariantPolicy
from fdcf_gym.envs.single import FDCellFreeEnv
from fdcf_gym.model.objective import objective_of
from fdcf_gym.policies.lookup import run_source
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.types import Record
from fdcf_gym.training import gradient
from fdcf_gym.training.recipe import FLAT_VIEW, Recipe
from fdcf_gym.training.rewards import LearnerRewards

_BUFFER_FLOATS = 2**27  # of observations in a rollout or replay buffer
_LAST_LEARNING_RATE_SHARE = 0.02

# What sets each off-policy algorithm apart; and what replaces that on a compact view.
_OFF_POLICY: dict[str, Record] = {
    "sac": {"ent_coef": 0.003, "learning_rate": 5e-4},
    "td3": {"action_noise": 0.15, "learning_rate": 5e-5},
    "dqn": {"target_update_interval": 1000, "exploration_fraction": 0.3, "learning_rate": 2e-4},
}
_ON_FLAT_VIEW: dict[str, Record] = {
    "td3": {"learning_rate": 3e-4},
    "dqn": {"n_steps": 1, "learning_rate": 5e-4},
}


def _ppo(recipe: Recipe, capacity: int) -> Record:
    """PPO's hyperparameters. `capacity` is how many observations a buffer may hold."""
    spaces, form = recipe.settings.spaces, recipe.settings.spaces.form
    num_envs = 64 if capacity >= 64 * 64 and not form.fits_any_size else 8
    n_steps = 16 if recipe.discount or recipe.policy == "mlp" else 4
    chosen: Record = {"num_envs": num_envs, "n_steps": n_steps, "gamma": recipe.discount, "gae_lambda": 0.8}
    if sequential := spaces.entries.shape == ():  # one UE or AP a step
        chosen |= {"n_steps": form.block_steps, "gae_lambda": 1.0}
    if recipe.policy == "equivariant":
        # A simulated block costs far less than a pass through this network, so each is used once.
        rate = 1e-4 if recipe.warm_start_steps or recipe.init else 2e-3
        return chosen | {
            "batch_size": num_envs * (1 if sequential else 2),
            "n_epochs": 1,
            "learning_rate": rate,
        }
    n_epochs, rate, log_std = (6, 1e-3, -1.0) if spaces.task.view == FLAT_VIEW else (4, 5e-4, -1.5)
    return chosen | {
        "batch_size": 128 if form.fits_any_size else 4 * num_envs,
        "n_epochs": n_epochs,
        "learning_rate": rate,
        "policy_kwargs": {"net_arch": [64, 64]}
        | ({} if spaces.entries.choices else {"log_std_init": log_std}),
    }


def _off_policy(recipe: Recipe, capacity: int) -> Record:
    """The hyperparameters of SAC, TD3 or DQN. `capacity` is how many observations a buffer may hold."""
    chosen = _OFF_POLICY[recipe.algo] | {
        "num_envs": 8,
        "gamma": recipe.discount,
        "batch_size": 128,
        "buffer_size": max(min(capacity // 2, recipe.steps), 256),
        "learning_starts": min(recipe.steps // 10, 1000),
        "train_freq": 1,
        "policy_kwargs": {"net_arch": [128, 128]},
    }
    if recipe.algo == "dqn":  # it looks ahead to the one reward of an episode
        chosen["n_steps"] = recipe.settings.scenario.num_ues
    return chosen | (_ON_FLAT_VIEW.get(recipe.algo, {}) if recipe.settings.task.view == FLAT_VIEW else {})


def hyperparameters(recipe: Recipe) -> Record:
    """A recipe's hyperparameters, as plain data for its record. The learning rate is the initial one."""
    settings, scenario = recipe.settings, recipe.settings.scenario
    chosen: Record = {"gradient": gradient.hyperparameters(recipe)} if recipe.gradient_steps else {}
    if recipe.algo == "gradient":
        return chosen
    capacity = _BUFFER_FLOATS // settings.spaces.observed.size
    # A compact view's rewards are centred and scaled already.
    centred = settings.task.view != FLAT_VIEW and (
        recipe.policy == "mlp" or recipe.kind.needs_centred_rewards
    )
    sums_rates = objective_of(scenario).is_sum_over_ues and not (
        scenario.has_traffic or scenario.own_objective
    )
    chosen |= {
        "reward_centred": centred,
        "reward_scale": 2 / scenario.num_ues if centred and sums_rates else 1.0,
    }
    return chosen | (_ppo if recipe.algo == "ppo" else _off_policy)(recipe, capacity)


def check_init(recipe: Recipe) -> None:
    """Refuse weights that this recipe's network cannot take, before anything is written."""
    if (init := recipe.init) is None:
        return
    names = ("policy", "algo") if init.record["policy"] == "mlp" else ("policy",)
    wrong = [f"--{name} {init.record[name]}" for name in names if init.record[name] != getattr(recipe, name)]
    wrong += [f"--set view={init.view}"] if init.view != recipe.settings.task.view else []
    if wrong:
        raise UserError(f"The weights of --init need {' and '.join(wrong)}. Use that, or leave --init out.")
    env = FDCellFreeEnv(**recipe.settings.keywords())
    if init.site:  # its memory is no part of the torch policy that `load_run` makes
        run_source("--init", init).build(env, 0)
    else:
        load_run(init, env, 0)


def make_model(recipe: Recipe, seed: int, threads: int) -> BaseAlgorithm:
    """The untrained model with its environments. Its learning rate falls linearly."""
    chosen = hyperparameters(recipe)
    chosen.pop("gradient", None)
    shaping = chosen.pop("reward_scale", 1.0), chosen.pop("reward_centred", False)
    env = LearnerRewards(recipe.settings, chosen.pop("num_envs", 1), threads, *shaping)
    if "action_noise" in chosen:
        size = math.prod(env.action_space.shape or ())
        chosen["action_noise"] = NormalActionNoise(np.zeros(size), np.full(size, chosen["action_noise"]))
    first_rate = chosen.pop("learning_rate", 0.0)

    def learning_rate(share_left: float) -> float:
        # Stable-Baselines3 counts the warm start's steps in its progress.
        algo_share_left = share_left * recipe.total_steps / recipe.steps
        return float(first_rate * np.clip(algo_share_left, _LAST_LEARNING_RATE_SHARE, 1))

    policy = EquivariantPolicy if recipe.policy == "equivariant" else "MlpPolicy"
    return ALGORITHMS[recipe.algo](
        policy, env, learning_rate=learning_rate, seed=seed, device="cpu", **chosen
    )
