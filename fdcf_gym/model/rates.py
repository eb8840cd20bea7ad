"""`PowerProblem`, to which every duplex mode, beamformer and association reduces, and the power action."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fdcf_gym.model.objective import rate_of
from fdcf_gym.model.problem import Problem, Values
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.tensors import library_of, like
from fdcf_gym.support.types import Array


def stream_caps_w(scenario: Scenario, ap_share: Values) -> Values:
    """The most watts (..., U) that each stream could have if it were alone."""
    ul_w = like(ap_share, np.full((*ap_share.shape[:-2], scenario.num_ul), scenario.ul_budget_w))
    # A unit-norm beam's loads sum to 1, so its shares sum to 1 / its largest load.
    return library_of(ap_share).concatenate([scenario.ap_budget_w * ap_share.sum(-1), ul_w], -1)


def asked_level(action: Values) -> Values:
    """The level in [0, 1] that an entry of the power action asks for. The cube resolves small powers."""
    return ((action.clip(-1, 1) + 1) / 2) ** 3


def level_action(level: Values) -> Values:
    """The inverse of `asked_level`. An array comes back in float32, as the action space is."""
    if library_of(level) is np:
        return (2 * np.cbrt(level.clip(0, 1)) - 1).astype(np.float32)
    return 2 * level.clip(1e-30, 1) ** (1 / 3) - 1  # the root has no slope at 0


@dataclass(frozen=True, eq=False)
class PowerProblem(Problem):
    """One block's power control, or a batch of them.

    A *stream* is the data of one UE, and the DL ones come first. Its *level* is its power over `cap_w`, the
    most that it could have alone. Then `SINR = snr * level / (inr @ level + 1)`, within the limits
    `level[:K] @ ap_share <= 1` and `0 <= level <= 1`. Get one from `env.unwrapped.problem()`.
    `problem[indices]` picks from a batch.

    Attributes:
        scenario: the network's.
        snr: (..., K+L) each stream's signal over the noise, at its cap, as a linear ratio.
        inr: (..., K+L, K+L) what the column's stream, at its cap, causes at the row's receiver, likewise.
        ap_share: (..., K, M) the share of each AP's budget that a DL stream takes at its cap.

    Example:
        >>> problem = env.unwrapped.problem()
        >>> rates = problem.rates(problem.from_action(np.zeros(20)))
    """

    snr: Values
    inr: Values
    ap_share: Values

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return tuple(self.snr.shape[:-1])

    @property
    def cap_w(self) -> Values:
        """(..., K+L) the most watts that each stream could have if it were alone."""
        return stream_caps_w(self.scenario, self.ap_share)

    def rates(self, level: Values) -> Values:
        """What these levels would give.

        Args:
            level: (..., K+L). The limits are not checked.

        Returns:
            (..., K+L) rates in bit/s/Hz, before the pilots' share of the block is taken off.
        """
        level = like(self.snr, level)
        return rate_of(self.scenario, self.snr * level / self.disturbance(level))

    def from_action(self, action: Values) -> Values:
        """The levels that the environment gives to a power action.

        Args:
            action: (..., K+L) in [-1, 1].

        Returns:
            (..., K+L) levels. The DL streams shrink together until no AP is over its budget.
        """
        return self.within_limits(asked_level(like(self.snr, action)))

    def to_action(self, level: Values) -> Values:
        """The power action that asks for these levels.

        Args:
            level: (..., K+L), which is clipped to [0, 1].

        Returns:
            (..., K+L) in [-1, 1], in float32.
        """
        return level_action(like(self.snr, level))

    def disturbance(self, level: Values) -> Values:
        """Interference plus noise, over the noise."""
        return (self.inr @ level[..., None])[..., 0] + 1

    def ap_use(self, level: Values) -> Values:
        return (level[..., None, : self.scenario.num_dl] @ self.ap_share)[..., 0, :]

    def power_w(self, level: Values) -> Values:
        return like(self.snr, level) * self.cap_w

    def within_limits(self, level: Values) -> Values:
        """The DL levels shrink together until no AP is over its budget, and the UL ones stop at 1."""
        level, num_dl, library = like(self.snr, level), self.scenario.num_dl, library_of(self.snr)
        peak = library.amax(self.ap_use(level), -1)[..., None].clip(min=1)
        ul = level[..., num_dl:].clip(max=1)
        if self.has_ap is not None:
            ul = ul * self.has_ap[..., num_dl:]
        if ul.shape[:-1] != peak.shape[:-1]:  # the same levels for several problems
            ul = library.broadcast_to(ul, (*peak.shape[:-1], self.scenario.num_ul))
        return library.concatenate([level[..., :num_dl] / peak, ul], -1)

    def limit_rows(self) -> Array:
        """One block's limits as `rows @ level <= 1`: the APs, then the UL UEs."""
        num_dl, num_aps = self.ap_share.shape
        rows = np.zeros((num_aps + self.scenario.num_ul, self.scenario.num_ues))
        rows[:num_aps, :num_dl] = self.ap_share.T
        rows[num_aps:, num_dl:] = np.eye(self.scenario.num_ul)
        return rows

    def in_proportion(self, power_w: Array | float) -> Array:
        """Levels for powers in these proportions, each direction scaled up until a limit binds."""
        cap_w, num_dl = self.cap_w, self.scenario.num_dl
        level: Array = np.divide(power_w, cap_w, out=np.zeros_like(cap_w), where=cap_w > 0)
        dl, ul = level[..., :num_dl], level[..., num_dl:]
        for part, use in ((dl, self.ap_use(level)), (ul, ul)):
            peak = use.max(-1, keepdims=True, initial=0)
            part /= np.where(peak > 0, peak, 1)
        return level

    def for_ues_with_aps(self, has_ap: Array) -> Self:
        """The problem in which only the UEs that have an AP, (..., U), send data."""
        if has_ap.all():
            return self
        return replace(self, inr=self.inr * has_ap[..., None, :], has_ap=1.0 * has_ap)

    def at(self, index: int) -> "PowerProblem":
        return self[index]


def problem_of_gains(scenario: Scenario, signal: Array, gain: Array, load: Array) -> PowerProblem:
    """The power problem with these gains for a watt of each stream.

    `signal` (..., U) is the gain at the stream's own receiver, and `gain` (..., U, U) the interference of the
    column's stream at the row's receiver. `load` (..., K, M) is each AP's share of each DL beam's power.
    """
    peak = load.max(axis=-1, keepdims=True)
    ap_share = load / np.where(peak > 0, peak, 1)
    cap_over_noise = stream_caps_w(scenario, ap_share) / scenario.noise_w
    snr, inr = signal * cap_over_noise, gain * cap_over_noise[..., None, :]
    if scenario.distortion:  # which raises the UL's noise
        snr[..., scenario.num_dl :] /= 1 + scenario.distortion
        inr[..., scenario.num_dl :, :] /= 1 + scenario.distortion
    return PowerProblem(scenario, snr, inr, ap_share)
