"""The policy `dcc` for pilots (Demir, Björnson and Sanguinetti, Algorithm 4.1)."""

import numpy as np

from fdcf_gym.policies.base import Baseline
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.form import GAINS_ONLY


def dcc_pilots(beta: Array, num_pilots: int) -> Array:
    """Pilots (B, UEs) for one training phase's gains (B, UEs, M).

    The first UEs get a pilot each. Every later UE takes the pilot that is weakest at its strongest AP.
    """
    envs = np.arange(len(beta))
    pilots, pilot_gain = np.empty(beta.shape[:2], np.int64), np.zeros((len(beta), num_pilots, beta.shape[2]))
    for ue, ue_beta in enumerate(beta.swapaxes(0, 1)):
        pilots[:, ue] = ue if ue < num_pilots else pilot_gain[envs, :, ue_beta.argmax(-1)].argmin(-1)
        pilot_gain[envs, pilots[:, ue]] += ue_beta
    return pilots


class Dcc(Baseline):
    knows = GAINS_ONLY

    def choose(self, fields: Arrays) -> Array:
        beta, phases = self.spaces.beta(fields), self.scenario.training_phase
        pilots = np.empty(beta.shape[:2], np.int64)
        for phase in np.unique(phases):
            pilots[:, phases == phase] = dcc_pilots(beta[:, phases == phase], self.scenario.num_pilots)
        return pilots
