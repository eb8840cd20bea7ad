"""The one form that every duplex mode, beamformer and association reduces to, and its actions."""

from dataclasses import dataclass

import numpy as np

from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array


def stream_caps_w(scenario: Scenario, ap_share: Array) -> Array:
    caps_w = np.full((*ap_share.shape[:-2], scenario.num_ues), scenario.ul_budget_w)
    # A unit-norm beam's loads sum to 1, so its shares sum to 1 / its largest load.
    caps_w[..., : scenario.num_dl] = scenario.ap_budget_w * ap_share.sum(-1)
    return caps_w


@dataclass(frozen=True, eq=False)
class PowerProblem:
    """One block's power control, or a batch of them.

    A *stream* is the data of one UE, and the DL ones come first. Its *level* is its power over `cap_w`, the
    most that it could have alone. Then `SINR = snr * level / (inr @ level + 1)`, within the limits
    `level[:K] @ ap_share <= 1` and `0 <= level <= 1`. Get one from `env.unwrapped.decode`.

    Attributes:
        scenario: the network's.
        snr: (..., K+L) each stream's signal over the noise, at its cap, as a linear ratio.
        inr: (..., K+L, K+L) what the column's stream, at its cap, causes at the row's receiver, likewise.
        ap_share: (..., K, M) the share of each AP's budget that a DL stream takes at its cap.

    Example:
        >>> problem = env.unwrapped.decode(observation)
        >>> rates = problem.rates(problem.from_action(np.zeros(20)))
    """

    scenario: Scenario
    snr: Array
    inr: Array
    ap_share: Array

    @property
    def cap_w(self) -> Array:
        """(..., K+L) the most watts that each stream could have if it were alone."""
        return stream_caps_w(self.scenario, self.ap_share)

    def rates(self, level: Array) -> Array:
        """What these levels would give.

        Args:
            level: (..., K+L). The limits are not checked.

        Returns:
            (..., K+L) rates in bit/s/Hz, before the pilots' share of the block is taken off.
        """
        sinr = self.snr * level / self.disturbance(level)
        rates: Array = self.scenario.time_share / np.log(2) * np.log1p(sinr)
        return rates

    def from_action(self, action: Array) -> Array:
        """The levels that the environment gives to a power action.

        Args:
            action: (..., K+L) in [-1, 1].

        Returns:
            (..., K+L) levels. The DL streams shrink together until no AP is over its budget.
        """
        return self.within_limits(((np.clip(np.asarray(action, float), -1, 1) + 1) / 2) ** 3)

    def to_action(self, level: Array) -> Array:
        """The power action that asks for these levels.

        Args:
            level: (..., K+L), which is clipped to [0, 1].

        Returns:
            (..., K+L) in [-1, 1], in float32.
        """
        action: Array = (2 * np.cbrt(np.clip(level, 0, 1)) - 1).astype(np.float32)
        return action

    def disturbance(self, level: Array) -> Array:
        """Interference plus noise, over the noise."""
        disturbance: Array = (self.inr @ level[..., None])[..., 0] + 1
        return disturbance

    def ap_use(self, level: Array) -> Array:
        """The share of its budget that each AP spends, (..., M)."""
        use: Array = (level[..., None, : self.scenario.num_dl] @ self.ap_share)[..., 0, :]
        return use

    def within_limits(self, level: Array) -> Array:
        shrunk: Array = np.array(level)
        shrunk[..., : self.scenario.num_dl] /= np.maximum(self.ap_use(level).max(-1, keepdims=True), 1)
        shrunk[..., self.scenario.num_dl :] = np.minimum(level[..., self.scenario.num_dl :], 1)
        return shrunk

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

    def at(self, index: int) -> "PowerProblem":
        return PowerProblem(self.scenario, self.snr[index], self.inr[index], self.ap_share[index])


def problem_of_gains(scenario: Scenario, signal: Array, gain: Array, load: Array) -> PowerProblem:
    """From what a watt of each stream gives its own receiver and the others, and its shares of the APs."""
    peak = load.max(axis=-1, keepdims=True)
    ap_share = load / np.where(peak > 0, peak, 1)
    cap_over_noise = stream_caps_w(scenario, ap_share) / scenario.noise_w
    return PowerProblem(scenario, signal * cap_over_noise, gain * cap_over_noise[..., None, :], ap_share)
