"""Your own network: a layout, a path-loss law, or gains from a ray tracer."""

import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np

import fdcf_gym

HERE = Path(__file__).parent


def play(title, env):
    observation, _ = env.reset(seed=0)
    _, _, _, _, info = env.step(fdcf_gym.make_policy("newton", env).predict(observation)[0])
    print(f"{title}: sum SE {info['sum_se']:.1f} bit/s/Hz, outage {info['outage']:.0%}")
    return env.unwrapped.snapshot()


def street_loss_db(distance_m):
    return 35 + 37 * np.log10(distance_m)


block = play("layout", gym.make("FDCellFree-v0", scenario=HERE / "site.toml"))
play("own path loss", gym.make("FDCellFree-v0", scenario=HERE / "site.toml", path_loss=street_loss_db))

with tempfile.TemporaryDirectory() as folder:
    gains = Path(folder) / "drops.npz"
    np.savez(gains, **{name: block[name] for name in ("beta_dl", "beta_ul", "beta_cci", "beta_ap")})
    play("gains", gym.make("FDCellFree-v0", gains=gains, antennas_per_ap=4, num_pilots=2))
