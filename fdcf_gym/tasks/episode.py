"""What the decisions act on: a batch of networks, and how far their episodes have come."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded

from fdcf_gym.engine.network import Network
from fdcf_gym.model.block import by_direction, steer, train
from fdcf_gym.model.drop import Drops
from fdcf_gym.model.objective import running_mean
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.support.copies import OwnsArrays
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.encoding import compress_batch, gain_scale
from fdcf_gym.tasks.objectives import objective_of


class Played(NamedTuple):
    """Enough to work out the last block again, which spares each step a copy of its channels."""

    drops: Drops
    block: int
    pilots: Array
    association: Array | None
    problem: PowerProblem
    power_w: Array
    rate: Array


def coordinates(position: Array) -> Array:
    return np.stack([position.real, position.imag], axis=-1)


class Episode(OwnsArrays):
    # What decisions leave here, for a later stage or for their own next call.
    power_action: Array
    next_pilots: Array | None
    link_margins: Array | None = None
    ues_waiting: Array  # (batch, any): those whose turn to get a pilot is still to come
    plan_powers: Callable[[], Array]  # the power action that would follow with all links on
    finish: Callable[[], Arrays]  # lets the rules after the agent decide, and gives the `outcome`
    viewed: Arrays  # what a view keeps from its observation until its reward

    def __init__(self, network: Network, blocks: int) -> None:
        self.network, self.blocks = network, blocks
        self.scenario, self.batch = network.scenario, network.batch
        self.objective = objective_of(network.scenario)
        self.played: Played | None = None
        self._gains: tuple[Array, Arrays] | None = None

    def reset(self, drops: Drops) -> None:
        self.network.reset(drops)
        self.played, self.next_pilots, self.ues_waiting = None, None, np.zeros(0)
        self.mean_rate = np.zeros((self.batch, self.scenario.num_ues))

    def observed_gains(self) -> Arrays:
        network = self.network
        if self._gains is None or self._gains[0] is not network.beta:
            gains, scale = {"gain": network.beta, "gain_cci": network.beta_cci}, gain_scale(self.scenario)
            self._gains = network.beta, {n: compress_batch(network, g, scale) for n, g in gains.items()}
        return self._gains[1]

    def objective_parts(self) -> Arrays:
        return self.objective.observe(self.mean_rate, min(self.network.block / self.blocks, 1), self.network)

    def outcome(self) -> Arrays:
        """What the block would give, once all is decided: a step's info."""
        network = self.network
        info = network.transmit(self.power_action)
        info["pilots"], info["modes"] = network.pilots.copy(), network.modes.copy()
        info["reward"] = self.objective.reward(
            info["rate"], self.mean_rate, network.block, info["consumed_w"]
        )
        return info

    def record(self, info: Arrays) -> None:
        """Take an `outcome` as the one that happened."""
        network = self.network
        if self.objective.remembers:
            self.mean_rate = running_mean(self.mean_rate, info["rate"], network.block)
        decided = network.pilots, network.association, network.problem()
        self.played = Played(
            network.drops, network.block, *decided, info["power_w"].copy(), info["rate"].copy()
        )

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
        block["modes"], association = self.network.modes[env], self.network.links(env, played.association)
        if self.link_margins is not None:
            block["links_with_powers"] = np.array(True)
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
