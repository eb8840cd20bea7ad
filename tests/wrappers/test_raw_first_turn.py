"""A model whose training ended on an observation of zeros is not taken for a normalised one."""

import pytest
from helpers import make
from stable_baselines3 import DQN

import fdcf_gym


@pytest.mark.filterwarnings("error:.*normalised")
def test_an_off_policy_model_that_stopped_at_a_reset_is_scored(tmp_path):
    env = make("pilot-sequential", view="compact")
    model = DQN("MlpPolicy", env, train_freq=1, seed=0).learn(4 * env.unwrapped.scenario.num_ues)
    model.save(tmp_path / "model.zip")
    rows = fdcf_gym.compare(env, {"model": model, "zip": tmp_path / "model.zip"}, episodes=2).policies
    assert rows["model"]["reward"] == rows["zip"]["reward"]
