"""The state of a simulation, which holds data alone."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded

from fdcf_gym.engine.network import Network
from fdcf_gym.model.ap_channel import draw_ap_channel
from fdcf_gym.model.beams import make_beams
from fdcf_gym.model.block import block_channels, by_direction
from fdcf_gym.model.drop import Drops
from fdcf_gym.support.types import Array, Arrays


class Nothing(NamedTuple):
    """The memory of an objective or a form that needs none."""


class Played(NamedTuple):
    """Enough to work out the last block again, which spares each step a copy of its channels."""

    drops: Drops
    block: int
    pilots: Array
    modes: Array
    association: Array | None
    info: Arrays


@dataclass
class State:
    network: Network
    memory: Any = None  # the objective's, of its own type
    choices: Arrays = field(default_factory=dict)  # this block's that the network does not hold, by decision
    played: Played | None = None


def coordinates(position: Array) -> Array:
    return np.stack([position.real, position.imag], axis=-1)


def snapshot(state: State, env: int) -> Arrays:
    if state.played is None:
        raise ResetNeeded(
            "No block has been played since the last reset: call step() before snapshot(). "
            "Note that a VecEnv resets by itself in an episode's last step."
        )
    network, scenario, played = state.network, state.network.scenario, state.played
    drop, pilots, association = played.drops[env], played.pilots[env], network.links(env, played.association)
    block = network.large_scale(env, drop) | {"pilots": pilots, "modes": played.modes[env]}
    block |= {"scheduled": played.info["scheduled"][env]} if "scheduled" in played.info else {}
    if scenario.has_blocks:
        draws = network.past_draws(env, played.block)
        block |= block_channels(scenario, drop, played.block, pilots, draws, block.get("scheduled"))
        precoders, combiners = make_beams(scenario, block, association)
        block |= {"precoders": precoders.T, "combiners": combiners}
        if "g_ap" not in block:
            block["g_ap"] = draw_ap_channel(scenario, drop)
    else:
        block |= network.estimated(env)
    block |= {
        "ap_xy": coordinates(drop.ap_position),
        **by_direction(scenario, "{}_xy", coordinates(drop.ue_position)),
        "association": association,
        "power_w": played.info["power_w"][env],
    }
    if "link_power_w" in played.info:
        block["link_power_w"] = played.info["link_power_w"][env]
    return {name: array.copy() for name, array in block.items()}
