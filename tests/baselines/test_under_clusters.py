"""The rules and agents of the other decisions, where each UE is served by a cluster of APs."""

import copy

import gymnasium as gym
import numpy as np
import pytest

import fdcf_gym
from fdcf_gym.policies.catalogue import baselines_for, why_unsupported
from fdcf_gym.policies.per_ue import PerAp
from fdcf_gym.tasks.link_powers.per_ap import ap_observations, rewards_without_each_ap

SMALL = {"num_aps": 6, "num_dl": 3, "num_ul": 2, "episode_blocks": 2}
MOVING = {"task": "link-power", "speed_mps": 20, "step_s": 1.0, "episode_blocks": 6, "objective": "fair"}


class LeavesTwoOut:
    """Each UE's two strongest APs, but none for the first DL UE and the last UL UE."""

    def __init__(self, env):
        self.env = env.unwrapped

    def predict(self, observation):
        known = self.env.knowledge()
        beta = np.concatenate([known["beta_dl"], known["beta_ul"]])
        asked = beta >= np.sort(beta)[:, -2:-1]
        asked[[0, -1]] = False
        return np.where(asked, 1.0, -1.0).ravel(), None


def make(**settings):
    return gym.make("FDCellFree-v0", **SMALL | settings)


def first_step(env, name, seed=0):
    observation, _ = env.reset(seed=seed)
    return env.step(fdcf_gym.make_policy(name, env).predict(observation)[0])[-1]


@pytest.mark.parametrize(
    "settings",
    [
        *(
            {"task": task, "watt_price": 0.1}
            for task in ("power", "joint", "pilot", "mode", "link", "link-power")
        ),
        {"task": "schedule", "episode_blocks": 50},
        MOVING,
    ],
    ids=lambda settings: settings["task"],
)
def test_every_policy_copes_with_ues_that_have_no_ap(settings):
    env = make(cluster_rule=LeavesTwoOut, **settings)
    for name in [*baselines_for(settings["task"]), "pretrained"]:
        if not why_unsupported(settings["task"], name, env.unwrapped.scenario):
            info = first_step(env, name)
            assert np.isfinite(info["reward"]), name
            assert not info["rate"][[0, -1]].any() and not info["power_w"][[0, -1]].any(), name


@pytest.mark.parametrize("task", ["pilot", "mode"])
def test_a_search_simulates_the_cluster_rule(task):
    env = make(task=task, cluster_rule=LeavesTwoOut)
    policy = fdcf_gym.make_policy("search", env)
    policy.predict(env.reset(seed=0)[0])
    assert not policy._runner.network.has_ap()[:, [0, -1]].any()


def test_greedy_modes_simulates_the_cluster_rule():
    class NoLinks(LeavesTwoOut):
        def predict(self, observation):
            return -np.ones(self.env.action_space.shape), None

    env = make(task="mode", cluster_rule=NoLinks, min_rate=0)
    policy = fdcf_gym.make_policy("greedy", env)
    fields = policy.spaces.observed.split(env.reset(seed=0)[0][None])
    assert policy._simulated(np.full((1, 6), 3), fields, 0) == [0]


def test_sampled_draws_its_blocks_in_the_clusters():
    env = make(view="large-scale", cluster_rule="dcc", max_aps_per_ue=2)
    policy = fdcf_gym.make_policy("sampled", env)
    policy.predict(env.reset(seed=0)[0])
    assert (policy._network.clusters == env.unwrapped.knowledge()["clusters"]).all()


def test_fractional_sums_the_gains_of_the_cluster():
    env = make(cluster_rule="strongest", max_aps_per_ue=1)
    env.reset(seed=0)
    strongest = env.unwrapped.knowledge()["beta_dl"].max(1)
    scale = first_step(env, "fractional")["power_w"][:3] * strongest**0.5
    np.testing.assert_allclose(scale, scale[0], rtol=1e-4)


def test_an_ap_in_no_ul_cluster_sees_that_no_ul_ue_relies_on_it():
    env = make(task="link-power", cluster_rule="strongest", max_aps_per_ue=1)
    env.reset(seed=0)
    decoded = env.unwrapped.knowledge()["clusters"][3:].sum(0)
    shown = ap_observations(env.unwrapped.problem())[:, -2]
    np.testing.assert_allclose(np.exp(4 * (shown - 1)), decoded, atol=1e-4)


def test_lbfgs_counts_the_earlier_rates_of_ues_that_move():
    env = make(**MOVING).unwrapped
    policy = fdcf_gym.make_policy("lbfgs", env)
    observation, _ = env.reset(seed=0)
    observation, *_ = env.step(policy.predict(observation)[0])
    for _ in range(3):
        problem = env.problem()
        forgetful = copy.deepcopy(env).step(problem.to_action(policy._levels(problem)))[1]
        observation, reward, *_ = env.step(policy.predict(observation)[0])
        assert reward > forgetful


def test_the_reward_without_an_ap_is_that_of_the_step_in_which_it_is_silent():
    env = make(**MOVING).unwrapped
    env.reset(seed=0)
    action = np.zeros(env.action_space.shape, np.float32)
    mean_rate = env.step(action)[-1]["rate"]
    without = rewards_without_each_ap(env.problem(), action, mean_rate, 1)
    action[:18:6] = -1
    assert env.step(action)[1] == pytest.approx(without[0])


def test_an_aps_policy_keeps_its_state_while_ues_move():
    class Counts:
        def predict(self, observation, state=None):
            return np.zeros((*observation.shape[:-1], 3)), (state or 0) + 1

    env = make(**MOVING)
    policy, (observation, _) = PerAp(Counts(), env), env.reset(seed=0)
    action, first = policy.predict(observation)
    _, second = policy.predict(env.step(action)[0], first)
    assert np.all(np.array(second) == 2)


@pytest.mark.parametrize(
    ("settings", "marks"),
    [
        ({"task": "mode"}, {"strongest": "", "greedy": "ignores", "pretrained": "ignores"}),
        ({"task": "link"}, {"greedy": "", "dcc": "ignores", "pretrained": "trained without"}),
        ({}, {"sampled": "", "pretrained-large-scale": "ignores", "pretrained": "trained without"}),
    ],
)
@pytest.mark.parametrize("clusters", [{}, {"cluster_rule": "dcc"}, {"max_ues_per_ap": 2}])
def test_results_mark_those_that_know_no_clusters(settings, marks, clusters):
    result = fdcf_gym.compare(make(**settings | clusters), list(marks), episodes=2)
    for name, mark in marks.items():
        method = result.policies[name]["method"]
        assert method.endswith(f", {mark} clusters") if mark and clusters else "clusters" not in method
    assert ("as if all APs served each UE" in repr(result)) == bool(clusters)


@pytest.mark.parametrize("name", ["search", "greedy"])
def test_a_simulated_cluster_rule_is_shown_no_nan_where_ues_move(name):
    class Checks(LeavesTwoOut):
        def predict(self, observation):
            assert np.isfinite(observation).all()
            return super().predict(observation)

    assert np.isfinite(first_step(make(task="mode", cluster_rule=Checks, speed_mps=10), name)["reward"])
