"""Where the nodes are, and their large-scale gains: drawn once an episode."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fdcf_gym._scenario import Scenario
from fdcf_gym._types import Array, Arrays

_SHADOWED_BEYOND_M = 50.0


@dataclass(frozen=True)
class Drop:
    """Positions are complex numbers, x + jy, in metres."""

    key: int  # names the random streams of all that happens in this drop
    ap_position: Array  # (M,)
    ue_position: Array  # (U,)
    heading: Array  # (U,) unit vectors, along which moving UEs go
    shadow: Array  # (U, M) standard normals behind the shadowing
    shadow_cci: Array  # (K, L)
    beta: Array  # (U, M)
    beta_cci: Array  # (K, L)
    beta_ap: Array  # (M, M), zero on the diagonal


def three_slope_loss_db(distance_m: Array) -> Array:
    km = distance_m / 1000
    loss_db: Array = 140.7 + 20 * np.log10(np.maximum(km, 0.01)) + 15 * np.log10(np.maximum(km, 0.05))
    return loss_db


def link_gain(scenario: Scenario, distance_m: Array, shadow: Array) -> Array:
    """The power gain of links, from their lengths and a standard normal each."""
    if scenario.shadowing == "uniform":
        from scipy.special import ndtr

        shadow = -ndtr(shadow)
    shadow_db = scenario.shadowing_db * shadow * (distance_m > _SHADOWED_BEYOND_M)
    loss_db = (scenario.path_loss or three_slope_loss_db)(distance_m)
    gain: Array = np.exp((shadow_db - loss_db) * (np.log(10) / 10))
    return gain


def ue_gains(
    scenario: Scenario, ap_position: Array, ue_position: Array, shadow: Array, shadow_cci: Array
) -> tuple[Array, Array]:
    """The UE-to-AP gains (U, M) and the UL-to-DL gains (K, L)."""
    dl, ul = ue_position[: scenario.num_dl], ue_position[scenario.num_dl :]
    return (
        link_gain(scenario, np.abs(ue_position[:, None] - ap_position), shadow),
        link_gain(scenario, np.abs(dl[:, None] - ul), shadow_cci),
    )


@lru_cache(maxsize=2)
def _ap_pairs(num_aps: int) -> tuple[Array, ...]:
    return np.triu_indices(num_aps, 1)


def _ap_gains(scenario: Scenario, position: Array, rng: np.random.Generator) -> Array:
    first, second = _ap_pairs(scenario.num_aps)
    distance_m = np.abs(position[first] - position[second])
    beta_ap = np.zeros((scenario.num_aps, scenario.num_aps))
    beta_ap[first, second] = link_gain(scenario, distance_m, rng.standard_normal(first.size))
    gains: Array = beta_ap + beta_ap.T
    return gains


def _positions(scenario: Scenario, rng: np.random.Generator) -> Array:
    """APs, then DL UEs, then UL UEs."""
    reach, turn = rng.random((2, scenario.num_aps + scenario._num_ues))
    if scenario.placement == "area":
        reach = np.sqrt(reach)
    position: Array = scenario.radius_m * reach * np.exp(2j * np.pi * turn)
    if scenario.layout:
        first = {"ap": 0, "dl": scenario.num_aps, "ul": scenario.num_aps + scenario.num_dl}
        for kind, listed in scenario.layout.positions.items():
            position[first[kind] : first[kind] + len(listed)] = listed
    return position


def _given_drop(key: int, given: Arrays) -> Drop:
    """From a user's gains. Its UEs never move, so it has no headings or shadowing."""
    ues, unused = np.concatenate([given["dl_xy"], given["ul_xy"]]), np.zeros(0)
    beta = np.concatenate([given["beta_dl"], given["beta_ul"]])
    return Drop(key, given["ap_xy"], ues, unused, unused, unused, beta, given["beta_cci"], given["beta_ap"])


def draw_drop(scenario: Scenario, rng: np.random.Generator) -> Drop:
    key = int(rng.integers(2**63))
    if scenario.gains:
        return _given_drop(key, scenario.gains.drop(rng.integers(scenario.gains.num_drops)))
    position = _positions(scenario, rng)
    aps, ues = position[: scenario.num_aps], position[scenario.num_aps :]
    heading = np.exp(2j * np.pi * rng.random(ues.size))
    shadow = rng.standard_normal((ues.size, aps.size))
    shadow_cci = rng.standard_normal((scenario.num_dl, scenario.num_ul))
    beta, beta_cci = ue_gains(scenario, aps, ues, shadow, shadow_cci)
    return Drop(key, aps, ues, heading, shadow, shadow_cci, beta, beta_cci, _ap_gains(scenario, aps, rng))
