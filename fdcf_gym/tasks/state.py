"""The state of a simulation, which holds data alone."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded

from fdcf_gym.engine.network import Network
from fdcf_gym.model.ap_channel import draw_ap_channel
from fdcf_gym.model.beams import make_beams
from fdcf_gym.model.block import block_channels, by_direction, named_errors
from fdcf_gym.model.clusters import in_direction
from fdcf_gym.model.drop import Drops
from fdcf_gym.support.types import Array, Arrays, Record


class Nothing(NamedTuple):
    """The state of a form that needs none."""


class Played(NamedTuple):
    """A record of the block last played, from which its channels can be recomputed without a copy."""

    drops: Drops
    block: int
    pilots: Array
    modes: Array
    association: Array | None
    info: Arrays
    clusters: Array | None = None


@dataclass
class State:
    """All that changes while a batch is simulated."""

    network: Network
    memory: Record = field(default_factory=dict)  # what the world's parts remember, as each part lists it
    blocks_played: int = 0  # of this drop
    # This block's choices that the network does not hold, such as the powers, by their decisions' names.
    choices: Arrays = field(default_factory=dict)
    played: Played | None = None


def coordinates(position: Array) -> Array:
    """Positions x + jy as real pairs (..., 2)."""
    return np.stack([position.real, position.imag], axis=-1)


def snapshot(state: State, env: int) -> Arrays:
    """Copies of the channels, beams and decisions of the block that one environment played last."""
    if state.played is None:
        raise ResetNeeded(
            "No block has been played since the last reset: call step() before snapshot(). "
            "Note that a VecEnv resets by itself in an episode's last step."
        )
    network, scenario, played = state.network, state.network.scenario, state.played
    drop, pilots, association = played.drops[env], played.pilots[env], network.links(env, played.association)
    block = network.large_scale(env, drop) | {"pilots": pilots, "modes": played.modes[env]}
    clusters = in_direction(scenario, played.modes) if played.clusters is None else played.clusters
    block["clusters"] = clusters[env]
    block |= {"scheduled": played.info["scheduled"][env]} if "scheduled" in played.info else {}
    if scenario.has_blocks:
        draws = network.past_draws(env, played.block)
        block |= block_channels(scenario, drop, played.block, pilots, draws, block.get("scheduled"))
        precoders, combiners = make_beams(scenario, block, association)
        block |= {"precoders": precoders.T, "combiners": combiners}
        if "g_ap" not in block:
            block["g_ap"] = draw_ap_channel(scenario, drop)
    else:
        at_aps = network.fading.estimators(scenario, vars(drop), pilots, None, {})[
            0
        ]  # the UEs may have moved on
        block |= named_errors(scenario, at_aps.error, at_aps.error_cov, drop.beta_cci.T)
    block |= {
        "ap_xy": coordinates(drop.ap_position),
        **by_direction(scenario, "{}_xy", coordinates(drop.ue_position)),
        "association": association,
        "power_w": played.info["power_w"][env],
    }
    if "link_power_w" in played.info:
        block["link_power_w"] = played.info["link_power_w"][env]
    return {name: array.copy() for name, array in block.items()}
