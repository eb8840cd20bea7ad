"""Every task against Gymnasium's and Stable-Baselines3's rules."""

import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
import scipy.io
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from helpers import SMALL, TASKS, make, make_batch, play, python
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from stable_baselines3.common import env_checker
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

import fdcf_gym
from fdcf_gym.agents import FDCellFreeVecEnv
from fdcf_gym.policies.catalogue import baselines_for

IDS = [name for name in gym.registry if name.startswith("FDCellFree")]


@pytest.mark.parametrize("env_id", IDS)
def test_checkers_pass_without_warnings(env_id):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id).unwrapped, skip_render_check=env_id != "FDCellFree-v0")
        env_checker.check_env(gym.make(env_id))


@pytest.mark.parametrize(
    ("env_id", "shape", "length", "terminates"),
    [
        ("FDCellFree-v0", (20,), 16, False),
        ("FDCellFreeAssociation-v0", (660,), 16, False),
        ("FDCellFreePilot-v0", (20,), 1, True),
        ("FDCellFreePilotSequential-v0", (), 20, True),
        ("FDCellFreeJoint-v0", (820,), 16, False),
        ("FDCellFreeMode-v0", (64,), 1, True),
        ("FDCellFreeLink-v0", (640,), 16, False),
    ],
)
def test_actions_and_episodes(env_id, shape, length, terminates):
    env = gym.make(env_id)
    steps = play(env)
    assert (env.action_space.shape, len(steps), *steps[-1][2:4]) == (
        shape,
        length,
        terminates,
        not terminates,
    )
    released = {"rate", "se", "sum_se", "outage", "power_w", "ap_power_w", "pilots"}
    assert set(steps[-1][4]) == released | {"modes", "consumed_w", "reward"}
    assert np.abs(steps[-1][0]).max() < 5


@pytest.mark.parametrize("task", TASKS)
def test_a_pickled_copy_goes_on_alike(task):
    env = make(task, power_rule="newton", speed_mps=2)
    env.reset(seed=3)
    copy, action = pickle.loads(pickle.dumps(env)), env.action_space.sample()
    for ours, theirs in zip(env.step(action)[:2], copy.step(action)[:2], strict=True):
        np.testing.assert_array_equal(ours, theirs)
    np.testing.assert_array_equal(env.reset()[0], copy.reset()[0])


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("settings", [{}, {"speed_mps": 4, "objective": "fair", "pilot_rule": "random"}])
@pytest.mark.parametrize("task", TASKS)
def test_native_batch_equals_single_environments(task, settings, threads):
    native = make_batch(4, task, num_threads=threads, **settings)
    singles = make_batch(4, task, vectorization_mode="sync", **settings)
    np.testing.assert_array_equal(native.reset(seed=7)[0], singles.reset(seed=7)[0])
    for _ in range(15):
        action = native.action_space.sample()
        ours, theirs = native.step(action), singles.step(action)
        np.testing.assert_equal(ours, theirs)


@pytest.mark.parametrize("task", TASKS)
def test_native_vec_env_equals_stable_baselines_own(task):
    native, singles = FDCellFreeVecEnv(3, task, **SMALL), DummyVecEnv([lambda: make(task)] * 3)
    native.seed(5), singles.seed(5)
    np.testing.assert_array_equal(native.reset(), singles.reset())
    for _ in range(14):
        action = np.array([native.action_space.sample() for _ in range(3)])
        ours, theirs = native.step(action), singles.step(action)
        np.testing.assert_equal(ours[:3], theirs[:3])
        np.testing.assert_equal(
            [{key: info[key] for key in info if key != "episode"} for info in ours[3]], theirs[3]
        )


@pytest.mark.slow
def test_subprocess_environments():
    envs = make_vec_env("fdcf_gym:FDCellFree-v0", 2, seed=0, env_kwargs=SMALL, vec_env_cls=SubprocVecEnv)
    try:
        _, rewards, _, _ = envs.step(fdcf_gym.make_policy("fractional", envs).predict(envs.reset())[0])
    finally:
        envs.close()
    assert rewards[1] == pytest.approx(play(make(), "fractional", seed=1)[0][1])


def test_channels_do_not_depend_on_the_task_or_the_actions():
    channels = []
    for task, policy in (("power", "equal"), ("association", "random"), ("joint", "random")):
        play(env := make(task), policy, seed=9)
        channels.append([env.unwrapped.snapshot()[name] for name in ("h_dl", "h_ul", "g_cci", "g_ap")])
    np.testing.assert_equal(channels[1:], channels[:1] * 2)


def test_sequential_pilots_go_strongest_first_and_earn_the_pilot_reward():
    env = make("pilot-sequential")
    steps = play(env, seed=2)
    block, whole = env.unwrapped.snapshot(), make("pilot")
    strength = np.concatenate([block["beta_dl"], block["beta_ul"]]).sum(1)
    turn = np.sum([step[4]["pilots"] < 0 for step in steps], axis=0)
    np.testing.assert_array_equal(np.argsort(turn), np.argsort(-strength))
    whole.reset(seed=2)
    assert [step[1] for step in steps] == [0] * 5 + [whole.step(block["pilots"])[1]]


def test_joint_scores_choose_the_next_blocks_pilots():
    env, wanted = make("joint"), np.array([1, 1, 0, 0, 0, 1])
    env.reset(seed=0)
    action = np.concatenate([np.ones(6 + 18), np.eye(2)[wanted].ravel()])
    np.testing.assert_array_equal(env.step(action)[4]["pilots"], play(make())[0][4]["pilots"])
    np.testing.assert_array_equal(env.step(action)[4]["pilots"], wanted)


def test_link_actions():
    env = make("association", radius_m=1000)
    play(plain := make(radius_m=1000, episode_blocks=1))
    block = plain.unwrapped.snapshot()
    parts = (block["h_dl_est"] * block["precoders"].T).reshape(3, 6, 2).sum(-1)
    by_rule = np.abs(parts / parts.sum(1, keepdims=True)) ** 2 > 0.001 / 6
    assert 0 < by_rule.mean() < 1
    for link, expected in ((0, by_rule), (1, True), (-1, False)):
        env.reset(seed=0)
        info = env.step(np.concatenate([np.ones(6), np.full(18, link)]))[4]
        assert (env.unwrapped.snapshot()["association"] == expected).all()
    assert not info["rate"][:3].any()
    assert not info["ap_power_w"].any()


@given(arrays(float, 24, elements=st.floats(-3, 3)), st.integers(0, 1000))
def test_no_action_breaks_a_power_limit(action, seed):
    env = make("association")
    env.reset(seed=seed)
    info = env.step(action)[4]
    block = env.unwrapped.snapshot()
    radiated_w = np.bincount(block["antenna_ap"], np.abs(block["precoders"]) ** 2 @ info["power_w"][:3])
    assert radiated_w.max() <= 10**1.3 / 6 * (1 + 1e-6)
    assert 0 <= info["power_w"].min() <= info["power_w"][3:].max() <= 10**-0.7 * (1 + 1e-9)
    env.reset(seed=seed)
    np.testing.assert_array_equal(env.step(action.clip(-1, 1))[4]["rate"], info["rate"])


def test_observation_and_knowledge_predict_the_rates():
    env, action = make("association"), np.random.default_rng(0).uniform(-1, 1, 6)
    links = np.random.default_rng(1).random((3, 6)) < 0.7
    observation, _ = env.reset(seed=0)
    known = env.unwrapped.knowledge()
    assert not {"h_dl", "h_ul", "g_cci"} & set(known)
    masked = fdcf_gym.power_problem(env.unwrapped.scenario, known, links)
    for problem, mask in ((env.unwrapped.decode(observation), links | True), (masked, links)):
        env.reset(seed=0)
        rate = env.step(np.concatenate([action, 2.0 * mask.ravel() - 1]))[4]["rate"]
        np.testing.assert_allclose(problem.rates(problem.from_action(action)), rate, atol=1e-4)


def test_snapshot_saves_and_is_a_copy(tmp_path):
    env = make()
    env.reset(seed=0)
    with pytest.raises(ResetNeeded, match="step"):
        env.unwrapped.snapshot()
    env.step(np.zeros(6))
    block = env.unwrapped.snapshot()
    scipy.io.savemat(tmp_path / "block.mat", block)
    np.testing.assert_array_equal(scipy.io.loadmat(tmp_path / "block.mat")["h_dl"], block["h_dl"])
    block["beta_dl"][:] = 0
    assert env.unwrapped.snapshot()["beta_dl"].all()


@pytest.mark.parametrize(
    "settings",
    [
        {"radius_m": 0},
        {"num_dl": 1, "num_ul": 0},
        {"num_dl": 0},
        {"num_pilots": 1},
        {"num_pilots": 9, "num_aps": 2},
    ],
)
@pytest.mark.parametrize("task", TASKS)
def test_corner_cases_stay_finite_for_every_policy(task, settings):
    if task == "link" and settings.get("num_dl") == 0:
        pytest.skip("refused, as there are no links")
    names = [name for name in baselines_for(task) if name not in ("random", "zf-ia-nonrobust")]
    names = [name for name in names if name != "search" or task != "pilot-sequential"]
    for name in (*names, "pretrained"):
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            observation, reward, *_ = play(make(task, episode_blocks=1, **settings), name)[-1]
        assert np.isfinite([*observation, reward]).all()


@pytest.mark.slow
def test_stepping_imports_no_heavy_library():
    code = """
import sys, gymnasium as gym
env = gym.make("fdcf_gym:FDCellFree-v0", render_mode="rgb_array")
env.reset(), env.step(env.action_space.sample())
print([name for name in ("torch", "cvxpy", "matplotlib", "pettingzoo") if name in sys.modules])
"""
    assert python("-c", code).strip() == "[]"


@pytest.mark.parametrize(
    ("task", "settings"),
    [
        *((task, {"speed_mps": 3, "objective": "fair"}) for task in TASKS),
        ("link", {"power_rule": "own_policies:Wandering"}),  # it remembers each call
        ("power", {"view": "compact"}),
        ("power", {"view": "large-scale"}),
        ("pilot-sequential", {"view": "compact"}),
        ("mode", {"view": "compact"}),
    ],
)
def test_observing_twice_or_never_gives_the_same_episode(task, settings):
    def episodes(looks):
        runner, rng, seen = make(task, **settings).unwrapped.runner, np.random.default_rng(0), []
        for episode in range(3):
            runner.reset([rng], seeded=not episode)
            while not seen or not any(seen[-1][-2:]):
                shown = [runner.observe() for _ in range(looks)]
                np.testing.assert_equal(shown[:1], shown[-1:])
                step = runner.step(runner.spaces.entries.sample(rng, (1,)))
                seen.append((step.reward, step.info, step.terminated, step.truncated))
            seen.append((runner.form.snapshot(runner.state, 0), runner.observe(), False, False))
        return seen

    np.testing.assert_equal(episodes(2), episodes(0))


@pytest.mark.parametrize("task", ["power", "link", "joint"])
@pytest.mark.parametrize("objective", ["sum", "fair"])
def test_only_fair_ends_with_its_episode(task, objective):
    env, is_fair = make(task, objective=objective), objective == "fair"
    assert [step[2:4] for step in play(env)] == [(False, False), (False, False), (is_fair, True)]
    assert env.step(env.action_space.sample())[3]  # a loop may go on past the end


@pytest.mark.parametrize("objective", ["sum", "fair"])
def test_a_vec_env_lets_ppo_bootstrap_only_from_a_time_limit(objective):
    from fdcf_gym.agents import FDCellFreeVecEnv

    (envs := FDCellFreeVecEnv(1, objective=objective, episode_blocks=1)).reset()
    assert envs.step(np.zeros((1, 20)))[3][0]["TimeLimit.truncated"] == (objective == "sum")
