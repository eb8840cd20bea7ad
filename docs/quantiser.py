"""Measure how far the additive model of converters is from a real quantiser. The model's page quotes it."""

import sys
from pathlib import Path

import gymnasium as gym
import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from simulation import additive, both_rates, quantiser

DROPS, SYMBOLS = 6, 3000
NETWORK = {"num_aps": 6, "antennas_per_ap": 2, "num_dl": 3, "num_ul": 3, "num_pilots": 3, "radius_m": 250}
NETWORK |= {"ap_cancellation_db": 20}
HARDENING = {"bound": "hardening", "bound_blocks": 1000}
RECEIVERS = {
    "one block, `mmse`": {"beamforming": "mmse"},
    "hardening, `mmse`": HARDENING | {"beamforming": "mmse"},
    "hardening, `local-mmse`": HARDENING | {"beamforming": "local-mmse"},
    "hardening, `local-mr`": HARDENING | {"beamforming": "local-mr"},
}


def uplink_excess(converter, **settings):
    """How far the model's UL sum rate is over the simulation's, as a share of the latter."""
    env = gym.make("fdcf_gym:FDCellFree-v0", **NETWORK | settings)
    rates = np.array([both_rates(env, seed, SYMBOLS, converter) for seed in range(DROPS)])
    model, simulated = rates[..., NETWORK["num_dl"] :].sum((0, 2))
    return f"{100 * (model / simulated - 1):+.1f} %"


for name, receiver in RECEIVERS.items():
    real = [uplink_excess(quantiser, adc_bits=bits, **receiver) for bits in (1, 2, 4, 8)]
    print("", name, *real, uplink_excess(additive, adc_bits=1, **receiver), "", sep=" | ", flush=True)
