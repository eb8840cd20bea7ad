"""What the decisions act on: a batch of networks, and how far their episodes have come."""

from typing import NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded

from fdcf_gym.engine.network import Network
from fdcf_gym.model.block import by_direction, steer, train
from fdcf_gym.model.drop import Drop
from fdcf_gym.model.objective import outage, running_mean
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.encoding import compress, gain_scale
from fdcf_gym.tasks.objectives import objective_of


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


class Episode:
    # What decisions leave here, for a later stage or for their own next call.
    power_action: Array
    next_pilots: Array | None
    link_margins: Array
    ues_waiting: Array  # (batch, any): those whose turn to get a pilot is still to come

    def __init__(self, network: Network, blocks: int) -> None:
        self.network, self.blocks = network, blocks
        self.scenario, self.batch = network.scenario, network.batch
        self.objective = objective_of(network.scenario)
        self.played: Played | None = None
        self._gains: tuple[Array, Arrays] | None = None

    def reset(self, drops: list[Drop]) -> None:
        self.network.reset(drops)
        self.played, self.next_pilots, self.ues_waiting = None, None, np.zeros(0)
        self.mean_rate = np.zeros((self.batch, self.scenario.num_ues))

    def observed_gains(self) -> Arrays:
        network = self.network
        if self._gains is None or self._gains[0] is not network.beta:
            gains, scale = {"gain": network.beta, "gain_cci": network.beta_cci}, gain_scale(self.scenario)
            self._gains = network.beta, {n: compress(scale * g, network.log1p) for n, g in gains.items()}
        return self._gains[1]

    def play(self) -> tuple[Array, Arrays]:
        """Send the block's data, once all is decided. Returns the rewards and the info."""
        network = self.network
        rate, power_w, ap_power_w = network.transmit(self.power_action)
        reward = self.objective.reward(rate, self.mean_rate, network.block)
        if self.objective.remembers:
            self.mean_rate = running_mean(self.mean_rate, rate, network.block)
        self.played = Played(
            network.drops,
            network.block,
            network.pilots,
            network.association,
            network.problem(),
            power_w,
            rate,
        )
        se = self.scenario.prelog * rate
        return reward, {
            "rate": rate.copy(),
            "se": se,
            "sum_se": se.sum(-1),
            "outage": outage(self.scenario, rate),
            "power_w": power_w.copy(),
            "ap_power_w": ap_power_w,
            "pilots": network.pilots.copy(),
        }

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
