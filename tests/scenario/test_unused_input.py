"""Input that can have no effect gets a warning, or an error that names the fix."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
import scipy.io
from helpers import make, play

from fdcf_gym import Scenario

BETA = np.full((2, 5), 1e-10)
UPLINK = {"num_dl": 0, "duplex": "simplex"}


@pytest.mark.parametrize("save", [None, lambda path, arrays: np.savez(path, **arrays), scipy.io.savemat])
def test_unused_arrays_are_named_as_they_were_spelt(save, tmp_path):
    gains = {"beta_ul": BETA, "Hhat": np.ones((2, 5, 2)), "seed": 3}
    if save:
        save(path := tmp_path / f"site.{'mat' if save is scipy.io.savemat else 'npz'}", gains)
    with pytest.warns(UserWarning, match=r"not used: Hhat \(2, 5, 2\)" + (r"\. " if save else ", seed")):
        Scenario(gains=path if save else gains, duplex="simplex")


@pytest.mark.parametrize("settings", [{}, UPLINK, {"view": "large-scale"}])
def test_a_whole_snapshot_or_knowledge_gets_no_warning(settings, tmp_path):
    env = make(**settings)
    env.reset(seed=0)
    env.step(env.action_space.sample())
    for arrays in (env.unwrapped.snapshot(), env.unwrapped.knowledge()):
        scipy.io.savemat(tmp_path / "block.mat", arrays)
        with warnings.catch_warnings(action="error"):
            for gains in (arrays, tmp_path / "block.mat"):
                Scenario(gains=gains, duplex=env.unwrapped.scenario.duplex)


@pytest.mark.parametrize("name", ["beta_ul", "ap_xy"])
def test_a_path_in_the_place_of_an_array_is_told_to_be_loaded(name, tmp_path):
    with pytest.raises(ValueError, match=f"{name} is text or a path.*numpy.load"):
        Scenario(gains={"beta_ul": BETA, name: tmp_path / "array.npy"}, duplex="simplex")


def test_a_link_rule_without_a_downlink_is_warned_of_once():
    with pytest.warns(UserWarning, match="no DL UE here, so link_rule"):
        env = make(link_rule="dcc", **UPLINK)
    with warnings.catch_warnings(action="error"):
        play(gym.make("FDCellFree-v0", **env.unwrapped.runner.settings.keywords()))
        make(link_rule="all", **UPLINK)


@pytest.mark.parametrize("text", ["", "\ufeff\r\n", "# num_aps = 4\n", "format = 1\n"])
def test_a_scenario_file_without_settings_gets_a_warning(text, tmp_path):
    (path := tmp_path / "site.toml").write_text(text, encoding="utf-8")
    with pytest.warns(UserWarning, match="site.toml holds no settings"):
        make(scenario=path)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('format = "1"', "line 2: .*Write format = 1"),
        ("Format = 1.0", "line 2: .*Write format = 1"),
        ("FORMAT = 2", "newer than this fdcf-gym"),
        ("max_episode_steps = 4", "line 2: .*episode_blocks"),
        ('gains = { beta_ul = "ul.npy" }', "line 2: gains takes the path of one file"),
    ],
)
def test_a_mistake_in_a_scenario_file_names_its_fix(line, message, tmp_path):
    (path := tmp_path / "site.toml").write_text(f"num_aps = 4\n{line}\n")
    with pytest.raises(ValueError, match=message):
        make(scenario=path)


def test_no_break_spaces_in_a_scenario_file_are_spaces(tmp_path):
    (path := tmp_path / "site.toml").write_text('\xa0num_aps\xa0=\xa07\xa0\nduplex\xa0=\xa0"half"\n', "utf-8")
    scenario = gym.make("FDCellFree-v0", scenario=path).unwrapped.scenario
    assert (scenario.num_aps, scenario.duplex) == (7, "half")


BETWEEN_APS = {"rician_k_db": -20, "residual_si_db": -60, "ap_cancellation_db": 30, "ap_csi_error_db": -3}
OWN_GAINS = {"gains": {"beta_ul": np.full((3, 6), 1e-10)}, **UPLINK}
VOID = [
    *(
        (settings, keyword, value)
        for settings in ({"duplex": "half"}, UPLINK, {"num_dl": 0}, {"num_ul": 0})
        for keyword, value in BETWEEN_APS.items()
    ),
    ({"ap_duplex": "half"}, "rician_k_db", -20),
    ({"ap_duplex": "half", "beamforming": "mmse"}, "residual_si_db", -60),
    ({"bound": "hardening"}, "rician_k_db", -20),
    ({"ap_csi_error_db": 0}, "rician_k_db", -20),
    (UPLINK, "total_ap_power_dbm", 10),
    (UPLINK, "ap_power_dbm", 10),
    ({"csi": "perfect"}, "pilot_power_dbm", -10),
    ({"csi": "perfect"}, "coherence_symbols", 20),
    ({}, "carrier_hz", 28e9),
    ({}, "shadowing_distance_m", 1),
    (OWN_GAINS, "shadowing", "uniform"),
    (OWN_GAINS, "shadowing_db", 2),
]


def rewards(env):
    return [step[1] for step in play(env, "equal")]


@pytest.mark.parametrize(("settings", "keyword", "value"), VOID)
def test_a_keyword_that_changes_no_reward_is_warned_of(settings, keyword, value):
    with pytest.warns(UserWarning, match=f"{keyword} has no effect"):
        env = make(**settings, **{keyword: value})
    np.testing.assert_allclose(rewards(env), rewards(make(**settings)), rtol=1e-9)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("settings", "keyword", "value"),
    [
        *(({}, keyword, value) for keyword, value in BETWEEN_APS.items()),
        ({"speed_mps": 3}, "carrier_hz", 28e9),
        ({"shadowing": "correlated"}, "shadowing_distance_m", 1),
    ],
)
def test_a_keyword_that_changes_the_reward_is_not(settings, keyword, value):
    assert rewards(make(**settings, **{keyword: value})) != rewards(make(**settings))


def test_the_rician_factor_is_told_apart_from_the_ues_fading():
    with pytest.warns(UserWarning, match="not the UEs' fading.*channels="):
        make(rician_k_db=10, **UPLINK)
