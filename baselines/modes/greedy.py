"""The policy `greedy`, for modes."""

from functools import partial

import numpy as np

from fdcf_gym.baselines.search import own_keys
from fdcf_gym.baselines.tuning import is_roomy
from fdcf_gym.envs.runner import Runner
from fdcf_gym.envs.settings import make_settings
from fdcf_gym.model.block import by_direction
from fdcf_gym.model.drop import Drops, drop_of_gains
from fdcf_gym.model.modes import BOTH, strongest_modes
from fdcf_gym.policies.access import from_each
from fdcf_gym.policies.base import Baseline
from fdcf_gym.policies.clusters import simulated_clusters
from fdcf_gym.policies.source import Env
from fdcf_gym.support.types import Array, Arrays, Record
from fdcf_gym.tasks.encoding import expand, gain_scale
from fdcf_gym.tasks.modes.worth import ModeWorth

SWEEPS = 4
LEAST_GAIN = 1e-3  # bit/s/Hz: a smaller predicted gain is within the model's error
_DRAWS = 16
_DENSE_SNR = 0.5  # of the median link, at the UL budget. The default network's is about 0.08


class Greedy(Baseline):
    """One AP after another takes the mode that the approximate model values most. It knows only the gains.

    It climbs from `strongest`, and from `both` where that is allowed, and keeps the better result. The model
    misjudges small, crowded and dense networks, and knows no clusters. So there a simulation picks from the
    results and starts.
    """

    uses_approximate_model = True
    _clusters: Record | None = None  # the keywords that give its simulation the clusters, if there are any

    def __init__(self, env: Env, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._act(np.zeros((1, self.spaces.observed.size), np.float32))  # so no decision pays for compiling
        if self._has_clusters:  # only now, since a user's rule need not cope with that network of no gains
            self._clusters = simulated_clusters(from_each(env, "settings")[0])

    def choose(self, fields: Arrays) -> Array:
        worth = ModeWorth(self.scenario)
        gains, reliance, order = worth.read(fields)
        climb = partial(worth.climb, gains, order, sweeps=SWEEPS, least_gain=LEAST_GAIN, threads=self.threads)
        starts = [strongest_modes(self.scenario, reliance)]
        if self.scenario.num_modes > BOTH:
            starts.insert(0, np.full(order.shape, BOTH))
        ends, worths = zip(*map(climb, starts), strict=True)
        candidates = np.stack([*ends, *starts], 1)
        best = np.argmax(worths, 0)
        for env in np.flatnonzero(self._doubts_model(fields)).tolist():
            best[env] = np.argmax(self._simulated(candidates[env], fields, env))
        return np.asarray(candidates[np.arange(len(best)), best])

    def _doubts_model(self, fields: Arrays) -> Array:
        """For each network (batch,), whether it is too small, crowded, dense or clustered for the model."""
        is_dense = expand(np.median(fields["gain"], (1, 2))) > _DENSE_SNR
        return np.asarray(is_dense | (not is_roomy(self.scenario) or self._clusters is not None))

    def _simulated(self, candidates: Array, fields: Arrays, env: int) -> list[float]:
        """The mean reward of each row of modes, on random fading over the observed gains of network `env`."""
        scenario = self.scenario
        beta, beta_cci, beta_ap = (
            expand(fields[name][env]) / gain_scale(scenario) for name in ("gain", "gain_cci", "gain_ap")
        )
        gains = by_direction(scenario, "beta_{}", beta) | {"beta_cci": beta_cci, "beta_ap": beta_ap}
        draws = _DRAWS if scenario.has_blocks else 1  # the bound is a mean over the fading already
        runner = Runner(make_settings("mode", scenario, **self._clusters or {}), draws)
        runner.simulator.place(Drops.of([drop_of_gains(key, gains) for key in own_keys(0, draws)]))
        runner.network.set_pilots(np.tile(fields["pilots"][env].argmax(-1), (draws, 1)))
        return [runner.try_choice(np.tile(modes, (draws, 1)))["reward"].mean() for modes in candidates]
