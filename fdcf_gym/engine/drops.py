"""Drawing and moving a batch of drops, with the random numbers of `model.drop` and a kernel for the gains."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from fdcf_gym.engine.kernels import streets
from fdcf_gym.engine.kernels.drops import age_shadows, fill_gains
from fdcf_gym.model.drop import Drops, cci_gains, draw_key, place
from fdcf_gym.model.geometry import TURNS, Streets
from fdcf_gym.model.mobility import aged_shadows, shadow_memory, shadow_rng, walk
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays

Split = Callable[..., None]  # `run_split`, with its batch and threads


def has_default_gains(scenario: Scenario) -> bool:
    """Whether the scenario uses the default path loss and shadowing, which are all that the kernel has."""
    return (
        not (scenario.own_drops or scenario.radio_map or scenario.routes)
        and not (scenario.path_loss or scenario.ap_height_m)
        and scenario.shadowing == "lognormal"
    )


def _fill_normals(start: int, stop: int, rngs: Sequence[np.random.Generator], normals: Array) -> None:
    for env in range(start, stop):
        rngs[env].standard_normal(out=normals[env])  # which lets other threads run


def _shadows(scenario: Scenario, normals: Array) -> tuple[Array, Array]:
    """Split flat normals into the UE-AP shadowing (batch, U, M) and the UE-UE shadowing (batch, K, L)."""
    batch, links, pairs = len(normals), scenario.num_ues * scenario.num_aps, scenario.num_dl * scenario.num_ul
    between_ues = normals[:, links : links + pairs].reshape(batch, scenario.num_dl, scenario.num_ul)
    return normals[:, :links].reshape(batch, scenario.num_ues, scenario.num_aps), between_ues


def _gains(scenario: Scenario, position: Array, normals: Array, aps_paired: int, split: Split) -> Arrays:
    """The batch's large-scale gains, by name. `aps_paired` is M to include `beta_ap`, and 0 to omit it."""
    batch = len(normals)
    gains = (
        np.empty((batch, scenario.num_ues, scenario.num_aps)),
        np.empty((batch, scenario.num_dl, scenario.num_ul)),
        np.empty((batch, aps_paired, aps_paired)),
    )
    law = scenario.shadowing_db * math.log(10) / 10, scenario.side_m if scenario.wrap_around else math.inf
    split(fill_gains, position, normals, law, gains)
    beta, beta_cci, beta_ap = gains
    return {"beta": beta, "beta_cci": beta_cci} | ({"beta_ap": beta_ap} if aps_paired else {})


def draw_drops(scenario: Scenario, rngs: Sequence[np.random.Generator], split: Split) -> Drops:
    """`model.drop.draw_drop` for a batch, with one generator for each network."""
    aps, ues = scenario.num_aps, scenario.num_ues
    keys = [draw_key(rng) for rng in rngs]
    uniforms = np.array([rng.random(2 * aps + 3 * ues) for rng in rngs])
    normals = np.empty((len(rngs), ues * aps + scenario.num_dl * scenario.num_ul + aps * (aps - 1) // 2))
    split(_fill_normals, rngs, normals)
    position = place(scenario, uniforms[:, : aps + ues], uniforms[:, aps + ues : -ues])
    arrays = {"ap_position": position[:, :aps], "ue_position": position[:, aps:]}
    arrays["heading"] = np.exp(2j * np.pi * uniforms[:, -ues:])
    arrays["shadow"], arrays["shadow_cci"] = _shadows(scenario, normals)
    arrays |= _gains(scenario, position, normals, aps, split)
    if scenario.ap_cancellation_db:
        arrays["beta_ap"] *= scenario.ap_leak
    return Drops(keys, arrays)


def move_drops(scenario: Scenario, drops: Drops, block: int, split: Split) -> Drops:
    """`model.mobility.move` for a batch."""
    old = drops.arrays
    links = scenario.num_ues * scenario.num_aps
    normals = np.empty((len(drops), links + scenario.num_dl * scenario.num_ul))
    split(_fill_normals, [shadow_rng(key, block) for key in drops.keys], normals)
    age_shadows(normals, old["shadow"], old["shadow_cci"], shadow_memory(scenario))
    new = old | walk(scenario, old["ue_position"], old["heading"])
    new["shadow"], new["shadow_cci"] = _shadows(scenario, normals)
    position = np.concatenate([new["ap_position"], new["ue_position"]], 1)
    return Drops(drops.keys, new | _gains(scenario, position, normals, 0, split))


def move_on_map(scenario: Scenario, drops: Drops, block: int) -> Drops:
    """`model.mobility.move` for a batch on a radio map."""
    radio_map, old = scenario.radio_map, drops.arrays
    new = {name: old[name].copy() for name in ("ue_position", "heading", "beta")}
    strides = Streets(radio_map).strides(scenario.speed_mps * scenario.step_s)
    streets.travel(streets.buckets_of(radio_map), TURNS, *strides, radio_map.gains, *new.values())
    new |= aged_shadows(drops, block, shadow_memory(scenario))
    return Drops(
        drops.keys, old | new | {"beta_cci": cci_gains(scenario, new["ue_position"], new["shadow_cci"])}
    )
