"""A network comes back from the folder of a run or of a benchmark."""

import shutil

import gymnasium as gym
import numpy as np
import pytest
from helpers import FIXTURES, make, play

import fdcf_gym

BETA = 10 ** np.random.default_rng(2).uniform(-12, -9, (2, 3, 6))
XY = np.array([[-90, 0], [70, 40], [10, -55]])
OWN = {
    "one direction": {"gains": {"beta_ul": BETA, "ul_xy": XY}, "duplex": "simplex"},
    "needless beta_ap": {"gains": {"beta_dl": BETA, "beta_ap": np.zeros((6, 6))}},
    "half duplex": {"gains": {"beta_dl": BETA, "beta_ul": BETA[0]}, "duplex": "half"},
    "layout": {"layout": {"ap": XY, "dl": [], "ul": -XY}, "pilot_rule": "overlap"},
}


def rewards(env):
    return [step[1] for step in play(env, "equal")]


@pytest.mark.parametrize("case", OWN)
def test_arrays_come_back_from_a_comparison(tmp_path, case):
    env = gym.make("FDCellFree-v0", episode_blocks=2, num_pilots=2, **OWN[case])
    fdcf_gym.compare(env, ["equal"], episodes=2).save(tmp_path / "out")
    again = gym.make("FDCellFree-v0", scenario=tmp_path / "out")
    assert rewards(again) == rewards(env)
    np.testing.assert_array_equal(again.unwrapped.snapshot()["ul_xy"], env.unwrapped.snapshot()["ul_xy"])


@pytest.mark.parametrize(
    "command", ["benchmark --policies equal --episodes 2", "train --algo gradient --steps 1 --seeds 0,1"]
)
def test_a_folder_outlives_its_files_and_notices_their_change(fdcf, tmp_path, command):
    toml = tmp_path / "site.toml"
    toml.write_text('num_dl = 2\nnum_ul = 2\nepisode_blocks = 1\nlayout.ap = "aps.npy"\n')
    np.save("aps.npy", XY)
    expected = rewards(gym.make("FDCellFree-v0", scenario=toml))
    fdcf(f"{command} --scenario site.toml --out out")
    np.save("aps.npy", XY + 1)
    assert "checksum of layout" in fdcf(f"{command} --scenario site.toml --out out --resume", status=2)[1]
    fdcf(f"{command} --scenario out --out out --resume")
    for folder in (tmp_path / "out", *tmp_path.glob("out/seed-*")):
        assert rewards(gym.make("FDCellFree-v0", scenario=folder)) == expected
    np.savez("out/layout.npz", ap_xy=XY + 1)
    with pytest.raises(ValueError, match="layout has changed"):
        gym.make("FDCellFree-v0", scenario="out")


@pytest.mark.parametrize("task", ["power", "pilot"])
def test_a_run_of_format_1_gives_its_settings_to_any_task(task):
    env = gym.make("FDCellFree-v0", task=task, scenario=FIXTURES / "format-1" / "mlp-run", num_ul=2)
    assert env.unwrapped.scenario == make(num_ul=2).unwrapped.scenario


def test_what_a_folder_cannot_keep_is_asked_for(tmp_path):
    env = make(path_loss=(loss_db := lambda distance_m: 30 + 35 * np.log10(distance_m)))
    fdcf_gym.compare(env, ["equal"], episodes=2).save(folder := tmp_path / "out")
    with pytest.raises(ValueError, match="Give it again, as path_loss="):
        gym.make("FDCellFree-v0", scenario=folder)
    assert rewards(gym.make("FDCellFree-v0", scenario=folder, path_loss=loss_db)) == rewards(env)
    shutil.rmtree(folder)
    with pytest.raises(ValueError, match="holds no settings"):
        gym.make("FDCellFree-v0", scenario=tmp_path)


def test_a_rule_that_was_a_mere_default_does_not_come_back(tmp_path):
    fdcf_gym.compare(make(pilot_rule="overlap"), ["equal"], episodes=1).save(tmp_path)
    rules = gym.make("FDCellFreeMode-v0", scenario=tmp_path).unwrapped.settings.record()
    assert (rules["pilot_rule"], rules["power_rule"]) == ("overlap", "newton")
    half = gym.make("FDCellFree-v0", scenario=tmp_path, ap_duplex="half").unwrapped.settings.record()
    assert (half["ap_duplex"], half["mode_rule"]) == ("half", "strongest")
