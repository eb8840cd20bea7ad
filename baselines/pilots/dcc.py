"""The policy `dcc` for pilots (Demir, Björnson and Sanguinetti, Algorithm 4.1)."""

import numpy as np

from fdcf_gym.policies.base import Baseline
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.form import GAINS_ONLY


def dcc_pilots(beta: Array, num_pilots: int) -> Array:
    """For one training phase of a batch: (B, UEs, M) gains give (B, UEs) pilots."""
    envs = np.arange(len(beta))
    pilots, heard = np.empty(beta.shape[:2], np.int64), np.zeros((len(beta), num_pilots, beta.shape[2]))
    for ue, own in enumerate(beta.swapaxes(0, 1)):
        pilots[:, ue] = ue if ue < num_pilots else heard[envs, :, own.argmax(-1)].argmin(-1)
        heard[envs, pilots[:, ue]] += own
    return pilots


class Dcc(Baseline):
    knows = GAINS_ONLY

    def choose(self, fields: Arrays) -> Array:
        beta, phase = self.spaces.beta(fields), self.scenario.training_phase
        pilots = np.empty(beta.shape[:2], np.int64)
        for each in np.unique(phase):
            pilots[:, phase == each] = dcc_pilots(beta[:, phase == each], self.scenario.num_pilots)
        return pilots
