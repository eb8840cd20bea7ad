"""User-centric clusters: the APs that serve each UE, in its own direction, as one mask (..., U, M)."""

import numpy as np

from fdcf_gym.model.modes import BOTH, LISTENS, SENDS
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays

_DEFAULT_SIZE = 4


def cluster_size(scenario: Scenario) -> int:
    """How many APs a rule or a view gives each UE: `max_aps_per_ue`, or 4 if there is no such cap."""
    return scenario.max_aps_per_ue or _DEFAULT_SIZE


def in_direction(scenario: Scenario, modes: Array) -> Array:
    """The mask of all APs that serve each UE's direction under the modes (..., M)."""
    direction = np.where(np.arange(scenario.num_ues) < scenario.num_dl, SENDS, LISTENS)
    return np.asarray(modes[..., None, :] & direction[:, None] > 0)


def serving(scenario: Scenario, clusters: Array, association: Array | None = None) -> Array:
    """The mask of the APs that serve each UE: its cluster, less the DL links (..., K, M) that are off."""
    if association is None:
        return clusters
    return np.concatenate(
        [clusters[..., : scenario.num_dl, :] & association, clusters[..., scenario.num_dl :, :]], -2
    )


def known_clusters(scenario: Scenario, known: Arrays) -> Array:
    """The clusters in a `knowledge()`. One that was stored before there were clusters has all APs in each."""
    if "clusters" in known:
        return np.asarray(known["clusters"], bool)
    return in_direction(scenario, known.get("modes", np.full(scenario.num_aps, BOTH)))


def _highest(mask: Array, entries: Array, gains: Array, count: int) -> Array:
    """`mask` with at most `count` entries in a row: the highest, then the strongest, then the first."""
    if mask.sum(-1).max(initial=0) <= count:
        return mask
    asked = np.where(mask, entries, -np.inf)
    kept = mask & (asked >= np.sort(asked)[..., -count, None])
    if kept.sum(-1).max() <= count:  # no tie to break, which takes far longer
        return np.asarray(kept)
    kept = np.zeros(mask.shape, bool)
    np.put_along_axis(kept, np.lexsort((-gains, -entries, ~mask))[..., :count], True, -1)
    return np.asarray(kept & mask)


def chosen_clusters(scenario: Scenario, choice: Array, beta: Array, modes: Array) -> Array:
    """The clusters that a choice (..., U, M) gives under the caps. An entry above 0 asks for that link."""
    clusters = (choice > 0) & in_direction(scenario, modes)
    if scenario.max_aps_per_ue:
        clusters = _highest(clusters, choice, beta, scenario.max_aps_per_ue)
    if scenario.max_ues_per_ap:
        for ues in (slice(scenario.num_dl), slice(scenario.num_dl, None)):
            mask, entries, gains = (array[..., ues, :].mT for array in (clusters, choice, beta))
            clusters[..., ues, :] = _highest(mask, entries, gains, scenario.max_ues_per_ap).mT
    return clusters


def heard_gains(scenario: Scenario, beta: Array, modes: Array) -> Array:
    """The gains (..., U, M), with 0 at the APs that do not serve a UE's direction."""
    return np.asarray(beta * in_direction(scenario, modes))


def strongest_aps(gains: Array, count: int) -> Array:
    """The mask of each UE's `count` largest `gains` (..., U, M) above 0. Ties go to the lower index."""
    kept = np.zeros(gains.shape, bool)
    np.put_along_axis(kept, np.argsort(-gains, kind="stable")[..., :count], True, -1)
    return np.asarray(kept & (gains > 0))


def slot_aps(heard: Array, clusters: Array, size: int) -> tuple[Array, Array]:
    """Each UE's `size` strongest serving APs, and then the best others that it hears, as (batch, U, 2·size).

    Also returns which of those slots are filled. An empty one holds AP 0.
    """
    groups = np.stack([np.where(clusters, heard, -1), np.where(clusters | (heard == 0), -1, heard)], -2)
    groups = np.concatenate([groups, np.full((*groups.shape[:-1], size), -1)], -1)  # in case APs are few
    aps = np.argsort(-groups, kind="stable")[..., :size]
    filled = np.take_along_axis(groups, aps, -1) >= 0
    return (aps * filled).reshape(*heard.shape[:-1], -1), filled.reshape(*heard.shape[:-1], -1)
