"""The rewards that a learner is given in `fdcf train`."""

from collections.abc import Sequence

import numpy as np
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from fdcf_gym.agents.vec_env import FDCellFreeVecEnv
from fdcf_gym.envs.settings import Settings
from fdcf_gym.tasks.table import FULL_VIEW
from fdcf_gym.wrappers.policy import make_policy


class LearnerRewards(VecEnvWrapper):
    """Scales the rewards and, if `centred`, takes off what a simple rule earns on the same channels.

    The drop moves the reward more than the action does, and an MLP critic learns that part poorly.
    What is taken off does not depend on any action, so the best policy stays the same.
    """

    def __init__(self, settings: Settings, num_envs: int, threads: int, scale: float, centred: bool) -> None:
        def batch(batch_settings: Settings) -> FDCellFreeVecEnv:
            return FDCellFreeVecEnv(num_envs, num_threads=threads, **batch_settings.keywords())

        super().__init__(batch(settings))
        self._scale, self._twin = scale, batch(settings.changed(view=FULL_VIEW)) if centred else None
        if self._twin:
            self._rule = make_policy(settings.task.main_decision.default_rule(settings.scenario), self._twin)
        self.block_reward: float | None = None  # the last step's true mean, if it played a block

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        seeds = self.venv.seed(seed)
        if self._twin:
            self._twin.seed(seeds[0])
        return seeds

    def reset(self) -> VecEnvObs:
        if self._twin:
            self._twin_observations: VecEnvObs = self._twin.reset()
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, done, infos = self.venv.step_wait()
        self.block_reward = float(np.mean([info["reward"] for info in infos])) if "se" in infos[0] else None
        if self._twin:
            self._twin_observations, by_rule, _, _ = self._twin.step(
                self._rule.predict(self._twin_observations)[0]
            )
            rewards = rewards - by_rule
        return observations, self._scale * rewards, done, infos
