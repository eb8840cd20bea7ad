"""The made-up network of fixtures/textbook.json, whose figures come from the cell-free textbook's code."""

import json

import gymnasium as gym
import numpy as np
from helpers import FIXTURES

from fdcf_gym.model.scattering import correlations

BOOK = json.loads((FIXTURES / "textbook.json").read_text("utf-8"))
ANGLES = [np.exp(1j * np.array(BOOK[name])) for name in ("azimuth_rad", "elevation_rad")]
CORRELATION = correlations(*ANGLES, 3, BOOK["angular_spread_deg"])
BETA = 10 ** (np.array(BOOK["gain_db"]) / 10)


class Pilots:
    def __init__(self, env):
        pass

    def predict(self, observation):
        return np.array(BOOK["pilots"]), None


def make_book(direction, **settings):
    network = {"gains": {f"cov_{direction}": BETA[..., None, None] * CORRELATION}, "duplex": "simplex"}
    network |= {
        "ap_power_dbm": 10 * np.log10(1e3 * BOOK["ap_power_w"]),
        "pilot_rule": "textbook:Pilots",
    }
    return gym.make("FDCellFree-v0", **BOOK["settings"] | network | settings)
