"""Where the nodes are, and their large-scale gains: drawn once an episode."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from fdcf_gym.model.antennas import unit_rows
from fdcf_gym.model.geometry import geometry_of
from fdcf_gym.model.routes import set_out
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays

SHADOWED_BEYOND_M = 50.0
# -140.7 dB at 1 km; the exponent is 3.5 beyond FAR_M, 2 down to NEAR_M, and 0 within.
NEAR_M, FAR_M, GAIN_AT_1_M = 10.0, 50.0, 10**-14.07 * 1000**3.5


@dataclass(frozen=True)
class Drop:
    """One placement of the APs and UEs, with its large-scale gains. Positions are x + jy, in metres."""

    key: int  # seeds the random streams of all that happens in this drop
    ap_position: Array  # (M,)
    ue_position: Array  # (U,)
    heading: Array  # (U,) unit vectors, along which moving UEs go; on routes, their velocities
    shadow: Array  # (U, M) standard normals behind the shadowing; (U, 0) on a radio map
    shadow_cci: Array  # (K, L)
    beta: Array  # (U, M)
    beta_cci: Array  # (K, L)
    beta_ap: Array  # (M, M), zero on the diagonal; what is left after cancellation
    cov: Array | None = None  # (U, M, n, n), where fading is correlated over an AP's antennas
    channels: Arrays | None = None  # the user's own blocks `h` and `g_cci`, their `start`, and `g_ap`
    route_s: Array | None = None  # (U, 3) on routes: the start of a UE's piece, its present time, and the end


@dataclass(frozen=True)
class Drops:
    """A batch of drops."""

    keys: list[int]
    arrays: Arrays  # the array fields of `Drop`, each with the batch as its first axis

    @classmethod
    def of(cls, drops: list[Drop]) -> "Drops":
        names = [name for name, value in vars(drops[0]).items() if name != "key" and value is not None]
        arrays = {name: np.array([getattr(drop, name) for drop in drops]) for name in names}
        return cls([drop.key for drop in drops], arrays)

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, env: int) -> Drop:
        return Drop(self.keys[env], **{name: array[env] for name, array in self.arrays.items()})

    def __iter__(self) -> Iterator[Drop]:
        return map(self.__getitem__, range(len(self)))


def _path_gain(scenario: Scenario, distance_m: Array) -> Array:
    """The linear power gain over these distances, before shadowing."""
    if scenario.path_loss:
        return np.asarray(10 ** (-scenario.path_loss(distance_m) / 10))
    near_m, far_m = np.maximum(distance_m, NEAR_M), np.maximum(distance_m, FAR_M)
    gain: Array = GAIN_AT_1_M / (near_m * near_m * far_m * np.sqrt(far_m))
    return gain


def link_gain(scenario: Scenario, distance_m: Array, shadow: Array) -> Array:
    """The power gain of links, from their lengths and a standard normal each."""
    if scenario.shadowing == "uniform":
        from scipy.special import ndtr

        shadow = -ndtr(shadow)
    shadowing = np.exp(scenario.shadowing_db * math.log(10) / 10 * shadow)
    if scenario.shadowing != "correlated":
        shadowing[distance_m <= SHADOWED_BEYOND_M] = 1
    gain: Array = _path_gain(scenario, distance_m) * shadowing
    return gain


def cci_gains(scenario: Scenario, ue_position: Array, shadow_cci: Array) -> Array:
    """The gains (..., K, L) from the UL UEs to the DL UEs."""
    dl, ul = ue_position[..., : scenario.num_dl, None], ue_position[..., None, scenario.num_dl :]
    return link_gain(scenario, np.abs(geometry_of(scenario).way(ul, dl)), shadow_cci)


def ue_gains(
    scenario: Scenario, ap_position: Array, ue_position: Array, shadow: Array, shadow_cci: Array
) -> tuple[Array, Array]:
    """The UE-to-AP gains (..., U, M) and the UL-to-DL gains (..., K, L)."""
    beta_cci = cci_gains(scenario, ue_position, shadow_cci)
    if radio_map := scenario.radio_map:
        return radio_map.gains[radio_map.nearest(ue_position)[0]].astype(float), beta_cci
    way = geometry_of(scenario).way(ap_position[..., None, :], ue_position[..., None])
    to_aps_m = np.hypot(np.abs(way), scenario.ap_height_m)
    return link_gain(scenario, to_aps_m, shadow), beta_cci


@lru_cache(maxsize=2)
def _ap_pairs(num_aps: int) -> tuple[Array, Array, Array]:
    """The two APs of each pair, and the (M, M) table of pair numbers, which start at 1."""
    first, second = np.triu_indices(num_aps, 1)
    number = np.zeros((num_aps, num_aps), np.intp)
    number[first, second] = number[second, first] = np.arange(1, first.size + 1)
    return first, second, number


def _ap_gains(scenario: Scenario, position: Array, rng: np.random.Generator) -> Array:
    """Draw the symmetric gains (M, M) between APs, after cancellation, with zeros on the diagonal."""
    if scenario.radio_map and scenario.radio_map.beta_ap is not None:
        return np.asarray(scenario.ap_leak * scenario.radio_map.beta_ap)
    first, second, number = _ap_pairs(scenario.num_aps)
    distance_m = np.abs(geometry_of(scenario).way(position[second], position[first]))
    gains = link_gain(scenario, distance_m, rng.standard_normal(first.size))
    return np.asarray(np.concatenate([[0], scenario.ap_leak * gains])[number])


def place(scenario: Scenario, first_uniform: Array, second_uniform: Array) -> Array:
    """The positions (..., M + U) of the APs, DL UEs and UL UEs, from two uniform numbers each."""
    position = geometry_of(scenario).place(first_uniform, second_uniform)
    if scenario.radio_map:
        position[..., : scenario.num_aps] = scenario.radio_map.ap_position
    if scenario.layout:
        first = {"ap": 0, "dl": scenario.num_aps, "ul": scenario.num_aps + scenario.num_dl}
        for kind, listed in scenario.layout.positions.items():
            position[..., first[kind] : first[kind] + len(listed)] = listed
    return position


def _shadow_mixing(scenario: Scenario, ues: Array) -> Array:
    """The matrix (U, U) that makes independent normals correlate by exp(-distance / shadowing_distance_m)."""
    apart_m = np.abs(geometry_of(scenario).way(ues, ues[:, None]))
    values, vectors = np.linalg.eigh(np.exp(-apart_m / scenario.shadowing_distance_m))
    # No Cholesky factor need exist: UEs may stand at one place, and wrapped distances are not Euclidean.
    return unit_rows(vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T)


def drop_of_gains(key: int, arrays: Arrays) -> Drop:
    """A drop from gains named as in `knowledge()`, after cancellation. It needs no positions: no UE moves."""
    unused = np.zeros(0)
    ues = np.concatenate([arrays.get("dl_xy", unused), arrays.get("ul_xy", unused)])
    gains = np.concatenate([arrays["beta_dl"], arrays["beta_ul"]]), arrays["beta_cci"], arrays["beta_ap"]
    cov = np.concatenate([arrays["cov_dl"], arrays["cov_ul"]]) if "cov_dl" in arrays else None
    return Drop(key, arrays.get("ap_xy", unused), ues, unused, unused, unused, *gains, cov)


def draw_key(rng: np.random.Generator) -> int:
    """Draw a drop's key, which identifies it and seeds its fading. It is the drop's first random number."""
    return int(rng.integers(2**63))


def draw_drop(scenario: Scenario, rng: np.random.Generator) -> Drop:
    """Draw a drop: one of the user's, if the scenario has any, or else new positions and shadowing."""
    key = draw_key(rng)
    if scenario.own_drops:
        user_drop = scenario.own_drops.draw(rng)
        drop = drop_of_gains(key, user_drop | {"beta_ap": scenario.ap_leak * user_drop["beta_ap"]})
        if "h" not in user_drop:
            return drop
        start = np.array(rng.integers(len(user_drop["h"])))
        return replace(
            drop, channels={name: user_drop[name] for name in ("h", "g_cci", "g_ap")} | {"start": start}
        )
    position = place(scenario, *rng.random((2, scenario.num_aps + scenario.num_ues)))
    aps, ues = position[: scenario.num_aps], position[scenario.num_aps :]
    heading = np.exp(2j * np.pi * rng.random(ues.size))
    route_s = None
    if scenario.routes:
        on_routes = set_out(scenario, rng)
        ues, heading, route_s = (on_routes[name] for name in ("ue_position", "heading", "route_s"))
    shadow = rng.standard_normal((ues.size, 0 if scenario.radio_map else aps.size))
    if scenario.shadowing == "correlated" and shadow.size:
        shadow = _shadow_mixing(scenario, ues) @ shadow
    shadow_cci = rng.standard_normal((scenario.num_dl, scenario.num_ul))
    beta, beta_cci = ue_gains(scenario, aps, ues, shadow, shadow_cci)
    beta_ap = _ap_gains(scenario, aps, rng)
    return Drop(key, aps, ues, heading, shadow, shadow_cci, beta, beta_cci, beta_ap, route_s=route_s)
