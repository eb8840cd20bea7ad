"""What every task shares: a batch of episodes, their observations and their rewards."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded

from fdcf_gym.engine.network import Network
from fdcf_gym.envs.settings import Settings
from fdcf_gym.model import objective
from fdcf_gym.model.block import by_direction, steer, train
from fdcf_gym.model.drop import Drop
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.policies.lookup import PILOT_TASKS
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.spaces import RATE_PER_UNIT, TaskSpaces, compress


class Step(NamedTuple):
    """Episodes have a fixed length, so those of a batch end together."""

    observation: Array
    reward: Array
    terminated: bool
    truncated: bool
    info: Arrays


class Played(NamedTuple):
    """Enough to work out the last block again, which spares each step a copy of its channels."""

    drops: list[Drop]
    block: int
    pilots: Array
    association: Array | None
    problem: PowerProblem
    power_w: Array
    rate: Array


def coordinates(position: Array) -> Array:
    return np.stack([position.real, position.imag], axis=-1)


class Game(ABC):
    def __init__(self, settings: Settings, network: Network) -> None:
        self.settings, self.scenario = settings, settings.scenario
        self.network, self.batch = network, network.batch
        self.spaces = TaskSpaces(settings.task, settings.scenario, settings.episode_blocks)
        self.played: Played | None = None
        self._running = False
        self._gains: tuple[Array, Arrays] | None = None

    @abstractmethod
    def _start(self) -> None:
        """Get ready for an episode's first action."""

    @abstractmethod
    def _act(self, action: Array) -> Step: ...

    def _task_parts(self) -> Arrays:
        """The arrays that only this task observes."""
        return {}

    def pilots_so_far(self) -> Array:
        """Before the first block is played; negative where none is given yet."""
        return self.network.pilots

    def reset(self, rngs: Sequence[np.random.Generator]) -> Array:
        self._running, self.played = False, None
        self.network.reset(rngs)
        self._mean_rate = np.zeros((self.batch, self.scenario.num_ues))
        self._start()
        self._running = True
        return self.observe(self.spaces)

    def step(self, action: Array) -> Step:
        """`action` has been through `spaces.checked_action`."""
        self.check_running("step()")
        step = self._act(action)
        self._running = not step.terminated
        return step

    def check_running(self, call: str) -> None:
        if not self._running:
            raise ResetNeeded(f"No episode is under way: call reset() before {call}.")

    def observe(self, spaces: TaskSpaces) -> Array:
        """For this game's task, or for that of one of its rules."""
        network, wanted = self.network, spaces.observed.places
        parts = self._task_parts() if spaces is self.spaces else {}
        if "snr" in wanted:
            problem = network.problem
            parts |= {
                "snr": compress(problem.snr),
                "inr": compress(problem.inr, network.log1p),
                "ap_share": problem.ap_share,
            }
        if "mean_rate" in wanted:
            progress = np.full(self.batch, min(network.block / self.settings.episode_blocks, 1))
            parts |= {"mean_rate": self._mean_rate / RATE_PER_UNIT, "progress": progress}
        if "gain" in wanted:
            if self._gains is None or self._gains[0] is not network.beta:
                gains = {"gain": network.beta, "gain_cci": network.beta_cci}
                self._gains = (
                    network.beta,
                    {n: compress(spaces.gain_scale * g, network.log1p) for n, g in gains.items()},
                )
            parts |= self._gains[1]
        return spaces.observed.join(parts, self.batch)

    def _play(self, power_action: Array, association: Array | None = None) -> tuple[Array, Arrays]:
        """Send the data of the block that has been sounded, and score it."""
        network, scenario = self.network, self.scenario
        problem = network.problem if association is None else network.masked_problem(association)
        rate, power_w, ap_power_w = network.transmit(problem, power_action)
        reward = objective.reward(scenario, rate, self._mean_rate, network.block)
        if scenario.objective == "fair":
            self._mean_rate = objective.running_mean(self._mean_rate, rate, network.block)
        self.played = Played(
            network.drops, network.block, network.pilots, association, problem, power_w, rate
        )
        se = scenario.prelog * rate
        return reward, {
            "rate": rate.copy(),
            "se": se,
            "sum_se": se.sum(-1),
            "outage": objective.outage(scenario, rate),
            "power_w": power_w.copy(),
            "ap_power_w": ap_power_w,
            "pilots": network.pilots.copy(),
        }

    def known(self, env: int, trained: bool) -> Arrays:
        known = self.network.large_scale(env, self.network.drops[env])
        if trained:
            known |= self.network.estimated(env)
        return {name: array.copy() for name, array in known.items()}

    def knowledge(self, env: int) -> Arrays:
        self.check_running("knowledge()")
        return self.known(env, trained=self.settings.task not in PILOT_TASKS)

    def snapshot(self, env: int) -> Arrays:
        if self.played is None:
            raise ResetNeeded(
                "No block has been played since the last reset: call step() before snapshot(). "
                "Note that a VecEnv resets by itself in an episode's last step."
            )
        scenario, played = self.scenario, self.played
        drop, pilots = played.drops[env], played.pilots[env]
        block = self.network.large_scale(env, drop) | train(
            scenario, drop, pilots, self.network.past_draws(env, played.block)
        )
        all_on = np.ones((scenario.num_dl, scenario.num_aps), bool)
        association = all_on if played.association is None else played.association[env]
        precoders, combiners = steer(scenario, block, association)
        block |= {
            "ap_xy": coordinates(drop.ap_position),
            **by_direction(scenario, "{}_xy", coordinates(drop.ue_position)),
            "pilots": pilots,
            "association": association,
            "precoders": precoders.T,
            "combiners": combiners,
            "power_w": played.power_w[env],
        }
        return {name: array.copy() for name, array in block.items()}
