"""`model.link_problem` for a batch, under local MR beams and uncorrelated fading.

There a link's beam has the mean amplitude √γ at each UE on its pilot, and the variance β at every UE, where γ
and β are the estimate power and the gain between that UE and the AP.
"""

import math

import numpy as np

from fdcf_gym.model.link_problem import DECADES_PER_UNIT, JUST_ON, LEAST_SHARE
from fdcf_gym.support.jit import compiled, inlined
from fdcf_gym.support.types import Array


@compiled
def fill_action(claims: Array, links: Array, action: Array) -> None:
    """Fill the links' entries of `action`, so that each AP shares its budget in proportion to `claims`."""
    batch, num_dl, num_aps = links.shape
    total = np.empty(num_aps)
    for env in range(batch):
        total[:] = 0
        for k in range(num_dl):
            for m in range(num_aps):
                total[m] += claims[env, k, m] * links[env, k, m]
        for k in range(num_dl):
            for m in range(num_aps):
                entry = -1.0
                if links[env, k, m] and claims[env, k, m] > 0:
                    share = min(max(claims[env, k, m] / total[m], LEAST_SHARE), 1.0)
                    entry = max(1 + math.log10(share) / DECADES_PER_UNIT, JUST_ON)
                action[env, k * num_aps + m] = entry


@compiled
def fill_levels(action: Array, links: Array, has_ap: Array, shares: Array, ul_level: Array) -> None:
    """`from_action` and then `split`. `shares` (batch, K, M) must start as zeros."""
    batch, num_dl, num_aps = links.shape
    total = np.empty(num_aps)
    for env in range(batch):
        total[:] = 0
        for k in range(num_dl):
            for m in range(num_aps):
                entry = min(action[env, k * num_aps + m], 1.0)
                if links[env, k, m] and entry > -1:
                    shares[env, k, m] = 10 ** (DECADES_PER_UNIT * (entry - 1))
                    total[m] += shares[env, k, m]
        for k in range(num_dl):
            for m in range(num_aps):
                shares[env, k, m] /= max(total[m], 1.0)
        for ue in range(ul_level.shape[1]):
            entry = min(max(action[env, num_dl * num_aps + ue], -1.0), 1.0)
            ul_level[env, ue] = has_ap[env, num_dl + ue] * ((entry + 1) / 2) ** 3


@inlined
def _dot(left: Array, right: Array) -> float:
    total = 0.0
    for index in range(len(left)):
        total += left[index] * right[index]
    return total


@compiled
def _decoded_sinr(ue: int, source: Array, mean: Array, level: Array, precision: Array) -> float:
    """A UL UE's SINR under the best decoding weights. `precision` is as in `decoding_weights`.

    It is what is left of the UE's entry in its mates' Gram matrix once the others are eliminated.
    """
    mates, count = np.empty(len(source), np.int64), 0
    for other in range(len(source)):
        if source[other] == source[ue] and other != ue:
            mates[count], count = other, count + 1
    mates[count] = ue
    gram = np.empty((count + 1, count + 1))
    for row in range(count + 1):
        for column in range(row + 1):
            first, second, total = mates[row], mates[column], 0.0
            for m in range(len(precision)):
                total += precision[m] * mean[first, m] * mean[second, m]
            gram[row, column] = total * math.sqrt(level[first] * level[second])
    for pivot in range(count):
        for row in range(pivot + 1, count + 1):
            for column in range(pivot + 1, row + 1):
                gram[row, column] -= gram[row, pivot] * gram[column, pivot] / (1 + gram[pivot, pivot])
    return max(float(gram[count, count]), 0.0)


@compiled
def fill_sinrs(
    start: int,
    stop: int,
    scales: tuple[float, float, float, float],
    statistics: tuple[Array, ...],
    serving: Array,
    shares: Array,
    ul_level: Array,
    sinr: Array,
) -> None:
    """Fill `sinr` (tries, batch, U) for the `shares` (tries, batch, K, M) and `ul_level` (batch, L).

    `scales` are an AP's and a UL UE's budget over the noise; 1 in full duplex, else 0; and an AP's gain to
    itself. `statistics` are the UEs' sources as in `EstimateLaw`, √γ, and the drops' gains.
    """
    dl_scale, ul_scale, duplex, own_ap_gain = scales
    sources, means, betas, beta_cci, beta_ap = statistics
    tries, _, num_dl, num_aps = shares.shape
    num_ul = ul_level.shape[1]
    use, amplitude, at_aps, precision = np.empty((4, num_aps))
    signal, at_ues = np.empty((2, num_dl))
    for env in range(start, stop):
        source, mean, beta, level = sources[env], means[env], betas[env], ul_scale * ul_level[env]
        for attempt in range(tries):
            use[:], at_ues[:] = 0, 0
            for k in range(num_dl):
                for m in range(num_aps):
                    use[m] += dl_scale * shares[attempt, env, k, m]
                    amplitude[m] = math.sqrt(dl_scale * shares[attempt, env, k, m])
                signal[k] = _dot(mean[k], amplitude) ** 2
                for mate in range(num_dl):
                    if source[mate] == source[k] and mate != k:
                        at_ues[mate] += _dot(mean[mate], amplitude) ** 2
            for k in range(num_dl):
                from_ul = duplex * _dot(beta_cci[env, k], level)
                sinr[attempt, env, k] = signal[k] / (1 + at_ues[k] + _dot(beta[k], use) + from_ul)
            for m in range(num_aps):
                at_aps[m] = 1 + duplex * (_dot(beta_ap[env, m], use) + own_ap_gain * use[m])
            for ue in range(num_ul):
                for m in range(num_aps):
                    at_aps[m] += level[ue] * beta[num_dl + ue, m]
            for ue in range(num_ul):
                for m in range(num_aps):
                    precision[m] = serving[env, num_dl + ue, m] / at_aps[m]
                sinr[attempt, env, num_dl + ue] = _decoded_sinr(
                    ue, source[num_dl:], mean[num_dl:], level, precision
                )
