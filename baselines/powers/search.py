"""The policy `search`, over powers: a general solver on the block's own reward, whatever the objective."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from fdcf_gym.baselines.powers.base import PowerPolicy
from fdcf_gym.baselines.powers.max_min import max_min_levels
from fdcf_gym.baselines.powers.newton import Newton
from fdcf_gym.model.block import transmitted
from fdcf_gym.model.consumption import upkeep
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.policies.access import from_each
from fdcf_gym.policies.source import Env
from fdcf_gym.support.types import Array, Arrays

Rewards = Callable[[PowerProblem, Array], Array]  # of one block, for levels (tries, U)

_LOWEST_LOG_LEVEL = -21.0
_FIRST_STEP = 3.0  # the solver's is as long as the slope, so the reward is scaled to that, whatever its unit
_LOG_STEP = 1e-6  # of the forward differences
_MAX_ITERATIONS = 100
_ROUNDING = 2e-5  # bounds the error of an observed SNR, which can tip a reward that jumps


def _climb(problem: PowerProblem, rewards: Rewards, start: Array) -> list[Array]:
    """SLSQP on the logarithms of the levels. Returns the ever better points that it met."""
    rows, scale = problem.limit_rows()[: problem.scenario.num_aps], 1.0
    nudges, found, best = _LOG_STEP * np.eye(start.size + 1, start.size, -1), [], -np.inf

    def loss(log_level: Array) -> float:
        nonlocal best
        level = np.exp(np.minimum(log_level, 0))
        allowed = problem.within_limits(level)
        reward, earned = rewards(problem, np.stack([level, allowed]))
        if earned > best:
            best = earned
            found.append(allowed)
        return float(-scale * reward)

    def slope(log_level: Array) -> Array:
        each = rewards(problem, np.exp(log_level + nudges))
        return np.asarray(-scale * (each[1:] - each[0]) / _LOG_STEP)

    first = np.log(np.clip(start, np.exp(_LOWEST_LOG_LEVEL), 1))
    scale = _FIRST_STEP / (float(np.linalg.norm(slope(first))) or 1.0)
    budgets = {"type": "ineq", "fun": lambda x: 1 - rows @ np.exp(x), "jac": lambda x: -rows * np.exp(x)}
    minimize(
        loss,
        first,
        jac=slope,
        method="SLSQP",
        bounds=[(_LOWEST_LOG_LEVEL, 0)] * start.size,
        constraints=budgets,
        options={"maxiter": _MAX_ITERATIONS, "ftol": 1e-5},
    )
    return found


class PowerSearch(PowerPolicy):
    """It climbs from `equal`, and from the best of `equal`, `newton` and `max-min`. It trails none."""

    def __init__(self, env: Env, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._newton = Newton(env)
        self._given = from_each(env, "settings")[0].scenario  # with the user's function, if there is one

    def _rewards(self, known: Arrays, fields: Arrays) -> Rewards:
        own, objective = self._given.own_objective, self.spaces.objective
        standing = upkeep(self.scenario, known["modes"], known["association"])
        memory, block = objective.recall(fields, self.spaces.episode_blocks)

        def rewards(problem: PowerProblem, levels: Array) -> Array:
            info = transmitted(problem, standing, levels)
            if own:
                decided = {name: np.tile(known[name], (len(levels), 1)) for name in ("pilots", "modes")}
                info["reward"] = own.rewards(info | decided)
            else:
                objective.score(info, memory, block)
            return info["reward"]

        return rewards

    def _levels(self, problem: PowerProblem, fields: Arrays) -> Array:
        levels = problem.from_action(self._newton.choose(fields))
        for env, known in enumerate(self._knowledge()):
            block, rewards = (
                problem.at(env),
                self._rewards(known, {n: each[env] for n, each in fields.items()}),
            )
            starts = np.array([block.in_proportion(1.0), levels[env], max_min_levels(block)])
            earned = rewards(block, starts)
            found = [
                each for start in {0, int(earned.argmax())} for each in _climb(block, rewards, starts[start])
            ]
            # A point of its own must win however the observation and the action were rounded.
            tried = np.concatenate([starts, found])
            played = block.from_action(block.to_action(tried))
            worst = np.min(
                [rewards(replace(block, snr=block.snr * (1 + e)), played) for e in (-_ROUNDING, _ROUNDING)], 0
            )
            worst[: len(starts)] = rewards(block, played[: len(starts)])
            levels[env] = tried[worst.argmax()]
        return levels
