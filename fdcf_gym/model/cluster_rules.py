"""The cluster rules that are formulas in the gains. Each gives a mask (..., U, M), before the caps."""

import numpy as np

from fdcf_gym.model.association import dcc_links, largest_links
from fdcf_gym.model.clusters import cluster_size, heard_gains, strongest_aps
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array


def all_aps(scenario: Scenario, beta: Array, pilots: Array, modes: Array) -> Array:
    """Every AP. Under a cap, a link with no gain would only take up a place."""
    return np.asarray((beta > 0) | (not scenario.has_cluster_caps))


def strongest(scenario: Scenario, beta: Array, pilots: Array, modes: Array) -> Array:
    """Each UE's strongest APs."""
    return strongest_aps(heard_gains(scenario, beta, modes), cluster_size(scenario))


def dcc(scenario: Scenario, beta: Array, pilots: Array, modes: Array) -> Array:
    """In each direction, an AP serves the strongest UE on each pilot, and a UE keeps its strongest AP."""
    heard, directions = (
        heard_gains(scenario, beta, modes),
        (slice(scenario.num_dl), slice(scenario.num_dl, None)),
    )
    links = [dcc_links(heard[..., ues, :], pilots[..., ues]) for ues in directions]
    return np.asarray(np.concatenate(links, -2) & (heard > 0))


def largest(scenario: Scenario, beta: Array, pilots: Array, modes: Array) -> Array:
    """Each UE's strongest APs, until they hold 95 % of its summed gain."""
    return largest_links(heard_gains(scenario, beta, modes))


CLUSTER_FORMULAS = {"all": all_aps, "strongest": strongest, "dcc": dcc, "largest": largest}
