"""A saved agent as a policy for one environment."""

import inspect
from collections.abc import Callable
from typing import Any

import torch
from stable_baselines3 import DQN, PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.utils import ConstantSchedule

from fdcf_gym.agents.policy import EquivariantPolicy
from fdcf_gym.agents.weights import read_tensors, restore_policy
from fdcf_gym.model.objective import objective_of
from fdcf_gym.policies.access import spaces_of
from fdcf_gym.policies.base import Policy
from fdcf_gym.policies.runs import RECORD_FILE, SavedAgent
from fdcf_gym.policies.source import Env
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.types import Array, Record
from fdcf_gym.tasks.spaces import TaskSpaces

# The gradient method borrows PPO's policy and optimizer, and never calls its `learn`.
ALGORITHMS: dict[str, type[BaseAlgorithm]] = {"ppo": PPO, "gradient": PPO, "sac": SAC, "td3": TD3, "dqn": DQN}


def new_policy(
    policy_class: Callable[..., BasePolicy], spaces: tuple[Any, Any], keywords: Record
) -> BasePolicy:
    """An untrained Stable-Baselines3 policy for these (observation, action) spaces, to load weights into."""
    parameters = inspect.signature(policy_class).parameters
    scheduled = "lr_schedule" in parameters or any(
        parameter.kind is parameter.VAR_POSITIONAL for parameter in parameters.values()
    )
    schedule = [ConstantSchedule(0.0)] if scheduled else []
    with torch.random.fork_rng(devices=[]):  # loading must not move a user's random stream
        return policy_class(*spaces, *schedule, **keywords)


class Agent(Policy):
    """A torch policy that plays its deterministic action, whatever `predict` is asked for."""

    def __init__(self, env: Env, policy_class: Callable[..., BasePolicy], keywords: Record) -> None:
        super().__init__(env)
        spaces = self.spaces.observation_space(), self.spaces.action_space()
        self.policy = new_policy(policy_class, spaces, keywords)

    def _act(self, observations: Array) -> Array:
        actions: Array = self.policy.predict(observations, deterministic=True)[0]
        return actions


def check_fit(saved: SavedAgent, scenario: Record, spaces: TaskSpaces) -> None:
    """Refuses a saved MLP if its training `scenario` had other observations or actions than `spaces`."""
    sizes = ["num_aps", "num_dl", "num_ul"]
    if "pilots" in spaces.acted.places:
        sizes.append("num_pilots")
    required = {} if spaces.form.fits_any_size else {name: getattr(spaces.scenario, name) for name in sizes}
    if ":" in scenario["objective"]:  # a user's function, which leaves the default observation
        scenario = scenario | {"objective": spaces.task.default_objective}
    both = Scenario().under(scenario["objective"]), spaces.scenario
    if any(each.has_traffic or objective_of(each).spans_episode for each in both):  # the others observe alike
        required["objective"] = spaces.scenario.objective
    scenario = {"watt_price": 0.0} | scenario  # which the oldest runs lack
    if bool(scenario["watt_price"]) != bool(spaces.scenario.watt_price) and "snr" in spaces.observed.places:
        required["watt_price"] = spaces.scenario.watt_price
    if "queue" in spaces.observed.places:  # a queue has an entry for each block of a deadline
        required |= {"deadline_s": spaces.scenario.deadline_s, "step_s": spaces.scenario.step_s}
    if "modes" in spaces.acted.places:  # ap_duplex sets how many modes there are
        required["ap_duplex"] = spaces.scenario.ap_duplex
    if changed := [
        f"{name}={scenario[name]!r}, not {value!r}"
        for name, value in required.items()
        if scenario[name] != value
    ]:
        raise UserError(
            f"{saved.path} is an MLP trained with {'; '.join(changed)}. Use those settings, "
            "or train the equivariant policy, which fits any size."
        )


def load_run(saved: SavedAgent, env: Env, seed: int | None) -> Agent:
    """The torch agent of a run that `fdcf train` saved."""
    record = saved.record
    if record["policy"] == "equivariant":
        agent = Agent(env, EquivariantPolicy, {})
    else:
        try:
            check_fit(saved, record["scenario"], spaces_of(env))
            policy_class = ALGORITHMS[record["algo"]].policy_aliases["MlpPolicy"]
            agent = Agent(env, policy_class, record["hyperparameters"]["policy_kwargs"])
        except (KeyError, TypeError) as error:
            raise UserError(
                f"{saved.path.with_name(RECORD_FILE)} is damaged ({error!r}). Restore it."
            ) from None
    restore_policy(agent.policy, read_tensors(saved), saved)
    return agent
