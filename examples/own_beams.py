"""Partial MMSE, as a beamformer of your own, beside two built-in ones. Usage: python own_beams.py [DROPS]

The scheme is that of Demir, Björnson and Sanguinetti, "Foundations of User-Centric Cell-Free Massive MIMO".
"""

import sys

import gymnasium as gym
import numpy as np
from scipy.linalg import block_diag

import fdcf_gym


def clusters(beta, pilots):
    """(UEs, M): each AP serves the strongest UE on each pilot, and each UE keeps its strongest AP."""
    on_its_pilot = np.where((pilots[:, None] == pilots)[..., None], beta, -1)  # (UEs, UEs, M)
    links = np.arange(beta.shape[1]) == beta.argmax(1)[:, None]
    for ue, gains in enumerate(on_its_pilot):
        links[ue] |= gains.argmax(0) == ue
    return links


def one_direction(known, direction, pilots, power_w):
    """A row for each UE: the MMSE beam of its cluster's antennas, against UEs that share an AP with it."""
    estimates, ap = known[f"h_{direction}_est"], known["antenna_ap"]
    links, beams = clusters(known[f"beta_{direction}"], pilots), np.zeros_like(estimates)
    for ue, aps in enumerate(links):
        near, antennas = links[:, aps].any(1), aps[ap]
        if f"err_cov_{direction}" in known:
            error = block_diag(*known[f"err_cov_{direction}"][near].sum(0)[aps])
        else:
            error = np.diag(known[f"err_{direction}"][near].sum(0)[ap[antennas]])
        heard = estimates[near][:, antennas]
        covariance = power_w * (heard.T @ heard.conj() + error) + known["noise_w"] * np.eye(len(error))
        beams[ue, antennas] = np.linalg.solve(covariance, estimates[ue, antennas]).conj()
    return beams


def partial_mmse(scenario, known):
    dl_pilots, ul_pilots = np.split(known["pilots"], [scenario.num_dl])
    precoders = one_direction(known, "dl", dl_pilots, scenario.ap_budget_w)
    return precoders.T, one_direction(known, "ul", ul_pilots, scenario.ul_budget_w)


if __name__ == "__main__":
    drops = int(sys.argv[1]) if len(sys.argv) > 1 else 50
    network = {"num_dl": 0, "num_ul": 20, "duplex": "simplex", "angular_spread_deg": 15, "episode_blocks": 2}
    beamformers = {"MR": "mr", "partial MMSE": partial_mmse, "MMSE": "mmse"}
    envs = {
        name: gym.make("FDCellFree-v0", beamforming=beams, **network) for name, beams in beamformers.items()
    }
    entries = {name: ("newton", env) for name, env in envs.items()}
    print(fdcf_gym.compare(envs["MR"], entries, episodes=drops, vary=["beamforming"]))
