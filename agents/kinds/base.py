"""The record that describes an agent, and what the agents' losses and mixes share."""

import tomllib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from importlib.resources import files
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from fdcf_gym.agents.heads import Constructors, Head
from fdcf_gym.envs.runner import Runner
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Record

DROPS, TRIES = 8, 8  # of one update by the policy gradient
_FLOOR_MARGIN = 0.02  # bit/s/Hz: a network that aims at the floor itself lands under it too often

Mix = tuple[Record, ...]  # the scenarios that take turns under --mix, each as changes to the user's settings
TWENTY: Record = {"num_dl": 20, "num_ul": 20}
AGENT_RULES: Record = {"pilot_rule": "pretrained", "mode_rule": "pretrained"}
GENERAL_MIX: Mix = (
    {},
    TWENTY,
    {"num_aps": 40, "num_dl": 6, "num_ul": 16},
    {},
    {"beamforming": "mmse"},
    {"num_aps": 100, "num_dl": 24, "num_ul": 8},
    {},
    TWENTY,
    {"num_aps": 40, "num_dl": 26, "num_ul": 26},
    {"num_aps": 48, "num_dl": 14, "num_ul": 14, "duplex": "half"},
    {"num_aps": 48, "num_dl": 16, "num_ul": 16, "beamforming": "mmse"},
)
CROWDED_MIX: Mix = ({"num_aps": 30, "num_dl": 28, "num_ul": 24}, {"num_aps": 30, "num_dl": 22, "num_ul": 28})


class Loss(NamedTuple):
    value: Tensor
    steps: int  # environment steps played for it
    reward: float  # the mean reward of a block in those steps
    bonus: Tensor | float = 0.0  # taken off the value at first, and less and less as training goes on


@dataclass(frozen=True)
class AgentKind:
    """A task's equivariant agent: what it is made of, and how the method "gradient" trains it."""

    networks: Constructors
    critic_inputs: int
    heads: tuple[type[Head], ...]  # one for each field of the action; none if it needs more than observations
    # Updates take these in turn, and the first gives the reported reward. Each is called with the networks,
    # the settings and a random generator, plays on for ever, and yields one loss an update.
    losses: tuple[Callable[..., Iterator[Loss]], ...]
    site_networks: Callable[[Scenario], Constructors] | None = None  # further ones, to learn a radio map
    mix: Mix = GENERAL_MIX + CROWDED_MIX
    least_rate_mix: Mix = ()  # further turns, where the objective is the least rate
    peak_learning_rate: float = 3e-3
    is_discounted: bool = False  # its losses also take the keyword `discount`
    needs_centred_rewards: bool = False  # for PPO, since its critic has no formula for a drop's reward


def named_scenario(name: str) -> Record:
    """The settings of one of the package's scenarios, but for its objective, which stays the user's."""
    table = tomllib.loads(files("fdcf_gym.scenario").joinpath(f"named/{name}.toml").read_text("utf-8"))
    return {setting: value for setting, value in table.items() if setting not in ("format", "objective")}


def with_raised_floor(scenario: Scenario) -> Scenario:
    return replace(scenario, min_rate=min(scenario.min_rate + _FLOOR_MARGIN, 50) if scenario.min_rate else 0)


def reset_in_tries(runner: Runner, rng: np.random.Generator, tries: int = 1) -> dict[str, Tensor]:
    """Resets to new drops, each shared by `tries` environments in a row. Returns one observation a drop."""
    seeds = rng.integers(2**32, size=runner.batch // tries).repeat(tries)
    runner.reset([np.random.default_rng(seed) for seed in seeds])
    return observed_fields(runner, tries)


def observed_fields(runner: Runner, tries: int = 1) -> dict[str, Tensor]:
    return runner.spaces.observed.split(torch.from_numpy(runner.observe()[::tries]))


def flat_action(*fields: Tensor) -> Array:
    return torch.cat([field.detach().flatten(1) for field in fields], -1).double().numpy()


def policy_gradient(log_prob: Tensor, reward: Array, steps: int) -> Loss:
    """The REINFORCE loss, with the mean reward of the tries on each drop as the baseline.

    The tries meet the same channels, since the drop moves the reward more than the action does.
    """
    tries = torch.tensor(reward).float().reshape(-1, TRIES)
    advantage = tries - tries.mean(-1, keepdim=True)
    scaled = advantage.flatten() / (advantage.std() + 1e-3)
    return Loss(-(scaled * log_prob).mean(), steps, float(reward.mean()))
