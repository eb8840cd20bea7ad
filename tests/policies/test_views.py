"""A policy of the full view plays on a compact one, as nearly as the compact actions allow."""

import os
import pickle

import gymnasium as gym
import numpy as np
import pytest
from helpers import SMALL, make_batch, play
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

from fdcf_gym import compare, make_policy
from fdcf_gym.policies.catalogue import baselines_for
from fdcf_gym.tasks.table import TASKS, has_view

OWN_SETTINGS = {"schedule": {"episode_blocks": 10, "deadline_s": 0.02}, "cluster": {"episode_blocks": 10}}
BEST = {
    "power": "newton",
    "pilot-sequential": "overlap",
    "mode": "greedy",
    "schedule": "triage",
    "cluster": "priced",
}


def make(task="power", **settings):
    return gym.make("FDCellFree-v0", task=task, **SMALL | OWN_SETTINGS.get(task, {}) | settings)


def first_infos(task, rule, seed, **settings):
    """The info of the first block that the rule plays, on the full view and on the compact one."""
    envs = (make(task, view=view, **settings) for view in ("full", "compact"))
    return [next(step[4] for step in play(env, rule, seed) if "se" in step[4]) for env in envs]


def test_every_compact_view_is_tested():
    assert set(BEST) == {task for task in TASKS if has_view(task, "compact")}


@pytest.mark.parametrize(
    ("task", "rule"),
    [
        (task, name)
        for task in BEST
        for name, baseline in baselines_for(task).items()
        if not (baseline.is_slow or baseline.sees_future)
    ],
)
def test_every_quick_rule_gives_actions_of_the_view(task, rule):
    env = make(task, view="compact")
    policy, (observation, _), is_over = make_policy(rule, env, 0), env.reset(seed=0), False
    while not is_over:
        action, _ = policy.predict(observation)
        assert action in env.action_space
        observation, _, terminated, truncated, _ = env.step(action)
        is_over = terminated or truncated


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("task", "key"), [("pilot-sequential", "pilots"), ("mode", "modes")])
def test_pilots_and_modes_lose_nothing(task, key, seed):
    full, compact = first_infos(task, BEST[task], seed)
    np.testing.assert_array_equal(compact[key], full[key])
    assert compact["reward"] == pytest.approx(full["reward"])


@pytest.mark.parametrize("seed", range(3))
def test_uplink_powers_are_the_rules_down_to_15_db_under_equal_power(seed):
    full, compact = (info["power_w"] for info in first_infos("power", "max-min", seed))
    scenario = make().unwrapped.scenario
    expected = np.maximum(full, scenario.ul_budget_w / 10**1.5)
    np.testing.assert_allclose(compact[scenario.num_dl :], expected[scenario.num_dl :], rtol=1e-4)


def test_equal_power_is_the_action_zero():
    env = make(view="compact")
    action, _ = make_policy("equal", env).predict(env.reset(seed=0)[0])
    np.testing.assert_allclose(action, 0, atol=0.01)  # a cube root magnifies rounding


def test_a_schedule_keeps_the_ratios_of_weights_that_it_can_reach():
    env = make("schedule", view="compact")
    env.reset(seed=0)
    runner = env.unwrapped.runner
    form, state, ranked = runner.form, runner.state, runner.form_state
    ues = np.zeros(ranked.ues.shape)
    ues[..., 0] = 0.5  # all wait
    ues[0, 2:4, 3] = 1  # and two are out of reach
    ranked, asked = ranked._replace(ues=ues), np.full(ranked.order.shape, 0.9)
    asked[0, ranked.order[0, :4]] = 0.65, -0.9, -0.9, -1
    action = form.nearest_action(state, ranked, asked)[0]
    np.testing.assert_allclose(action[:5], [0.5, -1, 0, -1, 1], atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_clusters_that_one_move_reaches_are_reached(seed):
    # From the S strongest APs, a UE's new S strongest are always one move away if S is 1.
    envs = [make("cluster", view=view, max_aps_per_ue=1, speed_mps=30) for view in ("full", "compact")]
    full, compact = ([step[4] for step in play(env, "strongest", seed)] for env in envs)
    assert sum(info["handovers"].sum() for info in full) > 0
    np.testing.assert_allclose([info["se"] for info in compact], [info["se"] for info in full], rtol=1e-5)


@pytest.mark.parametrize("task", BEST)
def test_a_batch_and_a_vector_of_single_environments_act_as_one_does(task):
    single = make(task, view="compact")
    policy = make_policy(BEST[task], single)
    expected = [policy.predict(single.reset(seed=seed)[0])[0] for seed in (5, 6)]
    batch = make_batch(2, task, view="compact", **OWN_SETTINGS.get(task, {}))
    vector = VecNormalize(DummyVecEnv([lambda: make(task, view="compact")] * 2))
    vector.seed(5)
    for envs, observations in ((batch, batch.reset(seed=5)[0]), (vector, vector.reset())):
        np.testing.assert_allclose(
            make_policy(BEST[task], envs).predict(observations)[0], expected, atol=1e-3
        )


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_environments_in_other_processes_are_followed():
    single = make("cluster", view="compact")
    expected, _ = make_policy("priced", single).predict(single.reset(seed=6)[0])
    envs = SubprocVecEnv([lambda: make("cluster", view="compact")] * 2, "fork")
    envs.seed(5)
    np.testing.assert_array_equal(make_policy("priced", envs).predict(envs.reset())[0][1], expected)
    envs.close()


def test_a_pickled_policy_acts_as_before():
    env = make(view="compact")
    policy, (observation, _) = make_policy("newton", env), env.reset(seed=0)
    copy = pickle.loads(pickle.dumps(policy))
    np.testing.assert_allclose(copy.predict(observation)[0], policy.predict(observation)[0], atol=1e-3)


def test_an_old_observation_is_refused():
    env = make(view="compact")
    policy, (old, _) = make_policy("newton", env), env.reset(seed=0)
    env.reset(seed=1)
    with pytest.raises(ValueError, match="current observation"):
        policy.predict(old)


def test_compare_plays_a_name_on_the_full_view_and_an_object_on_its_own():
    env = make("cluster", view="compact")
    rows = compare(env, {"name": "priced", "object": make_policy("priced", env)}, episodes=3).policies
    on_full = compare(make("cluster"), ["priced"], episodes=3).policies["priced"]
    assert rows["name"]["reward"] == on_full["reward"] != rows["object"]["reward"]


def test_foresight_and_a_users_model_of_the_full_view_are_refused(tmp_path):
    with pytest.raises(ValueError, match="observes the full view"):
        make_policy("foresight", make("cluster", view="compact"))
    PPO("MlpPolicy", make()).save(tmp_path / "model.zip")
    with pytest.raises(ValueError, match="observes the full view"):
        make_policy(tmp_path / "model.zip", make(view="compact"))
