"""`fdcf train`, and the rewards that a learner sees."""

import json

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import SMALL, SMALL_FLAGS, make_batch, mean_reward, play

from fdcf_gym import make_policy
from fdcf_gym.agents.kinds.schedule import ue_rewards
from fdcf_gym.envs.runner import Runner
from fdcf_gym.envs.settings import make_settings
from fdcf_gym.training.recipe import Recipe
from fdcf_gym.training.rewards import LearnerRewards


@pytest.mark.parametrize(
    "options",
    [
        "--task joint",
        "--task association --warm-start 40",
        "--task pilot --policy mlp",
        "--task pilot-sequential",
        "--task pilot-sequential --algo dqn",
        "--task joint --algo gradient --steps 1100",
        "--task power --algo gradient --set objective=fair --set speed_mps=3",
        "--task power --algo sac",
        *(f"--set view=large-scale {method}" for method in ("", "--algo gradient", "--algo td3")),
        "--task association --algo td3",
        *(
            f"--task {task} {method} --steps 60"
            for task in ("mode", "link")
            for method in ("--algo ppo", "--algo gradient", "--algo ppo --policy mlp")
        ),
    ],
)
def test_every_method_writes_a_run_that_loads(fdcf, tmp_path, options):
    fdcf(f"train --steps 200 {options} {SMALL_FLAGS} --seed 3 --out run")
    record = json.loads((tmp_path / "run/run.json").read_text())
    assert {path.name for path in (tmp_path / "run").iterdir()} == {
        "run.json",
        "weights.safetensors",
        "curve.csv",
        "curve.png",
        "validation.csv",
        "tensorboard",
    }
    assert (record["seed"], record["versions"]["torch"]) == (3, torch.__version__)
    env = gym.make("FDCellFree-v0", task=record["task"], **record["scenario"])
    assert play(env, tmp_path / "run")[-1][1] == play(env, tmp_path / "run")[-1][1]


def test_a_run_keeps_its_actions_and_follows_its_seed(fdcf, tmp_path, monkeypatch):
    from fdcf_gym.training import loop

    models, make_model = [], loop.make_model
    monkeypatch.setattr(loop, "make_model", lambda *given: models.append(make_model(*given)) or models[-1])
    fdcf(f"train --steps 300 {SMALL_FLAGS} --seeds 0,1 --out runs")
    fdcf(f"train --steps 300 {SMALL_FLAGS} --seed 1 --out again")
    observations, _ = (envs := make_batch(5)).reset(seed=0)
    first, second, again = (
        make_policy(name, envs).predict(observations)[0] for name in ("runs/seed-0", "runs/seed-1", "again")
    )
    trained = models[0].predict(observations, deterministic=True)[0]
    np.testing.assert_array_equal(
        make_policy("runs/seed-0", envs).policy.predict(observations, deterministic=True)[0], trained
    )
    np.testing.assert_allclose(first, trained, atol=1e-6)  # its compiled copy
    np.testing.assert_array_equal(second, again)
    assert (first != second).any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "options", "gain"),
    [
        ("power", "--steps 3000", 1.0),
        ("power", "--algo gradient --steps 2000", 1.0),
        ("pilot", "--algo gradient --steps 4000", 1.0),
    ],
)
def test_a_short_run_improves_on_its_start(fdcf, task, options, gain):
    fdcf(f"train --task {task} {options} {SMALL_FLAGS} --out trained")
    fdcf(f"train --task {task} --algo gradient --steps 1 {SMALL_FLAGS} --out start")
    envs = make_batch(200, task, episode_blocks=1)
    assert mean_reward(envs, "trained") > mean_reward(envs, "start") + gain


@pytest.mark.parametrize(("task", "rule"), [("power", "equal"), ("pilot-sequential", "heap")])
def test_centred_rewards_are_zero_for_the_rule_itself(task, rule):
    envs = LearnerRewards(make_settings(task, **SMALL), 3, 1, scale=1.0, centred=True)
    envs.seed(4)
    policy, observations, earned = make_policy(rule, envs), envs.reset(), []
    for _ in range(13):
        observations, rewards, _, _ = envs.step(policy.predict(observations)[0])
        earned.append(envs.block_reward)
        assert not rewards.any()
    assert len(set(earned)) > 2


@pytest.mark.parametrize("price", [0, 0.5])
def test_the_schedules_training_reward_counts_the_price(price):
    """The true reward counts delivered packets, and the training reward lost ones. The rest is the same."""
    runner = Runner(make_settings("schedule", watt_price=price, **SMALL | {"episode_blocks": 50}), 2)
    runner.reset([np.random.default_rng(seed) for seed in range(2)])
    for _ in range(15):
        step = runner.step(np.zeros((2, 6)))
        packets = ue_rewards(runner.spaces, step) + step.info["lost"] + step.info["delivered"]
        np.testing.assert_allclose(runner.spaces.scenario.packet_se * packets.sum(-1), step.reward, atol=1e-9)


def mixed(task, **settings):
    return Recipe(make_settings(task, **settings), "gradient", "equivariant", 1, 0, mix=True).mixed_settings()


@pytest.mark.parametrize(("objective", "turns"), [("sum", 1), ("min", 4)])
def test_a_mix_takes_a_named_scenario_under_the_users_objective(objective, turns):
    named = make_settings("link-power", "ngo-downlink", objective=objective).record()
    assert [each.record() for each in mixed("link-power", objective=objective)].count(named) == turns


@pytest.mark.filterwarnings("error")
def test_a_mix_gives_a_square_no_radius():
    assert {each.scenario.placement for each in mixed("mode", placement="square")} == {"square"}


def test_a_mix_puts_no_price_on_a_users_objective():
    assert not any(each.scenario.watt_price for each in mixed("mode", objective="own_policies:per_watt"))
