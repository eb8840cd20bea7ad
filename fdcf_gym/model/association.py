"""Which APs serve which DL UE (the paper's equations 15 to 17), and the field's usual clusters."""

import numpy as np

from fdcf_gym.model.antennas import per_ap
from fdcf_gym.model.modes import sends
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array

CLUSTER_RULES = ("dcc", "largest")
_THRESHOLD = 1e-3  # over M: the paper's ϖ
_DECADES_PER_UNIT = 5
_LEAST_RATIO = 1e-20  # keeps the margin of a dead link finite


def link_ratios(scenario: Scenario, h_dl_est: Array, precoders: Array) -> Array:
    """Each AP's part in a DL UE's received signal power, on the unmasked beams, (..., K, M)."""
    parts = per_ap(scenario, h_dl_est * precoders)
    total = np.abs(parts.sum(-1, keepdims=True)) ** 2
    ratios: Array = np.abs(parts) ** 2 / np.where(total > 0, total, 1)
    return ratios


def link_margins(scenario: Scenario, ratios: Array) -> Array:
    """How far each ratio is over the paper's threshold, in units of five decades."""
    over = np.maximum(ratios, _LEAST_RATIO) * (scenario.num_aps / _THRESHOLD)
    margins: Array = np.log10(over) / _DECADES_PER_UNIT
    return margins


def links_on(margins: Array, action: Array | float = 0.0) -> Array:
    """Whether each link is on. An action of +1 forces it on, -1 forces it off, 0 follows the paper's rule."""
    on: Array = action + np.clip(margins, -0.99, 0.99) > 0
    return on


def dcc_links(beta_dl: Array, dl_pilots: Array) -> Array:
    """The links (..., K, M) of dynamic cooperation clustering (DCC).

    Each AP serves the strongest UE on each pilot, and each UE keeps its strongest AP.
    """
    links = np.arange(beta_dl.shape[-1]) == beta_dl.argmax(-1)[..., None]
    ues = np.arange(beta_dl.shape[-2])[:, None]
    for pilot in np.unique(dl_pilots):
        on_pilot = (dl_pilots == pilot)[..., None]
        links |= on_pilot & (ues == np.where(on_pilot, beta_dl, -1).argmax(-2)[..., None, :])
    return np.asarray(links)


def largest_links(beta_dl: Array) -> Array:
    """The links (..., K, M) from each UE to its strongest APs, until they hold 95 % of its summed gain."""
    order = np.argsort(-beta_dl, axis=-1, kind="stable")
    gains = np.take_along_axis(beta_dl, order, -1)
    links = np.empty(beta_dl.shape, bool)
    np.put_along_axis(links, order, gains.cumsum(-1) - gains < 0.95 * gains.sum(-1, keepdims=True), -1)
    return links


def clustered_links(
    rule: str, beta_dl: Array, pilots: Array, modes: Array, served: Array | None = None
) -> Array:
    """The links (..., K, M) of one of `CLUSTER_RULES`, between the APs that send and the UEs that are served.

    `served` (..., U) is None if all are. A silent UE sends no pilot, so it takes no AP from another.
    """
    dl = slice(beta_dl.shape[-2])
    active = True if served is None else served[..., dl, None]
    heard = beta_dl * sends(modes)[..., None, :] * active
    return active & (dcc_links(heard, pilots[..., dl]) if rule == "dcc" else largest_links(heard))
