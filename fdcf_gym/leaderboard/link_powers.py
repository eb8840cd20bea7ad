"""Link-power policies that only the leaderboard plays: the solver stopped early, and the agent untrained."""

from functools import partial

import numpy as np

from fdcf_gym.agents.networks.link_power import LAYERS, forward
from fdcf_gym.baselines.link_powers.lbfgs import Lbfgs
from fdcf_gym.baselines.link_powers.rules import LinkPowerPolicy
from fdcf_gym.leaderboard.rows import Row
from fdcf_gym.model.link_problem import LinkPowerProblem
from fdcf_gym.policies.source import Env, PolicySource
from fdcf_gym.support.types import Array


def _stopped_early(steps: int, env: Env, seed: int | None) -> Lbfgs:
    policy = Lbfgs(env, seed)
    policy.steps = steps
    return policy


class _Untrained(LinkPowerPolicy):
    """The agent's network with all weights 0, which is a classical fixed-point iteration."""

    def _levels(self, problem: LinkPowerProblem) -> Array:
        layers = [lambda inputs, size=size: np.zeros((*inputs.shape[:-1], size)) for _, size in LAYERS]
        return np.asarray(problem.playable(problem.join(*forward(layers, problem))))


def _variant(source: PolicySource) -> Row:
    return Row(source.name, source=source)


FIXED_POINT = _variant(PolicySource("fixed-point", _Untrained))
STOPPED = tuple(
    _variant(PolicySource(f"lbfgs, {steps} steps", partial(_stopped_early, steps)))
    for steps in (1, 10, 30, 100, 300)
)
