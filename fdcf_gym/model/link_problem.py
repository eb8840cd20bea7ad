"""The problem of choosing a power for each link, under the hardening bound with local beams."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fdcf_gym.model.hardening import decoding_weights
from fdcf_gym.model.local_beams import LinkMoments
from fdcf_gym.model.objective import rate_of
from fdcf_gym.model.problem import Problem, Values
from fdcf_gym.model.rates import asked_level, level_action
from fdcf_gym.support.tensors import library_of, like, safe_root
from fdcf_gym.support.types import Arrays

DECADES_PER_UNIT = 2.5  # a link's entry a asks for 10^(2.5 (a - 1)) of its AP's budget
LEAST_SHARE = 10 ** (-2 * DECADES_PER_UNIT)  # that an action can ask for, other than nothing
JUST_ON = -1 + 1e-6


class Reception(NamedTuple):
    """What the receivers get at some levels. Powers are over the noise."""

    sinr: Values  # (..., K+L)
    disturbance: Values  # (..., K+L) interference plus noise
    dl_amplitude: Values  # (..., K, S) the mean amplitude of each DL stream at its UE's pilot mates
    ul_power: Values  # (..., L, S) what each UL UE's decoder passes of each mate's mean, at the mate's budget
    ul_listening: Values  # (..., L, M) each AP's share in each decoder


class Slopes(NamedTuple):
    """The gradient of a reward in the levels, split into the terms that help and those that harm.

    The slope in a link's amplitude √share is `link_benefit - link_leak - 2 √share · link_harm`, and that in
    a UL UE's level is its `sinr_slope / level - ul_harm`.
    """

    link_benefit: Values  # (..., K, M) through its own UE's signal
    link_leak: Values  # (..., K, M) through its mean amplitude at UEs on the same pilot
    link_harm: Values  # (..., K, M) through all other interference, for each unit of share
    ul_harm: Values  # (..., L)


def _over_beams(variance: Values, power: Values) -> Values:
    """Σ_j Σ_m variance[i, j, m] · power[j, m], where `variance` may have one entry for all j."""
    power = power.sum(-2)[..., None, :] if variance.shape[-2] == 1 else power
    size = power.shape[-2] * power.shape[-1]
    return (variance.reshape(*variance.shape[:-2], size) @ power.reshape(*power.shape[:-2], size, 1))[..., 0]


def _over_ues(variance: Values, weight: Values) -> Values:
    """Σ_i weight[i] · variance[i, j, m]."""
    *batch, ues, beams, aps = variance.shape
    total = weight[..., None, :] @ variance.reshape(*batch, ues, beams * aps)
    return total.reshape(*total.shape[:-2], beams, aps)


def _of_mates(mates: Values, per_ue: Values) -> Values:
    """Gather `per_ue` (..., J) at each UE's pilot mates, (..., J, S). `mates` is one-hot, (..., J, S, J)."""
    return (mates @ per_ue[..., None, :, None])[..., 0]


def _to_mates(mates: Values, values: Values) -> Values:
    """Sum `values` (..., J, S) at the pilot mates that they reach, (..., J). A beam's own UE is left out."""
    return (values[..., None, 1:] @ mates[..., 1:, :])[..., 0, :].sum(-2)


def _squared(values: Values) -> Values:
    return values.real**2 + values.imag**2


@dataclass(frozen=True, eq=False)
class LinkPowerProblem(Problem):
    """One drop's choice of a power for each link, or a batch of them. Get it from `env.unwrapped.problem()`.

    Its *levels* are one vector of K·M + L numbers. First come the links, UE by UE: each is a *share* of its
    AP's budget, and an AP's shares may sum to 1. Then comes each UL UE's power over its budget. The uplink is
    decoded with the best weights for those powers. `problem[indices]` picks from a batch.

    A UE's *mates* are those that share its pilot, starting with itself; there are at most S. The arrays below
    are scaled so that a sender at its budget gives powers over the noise.

    Attributes:
        scenario: the network's.
        links: (..., K, M) 1 for each link that may carry power, and else 0.
        gain: (..., K, M) the DL's large-scale gains.
        estimate_power: (..., K+L, M) the mean squared norm γ of each link's channel estimate.
        dl_mean: (..., K, S, M) the mean amplitude of each link's beam at each mate; `ul_mean` likewise.
        dl_mates: (..., K, S, K) 1 at each mate's index; `ul_mates` likewise.
        dl_variance: (..., K, K, M) the variance of each link's beam at each UE, as [UE, stream, AP], with one
            entry for all streams where they agree; `ul_variance` likewise.
        cci: (..., K, L) the gains from UL UEs to DL UEs.
        between_aps: (..., M, M) the gains to the row's AP from the column's, its own included.
        listening: (..., M) 1 for each AP that listens.
        ul_links: (..., L, M) 1 for each AP of a UL UE's cluster; None if that holds all APs that listen.

    Example:
        >>> link_env = gym.make("FDCellFreeLinkPower-v0")
        >>> _ = link_env.reset(seed=0)
        >>> problem = link_env.unwrapped.problem()
        >>> rates = problem.rates(problem.from_action(np.zeros(650)))
    """

    links: Values
    gain: Values
    estimate_power: Values
    dl_mean: Values
    dl_mates: Values
    dl_variance: Values
    ul_mean: Values
    ul_mates: Values
    ul_variance: Values
    cci: Values
    between_aps: Values
    listening: Values
    ul_links: Values = field(default=None, kw_only=True)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return tuple(self.links.shape[:-2])

    @property
    def _num_levels(self) -> int:
        return self.scenario.num_dl * self.scenario.num_aps + self.scenario.num_ul

    def split(self, level: Values) -> tuple[Values, Values]:
        """The links' shares (..., K, M), with 0 on links that are off; and the UL levels (..., L)."""
        level, (num_dl, num_aps) = like(self.links, level), self.links.shape[-2:]
        shares = level[..., : num_dl * num_aps].reshape(*level.shape[:-1], num_dl, num_aps) * self.links
        ul_level = level[..., num_dl * num_aps :]
        if self.has_ap is not None:
            ul_level = ul_level * self.has_ap[..., num_dl:]
        return shares, library_of(level).broadcast_to(ul_level, (*shares.shape[:-2], ul_level.shape[-1]))

    def join(self, shares: Values, ul_level: Values) -> Values:
        """The levels of these shares (..., K, M) and UL levels (..., L)."""
        flat = shares.reshape(*shares.shape[:-2], shares.shape[-2] * shares.shape[-1])
        return library_of(shares).concatenate([flat, ul_level], -1)

    def within_limits(self, level: Values) -> Values:
        """Where an AP is over its budget, its own links shrink together. The UL levels stop at 1."""
        shares, ul_level = self.split(level)
        return self.join(shares / shares.sum(-2)[..., None, :].clip(min=1), ul_level.clip(max=1))

    def from_action(self, action: Values) -> Values:
        """The levels (..., K·M + L) that the environment gives to an action of that shape, in [-1, 1]."""
        action, count = like(self.links, action), self.links.shape[-2] * self.links.shape[-1]
        link_action = action[..., :count].clip(-1, 1)
        shares = (link_action > -1) * 10 ** (DECADES_PER_UNIT * (link_action - 1))
        return self.within_limits(
            library_of(action).concatenate([shares, asked_level(action[..., count:])], -1)
        )

    def to_action(self, level: Values) -> Values:
        """The action that asks for these levels. A share between 0 and 1e-5, the least, is rounded up."""
        (shares, ul_level), library = self.split(level), library_of(self.links)
        link_action = (1 + library.log10(shares.clip(LEAST_SHARE, 1)) / DECADES_PER_UNIT).clip(min=JUST_ON)
        action = self.join(library.where(shares > 0, link_action, -1.0), level_action(ul_level))
        return action.astype(np.float32) if library is np else action

    def playable(self, level: Values) -> Values:
        """The nearest levels that an action can ask for. Tiny shares go off, but for a UE's largest."""
        shares, ul_level = self.split(level)
        least = library_of(shares).amax(shares, -1)[..., None].clip(max=LEAST_SHARE / 4)
        return self.from_action(self.to_action(self.join(shares * (shares >= least), ul_level)))

    def ap_use(self, level: Values) -> Values:
        return self.split(level)[0].sum(-2)

    def power_w(self, level: Values) -> Values:
        shares, ul_level = self.split(level)
        watts = self.scenario.ap_budget_w * shares.sum(-1), self.scenario.ul_budget_w * ul_level
        return library_of(shares).concatenate(watts, -1)

    def rates(self, level: Values) -> Values:
        """What these levels would give.

        Args:
            level: (..., K·M + L). The limits are not checked.

        Returns:
            (..., K+L) rates in bit/s/Hz, before the pilots' share of the block is taken off.
        """
        return rate_of(self.scenario, self.reception(*self.split(level)).sinr)

    def reception(self, shares: Values, ul_level: Values) -> Reception:
        """The SINRs and their parts, for the shares (..., K, M) and UL levels (..., L) from `split`."""
        library = library_of(shares)
        amplitude = (self.dl_mean * safe_root(shares)[..., None, :]).sum(-1)
        power = _squared(amplitude)
        at_ues = _to_mates(self.dl_mates, power) + _over_beams(self.dl_variance, shares)
        at_ues = at_ues + (self.cci @ ul_level[..., None])[..., 0]
        if not self.scenario.num_ul:  # as in most of the field's scenarios, which this spares much time
            return Reception(power[..., 0] / (1 + at_ues), 1 + at_ues, amplitude, None, None)
        at_aps = _over_ues(self.ul_variance, ul_level) + shares.sum(-2)[..., None, :] @ self.between_aps.mT
        mates_level = _of_mates(self.ul_mates, ul_level)
        decoding = self.listening[..., None, :] if self.ul_links is None else self.ul_links
        weights = decoding_weights(self.ul_mean, mates_level, decoding / (1 + at_aps))
        passed, listening = _squared((self.ul_mean @ weights[..., None])[..., 0]), _squared(weights)
        arriving = passed * mates_level
        decoded = arriving[..., 1:].sum(-1) + (listening * at_aps).sum(-1)
        disturbance = 1 + library.concatenate([at_ues, decoded], -1)
        signal = library.concatenate([power[..., 0], arriving[..., 0]], -1)
        return Reception(signal / disturbance, disturbance, amplitude, passed, listening)

    def slopes(self, reception: Reception, sinr_slope: Values) -> Slopes:
        """The `Slopes` of a reward whose derivative in each UE's log SINR is `sinr_slope` (..., K+L)."""
        num_dl, amplitude = self.scenario.num_dl, reception.dl_amplitude
        price = sinr_slope / reception.disturbance  # of interference at each receiver
        dl_price, ul_price = price[..., :num_dl], price[..., num_dl:]
        growth = 2 * (self.dl_mean * amplitude.conj()[..., None]).real  # of each mean's power
        benefit = (sinr_slope[..., :num_dl] / _squared(amplitude[..., 0]).clip(min=1e-30))[..., None]
        leak = (_of_mates(self.dl_mates, dl_price)[..., None, 1:] @ growth[..., 1:, :])[..., 0, :]
        harm, ul_harm = _over_ues(self.dl_variance, dl_price), (dl_price[..., None, :] @ self.cci)[..., 0, :]
        if self.scenario.num_ul:
            priced = ul_price[..., None] * reception.ul_listening
            harm = harm + priced.sum(-2)[..., None, :] @ self.between_aps
            ul_harm = ul_harm + _over_beams(self.ul_variance, priced)
            ul_harm = ul_harm + _to_mates(self.ul_mates, ul_price[..., None] * reception.ul_power)
        return Slopes(benefit * growth[..., 0, :], leak, harm, ul_harm)


def stacked_moments(moments: Sequence[LinkMoments], direction: str, scale: float) -> Arrays:
    """One direction's fields of a batch's problem. `scale` is its senders' budget over the noise."""
    count, _, num_aps = moments[0].mean.shape
    most_mates = max(drop_moments.mates.shape[1] for drop_moments in moments)
    mean = np.zeros((len(moments), count, most_mates, num_aps), complex)
    mates = np.zeros((len(moments), count, most_mates, count))
    for env, drop_moments in enumerate(moments):
        mean[env, :, : drop_moments.mates.shape[1]] = scale**0.5 * drop_moments.mean
        mates[env, :, : drop_moments.mates.shape[1]] = drop_moments.mates[..., None] == np.arange(count)
    variance = scale * np.array([drop_moments.variance for drop_moments in moments])
    return {f"{direction}_mean": mean, f"{direction}_mates": mates, f"{direction}_variance": variance}
