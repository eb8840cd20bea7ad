"""A user's Stable-Baselines3 model is played as it was trained, or refused with the cause."""

import sys

import numpy as np
import pytest
import sb3_contrib
import stable_baselines3
import torch
from gymnasium.wrappers import NormalizeObservation, RescaleAction
from helpers import make, play
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from fdcf_gym import make_policy
from fdcf_gym.agents import EquivariantPolicy


def saved(model, tmp_path):
    for weights in model.policy.parameters():
        weights.data += 0.1 * torch.randn_like(weights)
    model.save(tmp_path / "model.zip")
    return tmp_path / "model.zip"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name",
    ["A2C", "PPO", "SAC", "TD3", "DDPG", "DQN", "ARS", "CrossQ", "QRDQN", "TQC", "TRPO", "RecurrentPPO"],
)
def test_every_algorithms_zip_acts_as_its_model(name, tmp_path):
    algorithm = getattr(stable_baselines3, name, None) or getattr(sb3_contrib, name)
    env = make("pilot-sequential" if "DQN" in name else "power")
    options = {"buffer_size": 10} if hasattr(algorithm, "load_replay_buffer") else {}
    model = algorithm("MlpLstmPolicy" if "Recurrent" in name else "MlpPolicy", env, seed=0, **options)
    policy, observation = make_policy(saved(model, tmp_path), env), env.reset(seed=0)[0]
    theirs = ours = None
    for step in range(3):
        wanted, theirs = model.predict(observation, theirs, np.array([not step]), deterministic=True)
        action, ours = policy.predict(observation, ours, np.array([not step]), deterministic=True)
        np.testing.assert_allclose(action, wanted, atol=1e-6)
        observation = env.step(wanted)[0]


def test_a_compact_zip_plays_on_the_full_view(tmp_path):
    model = PPO("MlpPolicy", compact := make(view="compact"))
    path = saved(model, tmp_path)
    assert play(make(), path)[0][1] == pytest.approx(play(compact, model)[0][4]["reward"], abs=1e-3)


@pytest.mark.parametrize(
    ("trained_on", "cause"),
    [
        (lambda: RescaleAction(make(), np.float32(0), np.float32(1)), "other actions"),
        (lambda: NormalizeObservation(make()), "normalised"),
        (lambda: VecNormalize(DummyVecEnv([make])), "normalised"),
        (lambda: make(num_dl=4), "num_dl=4"),
        (lambda: make("association"), "task 'association'"),
        (lambda: make("pilot-sequential", view="compact"), "task 'pilot-sequential'"),
    ],
)
def test_a_zip_that_does_not_fit_is_refused(trained_on, cause, tmp_path):
    model = PPO("MlpPolicy", trained_on(), n_steps=8, batch_size=8, n_epochs=1).learn(8)
    with pytest.raises(ValueError, match=cause):
        make_policy(saved(model, tmp_path), make())


def test_a_damaged_zip_and_a_missing_package_are_named(tmp_path, monkeypatch):
    path = saved(sb3_contrib.RecurrentPPO("MlpLstmPolicy", make()), tmp_path)
    for name in [name for name in sys.modules if name.startswith("sb3_contrib")]:
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ValueError, match="pip install sb3-contrib"):
        make_policy(path, make())
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(ValueError, match="damaged"):
        make_policy(path, make())


def test_the_equivariant_policy_refuses_normalised_observations():
    with pytest.raises(ValueError, match="normalised"):
        PPO(EquivariantPolicy, VecNormalize(DummyVecEnv([make])), n_steps=8, batch_size=8).learn(8)


def test_the_equivariant_policy_follows_the_scenario_that_it_is_loaded_into(tmp_path):
    path, env = saved(model := PPO(EquivariantPolicy, make()), tmp_path), make(min_rate=3)
    fresh = PPO(EquivariantPolicy, env)
    fresh.policy.load_state_dict(model.policy.state_dict())
    stale, right, loaded = (play(env, each)[0][1] for each in (model, fresh, PPO.load(path, env=env)))
    assert loaded == right != stale


def test_other_modes_and_a_missing_file_are_named(tmp_path):
    with pytest.raises(ValueError, match="ap_duplex='full', not 'half'"):
        make_policy(saved(PPO("MlpPolicy", make("mode")), tmp_path), make("mode", ap_duplex="half"))
    with pytest.raises(ValueError, match="no such file"):
        make_policy(tmp_path / "gone.zip", make())
