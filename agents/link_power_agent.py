"""A saved link-power network as a policy for one environment, in NumPy without torch."""

import numpy as np

from fdcf_gym.agents.compiled.layers import Weights
from fdcf_gym.agents.link_power_net import LAYERS, forward
from fdcf_gym.policies.base import Policy
from fdcf_gym.policies.runs import SavedAgent
from fdcf_gym.policies.source import Env
from fdcf_gym.support.types import Array


class LinkPowerAgent(Policy):
    """Chooses each link's power from `problem()`, since the observation holds no covariances."""

    def __init__(self, saved: SavedAgent, env: Env, seed: int | None = None) -> None:
        super().__init__(env, seed)
        weights = Weights(saved)
        self._layers = [weights.linear(f"link_power.{index}", *sizes) for index, sizes in enumerate(LAYERS)]
        weights.check_all_taken()

    def _act(self, observations: Array) -> Array:
        actions = []
        for problem in self._problems_now():
            actions.append(problem.to_action(problem.playable(problem.join(*forward(self._layers, problem)))))
        return np.concatenate(actions)
