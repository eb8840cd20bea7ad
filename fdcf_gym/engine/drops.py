"""Drawing and moving a batch of drops, with the random numbers of `model.drop` and a kernel for the gains."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from fdcf_gym.engine.kernels import streets
from fdcf_gym.engine.kernels.drops import age_shadows, fill_gains
from fdcf_gym.model.drop import Drops, cci_gains, draw_key, place
from fdcf_gym.model.geometry import TURNS, Streets
from fdcf_gym.model.mobility import shadow_memory, shadow_rng, walk
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays

Split = Callable[..., None]  # `run_split`, with its batch and threads


def _has_default_law(scenario: Scenario) -> bool:
    """Whether the scenario uses the default path loss and shadowing, which are all that the kernel has."""
    return not scenario.path_loss and scenario.shadowing == "lognormal"


def has_default_gains(scenario: Scenario) -> bool:
    """Whether the kernel can work out every gain, from places in the scenario's area."""
    is_own = scenario.own_drops or scenario.radio_map or scenario.routes
    return _has_default_law(scenario) and not (is_own or scenario.ap_height_m)


def _shadowed_aps(scenario: Scenario) -> int:
    """The number of APs to which a UE's gain follows from the law."""
    return 0 if scenario.radio_map else scenario.num_aps


def _fill_normals(start: int, stop: int, rngs: Sequence[np.random.Generator], normals: Array) -> None:
    for env in range(start, stop):
        rngs[env].standard_normal(out=normals[env])  # which lets other threads run


def _shadows(scenario: Scenario, normals: Array) -> tuple[Array, Array]:
    """Split flat normals into the UE-AP shadowing (batch, U, M) and the UE-UE shadowing (batch, K, L)."""
    batch, aps, pairs = len(normals), _shadowed_aps(scenario), scenario.num_dl * scenario.num_ul
    links = scenario.num_ues * aps
    between_ues = normals[:, links : links + pairs].reshape(batch, scenario.num_dl, scenario.num_ul)
    return normals[:, :links].reshape(batch, scenario.num_ues, aps), between_ues


def _gains(scenario: Scenario, position: Array, normals: Array, aps_paired: int, split: Split) -> Arrays:
    """The batch's large-scale gains, by name. `aps_paired` is M to include `beta_ap`, and 0 to omit it."""
    batch = len(normals)
    gains = (
        np.empty((batch, scenario.num_ues, _shadowed_aps(scenario))),
        np.empty((batch, scenario.num_dl, scenario.num_ul)),
        np.empty((batch, aps_paired, aps_paired)),
    )
    law = scenario.shadowing_db * math.log(10) / 10, scenario.side_m if scenario.wraps else math.inf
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


def _aged_normals(scenario: Scenario, drops: Drops, block: int, split: Split) -> Array:
    """`model.mobility.aged_shadows`, as flat normals."""
    shadow, shadow_cci = drops.arrays["shadow"], drops.arrays["shadow_cci"]
    normals = np.empty((len(drops), (shadow.size + shadow_cci.size) // len(drops)))
    split(_fill_normals, [shadow_rng(key, block) for key in drops.keys], normals)
    age_shadows(normals, shadow, shadow_cci, shadow_memory(scenario))
    return normals


def move_drops(scenario: Scenario, drops: Drops, block: int, split: Split) -> Drops:
    """`model.mobility.move` for a batch."""
    old, normals = drops.arrays, _aged_normals(scenario, drops, block, split)
    new = old | walk(scenario, old["ue_position"], old["heading"])
    new["shadow"], new["shadow_cci"] = _shadows(scenario, normals)
    position = np.concatenate([new["ap_position"], new["ue_position"]], 1)
    return Drops(drops.keys, new | _gains(scenario, position, normals, 0, split))


def move_on_map(scenario: Scenario, drops: Drops, block: int, split: Split) -> Drops:
    """`model.mobility.move` for a batch on a radio map."""
    radio_map, old, normals = scenario.radio_map, drops.arrays, _aged_normals(scenario, drops, block, split)
    position, heading, beta = old["ue_position"].copy(), old["heading"].copy(), np.empty(old["beta"].shape)
    strides = Streets(radio_map).strides(scenario.speed_mps * scenario.step_s)
    streets.travel(streets.buckets_of(radio_map), TURNS, *strides, radio_map.gains, position, heading, beta)
    _, shadow_cci = _shadows(scenario, normals)
    if _has_default_law(scenario):
        beta_cci = _gains(scenario, position, normals, 0, split)["beta_cci"]
    else:
        beta_cci = cci_gains(scenario, position, shadow_cci)
    moved = {"ue_position": position, "heading": heading, "shadow_cci": shadow_cci}
    return Drops(drops.keys, old | moved | {"beta": beta, "beta_cci": beta_cci})
