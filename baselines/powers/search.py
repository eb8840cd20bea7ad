"""The policy `search`, over powers: a general solver on the block's own reward, whatever the objective."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from fdcf_gym.baselines.powers.base import PowerPolicy
from fdcf_gym.baselines.powers.max_min import max_min_levels
from fdcf_gym.baselines.powers.newton import Newton
from fdcf_gym.baselines.powers.wmmse import wmmse_levels
from fdcf_gym.engine.network import Network
from fdcf_gym.model.block import transmitted
from fdcf_gym.model.clusters import serving
from fdcf_gym.model.consumption import fixed_consumption
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.policies.access import from_each
from fdcf_gym.policies.source import Env
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.reward import reward_of, reward_terms
from fdcf_gym.tasks.state import State

Rewards = Callable[[PowerProblem, Array], Array]  # of one block, for levels (tries, U)

_LOWEST_LOG_LEVEL = -21.0
_FIRST_STEP = 3.0  # SLSQP's first step is as long as the gradient, so the reward is scaled to give this
_LOG_STEPS = 1e-6, 1e-3, 1e-2, 1e-1  # of the forward differences
_SLOPE_TOLERANCE = 0.02
_QUIET_DOWNLINK = 1e-3  # of equal power: a start near the optimum that favours the uplink
_START_SNRS = 1, 10, 1000  # from low powers, a climb keeps floors that it would not reach from high ones
_MAX_SWITCHES = 8  # each costs one solve for every UE
_MAX_ITERATIONS = 100
_ROUNDING = 2e-5  # bounds the error of an observed SNR, which can tip a reward that jumps


def _slope(problem: PowerProblem, rewards: Rewards, log_level: Array, step: float) -> Array:
    """The reward's gradient in the log levels, by forward differences."""
    nudged = rewards(problem, np.exp(log_level + step * np.eye(log_level.size + 1, log_level.size, -1)))
    return np.asarray((nudged[1:] - nudged[0]) / step)


def _finest_step(problem: PowerProblem, rewards: Rewards) -> float:
    """The smallest finite-difference step that the reward's rounding, such as float32's, does not swamp.

    Such a step finds a slope at equal power, and about the same one as a step three times as long.
    """
    log_level = np.log(np.maximum(problem.in_proportion(1.0), np.exp(_LOWEST_LOG_LEVEL)))
    for step in _LOG_STEPS:
        fine, coarse = (_slope(problem, rewards, log_level, size) for size in (step, 3 * step))
        if np.linalg.norm(fine - coarse) < _SLOPE_TOLERANCE * np.linalg.norm(coarse):
            return step
    return _LOG_STEPS[-1]


def _climb(problem: PowerProblem, rewards: Rewards, start: Array, step: float) -> list[Array]:
    """SLSQP on the log levels. Returns each feasible point that beat all those before it."""
    rows, scale = problem.limit_rows()[: problem.scenario.num_aps], 1.0
    improvements, best = [], -np.inf

    def loss(log_level: Array) -> float:
        nonlocal best
        level = np.exp(np.minimum(log_level, 0))
        allowed = problem.within_limits(level)
        reward, earned = rewards(problem, np.stack([level, allowed]))
        if earned > best:
            best = earned
            improvements.append(allowed)
        return float(-scale * reward)

    def slope(log_level: Array) -> Array:
        return -scale * _slope(problem, rewards, log_level, step)

    first = np.log(np.clip(start, np.exp(_LOWEST_LOG_LEVEL), 1))
    scale = _FIRST_STEP / (float(np.linalg.norm(slope(first))) or 1.0)
    budgets = {"type": "ineq", "fun": lambda x: 1 - rows @ np.exp(x), "jac": lambda x: -rows * np.exp(x)}
    bounds, options = [(_LOWEST_LOG_LEVEL, 0)] * start.size, {"maxiter": _MAX_ITERATIONS, "ftol": 1e-5}
    minimize(loss, first, jac=slope, method="SLSQP", bounds=bounds, constraints=budgets, options=options)
    return improvements


def _spread_starts(problem: PowerProblem, is_dl: Array) -> list[Array]:
    """Levels that lead to different local optima: equal power, that with a quiet downlink, and equal SNRs."""
    equal = problem.in_proportion(1.0)
    equal_snrs = [problem.within_limits(snr / np.maximum(problem.snr, snr)) for snr in _START_SNRS]
    return [equal, equal * np.where(is_dl, _QUIET_DOWNLINK, 1), *equal_snrs]


class PowerSearch(PowerPolicy):
    """A local search that also tries `equal`, `newton`, `max-min` and `wmmse`, so it is never worse."""

    follows, is_slow = None, True
    needs_full_buffers = True

    def __init__(self, env: Env, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._newton = Newton(env)
        self._given = from_each(env, "settings")[0].scenario  # with the user's function, if there is one

    def _rewards(self, known: Arrays, fields: Arrays) -> Rewards:
        """A function that gives this block's reward for each row of levels."""
        terms, state = reward_terms(self._given), State(Network(self.scenario, 0))
        consumption = fixed_consumption(
            self.scenario, known["modes"], serving(self.scenario, known["clusters"], known["association"])
        )
        self.spaces.world.recall(fields, state)

        def rewards(problem: PowerProblem, levels: Array) -> Array:
            info = transmitted(problem, consumption, levels)
            if self._given.own_objective:  # which may read these too
                info |= {name: np.tile(known[name], (len(levels), 1)) for name in ("pilots", "modes")}
            return reward_of(terms, info, state)

        return rewards

    def _giving_up(self, problem: PowerProblem, fields: Arrays, rewards: Rewards, served: Array) -> Array:
        """`newton`'s levels for the best set of served UEs near `served` (U,), with the others silent.

        It can pay to give up a UE's rate floor, but no slope leads there, so UEs are switched one at a time.
        """
        switches = np.eye(served.size + 1, served.size, -1, dtype=bool)  # the first row changes nothing
        inr, ap_share = (np.tile(array, (len(switches), 1, 1)) for array in (problem.inr, problem.ap_share))
        copies = {name: np.repeat(field[None], len(switches), 0) for name, field in fields.items()}
        for _ in range(_MAX_SWITCHES):
            tries = served ^ switches
            thinned = replace(problem, snr=problem.snr * tries, inr=inr * tries[:, None], ap_share=ap_share)
            levels = tries * self._newton.levels(thinned, copies)
            best = rewards(problem, levels).argmax()
            if not best:
                break
            served = tries[best]
        return np.asarray(levels[best])

    def levels(self, problem: PowerProblem, fields: Arrays) -> Array:
        levels = problem.from_action(self._newton.choose(fields))
        without_floors = wmmse_levels(self.spaces, problem, fields)
        is_dl = np.arange(self.scenario.num_ues) < self.scenario.num_dl
        for env, known in enumerate(self._knowledge()):
            block, block_fields = problem.at(env), {name: field[env] for name, field in fields.items()}
            rewards = self._rewards(known, block_fields)
            points = [*_spread_starts(block, is_dl), without_floors[env]]
            solved = np.array([levels[env], max_min_levels(block)])
            points.append(solved[rewards(block, solved).argmax()])
            always_climbed = range(len(points))
            if self.spaces.objective.is_sum_over_ues:  # the least rate is 0 once a UE is given up
                over_floor = block.rates(without_floors[env]) >= self.scenario.min_rate
                served_sets = np.unique([np.ones_like(is_dl), over_floor, is_dl, ~is_dl], axis=0)
                points += [self._giving_up(block, block_fields, rewards, served) for served in served_sets]
            starts, step = np.array(points), _finest_step(block, rewards)
            climbed = {*always_climbed, int(rewards(block, starts).argmax())}
            found = [point for start in climbed for point in _climb(block, rewards, starts[start], step)]
            # A new point must beat the starts however the observation and the action are rounded.
            tried = np.concatenate([starts, found])
            played = block.from_action(block.to_action(tried))
            misread = [replace(block, snr=block.snr * (1 + error)) for error in (-_ROUNDING, _ROUNDING)]
            worst = np.min([rewards(believed, played) for believed in misread], 0)
            worst[: len(starts)] = rewards(block, played[: len(starts)])
            levels[env] = tried[worst.argmax()]
        return np.asarray(levels)
