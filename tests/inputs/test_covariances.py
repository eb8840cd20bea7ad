"""`gains=` takes covariances."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
import scipy.io
from gymnasium.envs.registration import EnvSpec
from helpers import make, play

import fdcf_gym
from fdcf_gym import Scenario

STEERING = 1e-5 * np.exp(2j * np.pi * np.random.default_rng(0).random((2, 4, 4, 3)))
STACK = STEERING[..., None] * STEERING[..., None, :].conj()  # of rank 1, with the gain 1e-10
COV = STACK[0]


def test_covariances_set_the_antennas_and_the_gains():
    scenario = Scenario(gains={"cov_ul": COV, "beta_dl": np.full((2, 4), 1e-9)}, duplex="half")
    drop = scenario.gains.drop(0)
    assert (scenario.num_aps, scenario.antennas_per_ap, scenario.num_ul) == (4, 3, 4)
    np.testing.assert_allclose(drop["beta_ul"], 1e-10)
    np.testing.assert_allclose(drop["cov_ul"], COV)
    np.testing.assert_array_equal(drop["cov_dl"][1, 2], 1e-9 * np.eye(3))


def test_single_precision_is_cleaned_and_comes_back_from_storage(tmp_path):
    env = gym.make("FDCellFree-v0", gains={"cov_ul": STACK.astype(np.complex64)}, episode_blocks=2)
    assert np.linalg.eigvalsh(env.unwrapped.scenario.gains.arrays["cov_ul"]).min() > -1e-22
    fdcf_gym.compare(env, ["equal"], episodes=1).save(tmp_path)
    spec = EnvSpec.from_json(env.spec.to_json())
    for again in (gym.make("FDCellFree-v0", scenario=tmp_path), gym.make(spec)):
        assert again.unwrapped.scenario.gains == env.unwrapped.scenario.gains
    assert Scenario(gains={"cov_ul": COV}).gains != Scenario(gains={"cov_ul": COV.conj()}).gains


@pytest.mark.parametrize("settings", [{}, {"num_dl": 0}])
def test_a_snapshot_of_a_correlated_network_serves_as_gains(settings, tmp_path):
    play(env := make(angular_spread_deg=10, antennas_per_ap=3, **settings))
    scipy.io.savemat(tmp_path / "block.mat", block := env.unwrapped.snapshot())
    for gains in (block, tmp_path / "block.mat"):
        with warnings.catch_warnings(action="error"):
            play(again := gym.make("FDCellFree-v0", gains=gains, episode_blocks=1))
        np.testing.assert_allclose(again.unwrapped.snapshot()["cov_ul"], block["cov_ul"], rtol=1e-6)


@pytest.mark.parametrize(
    ("gains", "message"),
    [
        ({"cov_ul": COV[:2].transpose(2, 3, 1, 0)}, r"R.transpose\(3, 2, 0, 1\).*\[4 3 1 2\]"),
        ({"cov_ul": COV.transpose(2, 3, 1, 0)}, r"R.transpose\(3, 2, 0, 1\)"),
        ({"cov_ul": np.triu(COV)}, "not Hermitian"),
        ({"cov_ul": COV - 1e-11 * np.eye(3)}, "not positive semidefinite"),
        ({"cov_ul": COV * np.nan}, "must be finite"),
        ({"cov_ul": COV * 1e12}, "divided by the noise"),
        ({"cov_ul": COV, "beta_ul": np.full((4, 4), 3e-10)}, "not the mean of the diagonals"),
        ({"cov_ul": COV, "cov_dl": COV[..., :2, :2]}, "differ in n"),
        ({"cov_ul": COV, "cov_dl": COV[:, :2]}, "shapes do not agree"),
    ],
)
def test_mistakes_are_refused_with_their_fix(gains, message):
    with pytest.raises(ValueError, match=message):
        Scenario(gains=gains, duplex="half")


def test_channels_among_gains_are_pointed_to_their_setting():
    with pytest.warns(UserWarning, match="not used: h_ul.*use channels="):
        Scenario(gains={"cov_ul": COV, "h_ul": STEERING})
