"""The policy `sampled`: the fixed power action with the best mean reward over simulated fading."""

import math

import numpy as np
from scipy.optimize import minimize

from fdcf_gym.baselines.search import own_keys
from fdcf_gym.engine.compiled import CompiledNetwork
from fdcf_gym.model.block import by_direction
from fdcf_gym.model.consumption import w_per_radiated_w
from fdcf_gym.model.drop import Drops, drop_of_gains
from fdcf_gym.model.objective import objective_of
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.policies.base import Baseline
from fdcf_gym.policies.source import Env
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.powers.large_scale import observed_network
from fdcf_gym.tasks.table import LARGE_SCALE

_DRAWS = 32
_LOWEST_LOG_LEVEL = -20.0
_CORNER = 0.03  # bit/s/Hz: the width to which the floor's corner, and the least rate's, are rounded
_MAX_ITERATIONS = 150


def smooth_reward(problem: PowerProblem, weights: Array, log_level: Array) -> tuple[float, Array]:
    """The mean reward of asking for these levels in each block, before the prelog; and its gradient."""
    scenario, objective, dl = problem.scenario, objective_of(problem.scenario), slice(problem.scenario.num_dl)
    asked = np.broadcast_to(np.exp(log_level), problem.snr.shape)
    level = problem.within_limits(asked)
    disturbance, rate = problem.disturbance(level), problem.rates(level)
    value, slope = objective.rounded(rate, weights, _CORNER, objective.floor_penalty)
    signal = problem.snr * level
    log_sinr_slope = slope * scenario.time_share / math.log(2) * signal / (signal + disturbance)
    cost = scenario.watt_price * w_per_radiated_w(scenario) / scenario.prelog * problem.cap_w * level
    gradient = log_sinr_slope - ((log_sinr_slope / disturbance)[:, None] @ problem.inr)[:, 0] * level - cost
    # Where an AP is over its budget, each stream's share of that AP shrinks all DL streams.
    use = problem.ap_use(asked)
    at_busiest = problem.ap_share[np.arange(len(use)), :, use.argmax(-1)] * level[:, dl]
    gradient[:, dl] -= (use.max(-1) > 1)[:, None] * at_busiest * gradient[:, dl].sum(-1, keepdims=True)
    return float(value - cost.sum()) / len(level), gradient.mean(0)


def best_levels(problem: PowerProblem, weights: Array) -> Array:
    """The levels (U,) that maximise `smooth_reward` over a batch of blocks."""

    def loss(log_level: Array) -> tuple[float, Array]:
        value, gradient = smooth_reward(problem, weights, log_level)
        return -value, -gradient

    start = np.log(np.clip(0.5 * problem.in_proportion(1.0).mean(0), 1e-8, 1))
    bounds, options = [(_LOWEST_LOG_LEVEL, 0)] * start.size, {"maxiter": _MAX_ITERATIONS, "ftol": 1e-7}
    result = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return np.asarray(np.exp(result.x))


class Sampled(Baseline):
    """Optimises the powers for the observed gains and the clusters, and again only when those change."""

    view = LARGE_SCALE
    follows = "sum", "min", "fair"
    needs_full_buffers = True
    needs_blocks = True

    def __init__(self, env: Env, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._network, self._keys = CompiledNetwork(self.scenario, _DRAWS), own_keys(seed, _DRAWS)
        self._held: dict[bytes, Array] = {}

    def __setstate__(self, state: dict[str, object]) -> None:
        super().__setstate__(state)
        self._network = CompiledNetwork(self.scenario, _DRAWS)  # an earlier release's would lack attributes

    def _solve(self, fields: Arrays, env: int, clusters: Array | None) -> Array:
        scenario, network = self.scenario, self._network
        own = {name: field[env : env + 1] for name, field in fields.items()}
        beta, beta_cci, beta_ap, pilots, modes = observed_network(scenario, own)
        gains = by_direction(scenario, "beta_{}", beta[0]) | {"beta_cci": beta_cci[0], "beta_ap": beta_ap[0]}
        if scenario.has_covariances:  # which are large-scale too, but are not observed
            known = self._knowledge()[env]
            gains |= {name: known[name] for name in ("cov_dl", "cov_ul")}
        network.reset(Drops.of([drop_of_gains(key, gains) for key in self._keys]))
        network.set_pilots(pilots.repeat(_DRAWS, 0))
        network.set_modes(modes.repeat(_DRAWS, 0))
        if clusters is not None:
            network.set_clusters(np.tile(clusters, (_DRAWS, 1, 1)))
        problem, carriers = network.problem(), network.fixed_consumption().carriers[:1]
        weights = self.spaces.world.rate_weights(own | {"carriers": carriers / scenario.num_aps})
        return np.asarray(problem.to_action(best_levels(problem, weights)))

    def choose(self, fields: Arrays) -> Array:
        keys = [observation.tobytes() for observation in self.observations]
        clusters: list[Array | None] = [None] * len(keys)
        if self._has_clusters:  # which are large-scale too, but are not observed
            for env, known in enumerate(self._knowledge()):
                clusters[env] = known["clusters"]
                keys[env] += known["clusters"].tobytes()
        self._held = {
            key: self._held[key] if key in self._held else self._solve(fields, env, clusters[env])
            for env, key in enumerate(keys)
        }
        return np.array([self._held[key] for key in keys])
