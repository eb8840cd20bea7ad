"""A saved agent as a policy for one environment."""

import io
import warnings
from collections.abc import Callable

import numpy as np
import torch
from stable_baselines3 import DQN, PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.save_util import load_from_zip_file

from fdcf_gym.agents.policy import EquivariantPolicy
from fdcf_gym.agents.weights import read_tensors, restore_policy
from fdcf_gym.policies.base import Policy, spaces_of
from fdcf_gym.policies.runs import RECORD_FILE, SavedAgent
from fdcf_gym.policies.source import Env
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.types import Array, Record
from fdcf_gym.tasks.objectives import OBJECTIVES
from fdcf_gym.tasks.pilots import Pilots
from fdcf_gym.tasks.spaces import TaskSpaces

# The gradient method borrows PPO's policy and optimizer, and never calls its `learn`.
ALGORITHMS: dict[str, type[BaseAlgorithm]] = {"ppo": PPO, "gradient": PPO, "sac": SAC, "td3": TD3, "dqn": DQN}
_SIZES = ("num_aps", "num_dl", "num_ul", "num_pilots", "objective")


class Agent(Policy):
    """Plays its network's deterministic action, whatever `predict` is asked for."""

    def __init__(self, env: Env, policy_class: Callable[..., BasePolicy], keywords: Record) -> None:
        super().__init__(env)
        spaces = self.spaces.observation_space(), self.spaces.action_space()
        with torch.random.fork_rng(devices=[]):  # loading must not move a user's random stream
            self.policy = policy_class(*spaces, lambda _: 0.0, **keywords)

    def _act(self, observations: Array) -> Array:
        actions: Array = self.policy.predict(observations, deterministic=True)[0]
        return actions


def _check_fit(saved: SavedAgent, scenario: Record, spaces: TaskSpaces) -> None:
    """An MLP's weights fit only the sizes that it was trained on."""
    sizes = [
        name
        for name in _SIZES
        if name != "num_pilots" or any(isinstance(each, Pilots) for each in spaces.task.decisions)
    ]
    now = {name: getattr(spaces.scenario, name) for name in sizes}
    if OBJECTIVES[scenario["objective"]].remembers == spaces.objective.remembers:  # then they observe alike
        del now["objective"]
    if changed := [
        f"{name}={scenario[name]!r}, not {value!r}" for name, value in now.items() if scenario[name] != value
    ]:
        raise UserError(
            f"{saved.path} is an MLP trained with {'; '.join(changed)}. Use those settings, "
            "or train the equivariant policy, which fits any size."
        )


def load_run(saved: SavedAgent, env: Env, seed: int | None) -> Agent:
    record = saved.record
    if record["policy"] == "equivariant":
        agent = Agent(env, EquivariantPolicy, {})
    else:
        try:
            _check_fit(saved, record["scenario"], spaces_of(env))
            policy_class = ALGORITHMS[record["algo"]].policy_aliases["MlpPolicy"]
            agent = Agent(env, policy_class, record["hyperparameters"]["policy_kwargs"])
        except (KeyError, TypeError) as error:
            raise UserError(
                f"{saved.path.with_name(RECORD_FILE)} is damaged ({error!r}). Restore it."
            ) from None
    restore_policy(agent.policy, read_tensors(saved), saved)
    return agent


def load_zip(saved: SavedAgent, env: Env, seed: int | None) -> Agent:
    """A Stable-Baselines3 model of any algorithm. Reading it runs the code pickled in it."""
    try:
        data, parameters, _ = load_from_zip_file(io.BytesIO(saved.weights), device="cpu")
        assert data is not None
        policy_class, weights = data["policy_class"], parameters["policy"]
    except Exception as error:  # unpickling can raise anything
        raise UserError(
            f"{saved.path} is not a Stable-Baselines3 model that loads here: {error!r}."
        ) from error
    raw = data.get("_last_original_obs")
    if raw is not None and not np.array_equal(raw, data.get("_last_obs", raw)):
        warnings.warn(
            f"{saved.path} was trained on observations from VecNormalize, but will get raw ones. "
            "For a fair score, load both in a 'module:factory' policy.",
            stacklevel=2,
        )
    spaces = spaces_of(env)
    if note := getattr(data["observation_space"], "fdcf", None):
        if note["task"] != spaces.task.name:
            raise UserError(
                f"{saved.path} was trained for the task {note['task']!r}, not {spaces.task.name!r}."
            )
        if not issubclass(policy_class, EquivariantPolicy):
            _check_fit(saved, note["scenario"], spaces)
    agent = Agent(
        env, policy_class, data["policy_kwargs"] | ({"use_sde": True} if data.get("use_sde") else {})
    )
    try:
        agent.policy.load_state_dict(weights)  # type: ignore[arg-type]
    except RuntimeError:
        raise UserError(f"{saved.path} was trained on other spaces than this environment has.") from None
    return agent
