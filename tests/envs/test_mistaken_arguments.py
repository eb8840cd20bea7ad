"""A hurried user's slips get an error that names the fix."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import make

import fdcf_gym


@pytest.fixture(params=["FDCellFree-v0", "FDCellFreeLinkPower-v0"])
def problems_and_levels(request):
    envs = gym.make_vec(request.param, 3, num_aps=6, num_dl=2, num_ul=2)
    envs.reset(seed=0)
    problems = envs.unwrapped.problem()
    return problems, problems.from_action(np.zeros(envs.action_space.shape))


def test_levels_that_cannot_be_scored_are_refused(problems_and_levels):
    problems, level = problems_and_levels
    with pytest.raises(ValueError, match="to_torch"):
        problems.reward(torch.tensor(level, requires_grad=True))
    with pytest.raises(ValueError, match="from_action"):
        problems.to_torch().reward(-torch.tensor(level))
    for wrong in (level[:2], level[..., None]):
        with pytest.raises(ValueError, match="levels of shape"):
            problems.reward(wrong)
    assert problems.reward(np.stack([level, level])).shape == (2, 3)


def test_a_class_or_a_file_is_no_policy(tmp_path, monkeypatch):
    class Mine:
        def predict(self, observation): ...

    with pytest.raises(ValueError, match=r"Give an object: Mine"):
        fdcf_gym.compare(make(), {"mine": Mine}, episodes=1)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").touch()
    with pytest.raises(ValueError, match="'mine:Half'"):
        fdcf_gym.make_policy("mine.py:Half", make())


def test_blocks_of_the_channel_between_aps_are_not_taken_for_drops_unsaid():
    rng = np.random.default_rng(0)
    shapes = {"h_dl": (3, 2, 8), "h_ul": (3, 2, 8), "g_cci": (3, 2, 2), "g_ap": (3, 8, 8)}
    channels = {name: 1e-5 * rng.normal(size=shape) * (1 + 1j) for name, shape in shapes.items()}
    with pytest.warns(UserWarning, match=r"give g_ap\[0\]"):
        fdcf_gym.Scenario(channels=channels, antennas_per_ap=2)
