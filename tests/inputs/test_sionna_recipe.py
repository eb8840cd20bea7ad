"""The manual's script for Sionna RT, against the real library. Set SIONNA_PYTHON to a Python that has it."""

import os
import re
import subprocess

import gymnasium as gym
import numpy as np
import pytest
from helpers import ROOT, play

SIONNA_PYTHON = os.environ.get("SIONNA_PYTHON")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not SIONNA_PYTHON, reason="SIONNA_PYTHON is not set")]
SCRIPT = re.search(r"```py\n(.*?)```", (ROOT / "docs/recipes/channels.md").read_text("utf-8"), re.DOTALL)[1]
LIGHT_MPS = 299_792_458


def traced(script, folder):
    subprocess.run([SIONNA_PYTHON, "-c", script], cwd=folder, check=True)
    return folder / "site.npz"


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_traced_file_is_played(tmp_path):
    env = gym.make("FDCellFree-v0", channels=traced(SCRIPT, tmp_path), antennas_per_ap=2)
    scenario = env.unwrapped.scenario
    assert (scenario.num_aps, scenario.num_dl, scenario.num_ul) == (12, 4, 4)
    assert all((step[4]["se"] > 0).all() for step in play(env, "equal"))


def test_direct_paths_have_the_gains_and_phases_of_free_space(tmp_path):
    script = SCRIPT.replace("max_depth=3", "max_depth=0") + "np.savez('nodes', aps=aps, dl=dl_ues, ul=ul_ues)"
    site, nodes = np.load(traced(script, tmp_path)), np.load(tmp_path / "nodes.npz")
    wavelength_m = LIGHT_MPS / (3.5e9 + (np.arange(64) - 32) * 1e6)
    # Each AP's two antennas are half a wavelength apart, along y.
    antennas = (nodes["aps"][:, None] + np.outer([-1, 1], [0, wavelength_m[32] / 4, 0])).reshape(-1, 3)

    def free_space(receivers, senders):
        apart_m = np.linalg.norm(receivers[:, None] - senders, axis=-1)
        phase = np.exp(-2j * np.pi * apart_m / wavelength_m[:, None, None])
        return wavelength_m[32] / (4 * np.pi * apart_m) * phase

    np.testing.assert_allclose(site["h_dl"], free_space(nodes["dl"], antennas), rtol=0.03)
    np.testing.assert_allclose(site["h_ul"], free_space(nodes["ul"], antennas), rtol=0.03)
    np.testing.assert_allclose(site["g_cci"], free_space(nodes["dl"], nodes["ul"]), rtol=0.03)
    np.testing.assert_allclose(site["g_ap"][2:, :2], free_space(antennas[2:], antennas[:2])[32], rtol=0.03)
