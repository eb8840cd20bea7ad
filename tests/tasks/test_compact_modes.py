"""The mode task, one AP a step."""

import json

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import SMALL, SMALL_FLAGS, make, make_batch, play
from own_policies import per_watt
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env as check_for_sb3

import fdcf_gym
from fdcf_gym.agents import FDCellFreeVecEnv
from fdcf_gym.baselines.modes import greedy


@pytest.mark.parametrize(
    ("settings", "start"),
    [
        ({}, "both"),
        ({"watt_price": 0.5}, "both"),
        ({"ap_duplex": "half"}, "strongest"),
        ({"num_dl": 0}, "both"),
    ],
)
def test_an_episode_sums_to_the_lead_over_the_starting_modes(settings, start):
    steps = play(make("mode", view="compact", **settings))
    (full := make("mode", **settings)).reset(seed=0)
    true = full.step(steps[-1][4]["modes"])[1]
    assert [step[4]["reward"] for step in steps] == [0] * (2 * SMALL["num_aps"] - 1) + [true]
    assert sum(step[1] for step in steps) == pytest.approx(true - play(full, start)[0][1])


def test_taking_the_best_shown_mode_is_greedys_climb(monkeypatch):
    monkeypatch.setattr(greedy, "SWEEPS", 2)
    monkeypatch.setattr(greedy, "LEAST_GAIN", 0.0)
    env = make("mode", view="compact", ap_duplex="half", num_aps=12)
    observation, ended = env.reset(seed=0)[0], False
    while not ended:
        observation, _, ended, _, info = env.step(env.unwrapped.split(observation)["worth"][:3].argmax())
    np.testing.assert_equal(
        info["modes"], play(make("mode", ap_duplex="half", num_aps=12), "greedy")[0][4]["modes"]
    )


def test_a_batch_plays_as_single_ones_and_the_checkers_pass():
    batch, single = make_batch(2, "mode", view="compact"), make("mode", view="compact")
    vec_env = FDCellFreeVecEnv(2, "mode", view="compact", **SMALL)
    vec_env.seed(3), vec_env.reset(), batch.reset(seed=3), single.reset(seed=4)
    for actions in np.random.default_rng(0).integers(4, size=(12, 2)):
        (observations, rewards, *_), own = batch.step(actions), single.step(actions[1])
        np.testing.assert_allclose([*observations[1], rewards[1]], [*own[0], own[1]], atol=1e-6)
        np.testing.assert_allclose(vec_env.step(actions)[1], rewards, rtol=1e-6)
    check_env(single.unwrapped, skip_render_check=True)
    check_for_sb3(single)


def test_bad_actions_and_other_objectives_are_refused():
    (env := make("mode", view="compact", ap_duplex="half")).reset(seed=0)
    with pytest.raises(ValueError, match="half-duplex AP's mode must be a whole number from 0 to 2, not 3"):
        env.step(3)
    for objective in ("min", "fair", per_watt):
        with pytest.raises(ValueError, match="view='full'"):
            make("mode", view="compact", objective=objective)


def test_one_model_plays_any_size_view_and_objective_alike(tmp_path):
    model = PPO("MlpPolicy", make("mode", view="compact"), n_steps=64, seed=0)
    model.save(file := tmp_path / "model.zip")
    size = {"num_aps": 9, "num_dl": 2, "num_ul": 4, "episode_blocks": 1}
    compact = make("mode", view="compact", **size)
    chosen = play(compact, model)[-1][4]["modes"]
    assert len(set(chosen)) > 1
    for env, policy in (
        (make("mode", **size), file),
        (make("mode", objective=per_watt, **size), file),
        (make("link", mode_rule=file, objective="fair", **size), "all"),
    ):
        np.testing.assert_equal(play(env, policy)[-1][4]["modes"], chosen)
    scores = fdcf_gym.compare(
        compact, {"model": model, "file": file, "greedy": "greedy"}, episodes=2
    ).policies
    assert scores["model"]["reward"] == scores["file"]["reward"]
    other = fdcf_gym.compare(make("mode", objective="min", **size), [file], episodes=2).policies[str(file)]
    assert other["reward"] == other["min_ue_se"]


@pytest.mark.parametrize("flags", ["--policy mlp", "--algo dqn"])
def test_fdcf_train_uses_it_for_an_mlp(flags, fdcf, tmp_path):
    fdcf(f"train --task mode {flags} --steps 100 {SMALL_FLAGS} --out run")
    assert json.loads((tmp_path / "run/run.json").read_text())["scenario"]["view"] == "compact"
    assert "./run" in fdcf("benchmark --task mode --policies ./run --episodes 1 --set num_aps=12")[0]
