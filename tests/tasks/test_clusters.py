"""Clusters as a decision: the caps, the rules, the fronthaul, and the task `cluster`."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import SMALL, make, make_batch, play
from hypothesis import given
from hypothesis import strategies as st
from replays import LOCAL, TRAFFIC

import fdcf_gym
from fdcf_gym.model.clusters import chosen_clusters

STILL = {"speed_mps": 0}
TASKS = {
    "power": {},
    "association": {},
    "joint": {},
    "pilot": {},
    "pilot-sequential": {},
    "mode": {"power_rule": "equal"},
    "link": {},
    "schedule": TRAFFIC,
    "link-power": {},
}


def by_hand(choice, beta, modes, per_ue, per_ap):
    """The caps as the manual states them, for 3 DL and 3 UL UEs."""
    links = {(u, m) for u, m in np.argwhere(choice > 0).tolist() if modes[m] & (1 if u < 3 else 2)}

    def best(group, count):
        return sorted(group, key=lambda link: (-choice[link], -beta[link], link))[:count]

    links = {link for u in range(6) for link in best([each for each in links if each[0] == u], per_ue)}
    groups = ([(u, m) for u in ues if (u, m) in links] for m in range(6) for ues in (range(3), range(3, 6)))
    return {link for group in groups for link in best(group, per_ap)}


@given(st.integers(0, 10**6), st.sampled_from([None, 1, 3]), st.sampled_from([None, 1, 2]))
def test_the_caps_keep_the_highest_then_the_strongest_then_the_first(seed, per_ue, per_ap):
    rng = np.random.default_rng(seed)
    choice, beta, modes = (
        rng.integers(-1, 3, (6, 6)) / 2,
        rng.integers(3, size=(6, 6)),
        rng.integers(4, size=6),
    )
    scenario = fdcf_gym.Scenario(num_aps=6, num_dl=3, num_ul=3, max_aps_per_ue=per_ue, max_ues_per_ap=per_ap)
    clusters = chosen_clusters(scenario, choice, beta, modes)
    assert set(map(tuple, np.argwhere(clusters).tolist())) == by_hand(choice, beta, modes, per_ue, per_ap)


@pytest.mark.parametrize("task", TASKS)
def test_every_task_has_clusters_alike_in_a_batch_a_copy_and_the_reference_engine(task):
    settings = TASKS[task] | {"cluster_rule": "dcc", "max_aps_per_ue": 2, "speed_mps": 20}
    env, batch = make(task, **settings), make_batch(2, task, **settings)
    others = pickle.loads(pickle.dumps(env)), make(task, engine="reference", **settings)
    env.reset(seed=5), batch.reset(seed=4), [other.reset(seed=5) for other in others]
    env.action_space.seed(0)
    for _ in range(SMALL["num_dl"] * 2):
        action, twin = env.action_space.sample(), copy.deepcopy(env)
        _, reward, *ends, _ = env.step(action)
        rewards = [other.step(action)[1] for other in (*others, twin)] + [
            batch.step(np.array([action] * 2))[1][1]
        ]
        assert rewards == pytest.approx([reward] * 4, abs=2e-3)
        if any(ends):
            break
    assert env.unwrapped.snapshot()["clusters"].sum(1).max() <= 2


class Everything:
    def __init__(self, env):
        self.action = np.ones(env.action_space.shape)

    def predict(self, observation):
        return self.action, None


@pytest.mark.parametrize("settings", [{}, {"beamforming": "mmse"}, LOCAL, {"task": "link-power"}])
def test_a_rule_that_asks_for_everything_changes_nothing(settings):
    settings = settings | {"mode_rule": "strongest", "watt_price": 0.5}
    plain, asked = (play(make(cluster_rule=rule, **settings), "equal") for rule in ("all", Everything))
    assert [step[1] for step in asked] == pytest.approx([step[1] for step in plain], abs=1e-3)


def test_a_rule_may_be_a_local_class_that_reads_the_gains_under_the_hardening_bound():
    class Nearest:
        def __init__(self, env):
            self.env = env

        def predict(self, observation):
            known = self.env.unwrapped.knowledge()
            beta = np.concatenate([known["beta_dl"], known["beta_ul"]])
            return (beta == beta.max(1, keepdims=True)).ravel(), None

    own = pickle.loads(pickle.dumps(make(cluster_rule=Nearest, **LOCAL)))
    assert play(own, "equal")[0][1] == play(make(max_aps_per_ue=1, **LOCAL), "equal")[0][1]
    with pytest.raises(ValueError, match="give a cluster_rule"):
        make(link_rule=Nearest, **LOCAL)


class WithoutTheLastUe(Everything):
    def predict(self, observation):
        self.action[-6:] = -1
        return self.action, None


@pytest.mark.parametrize("settings", [{}, {"beamforming": "mr"}, LOCAL, {"task": "link-power"}])
def test_a_ue_with_no_ap_sends_no_data(settings):
    env, steps = make(cluster_rule=WithoutTheLastUe, watt_price=0.5, **settings), []
    for last in (1, -1):
        env.reset(seed=0)
        problem, action = env.unwrapped.problem(), np.append(np.zeros(env.action_space.shape[0] - 1), last)
        steps.append(step := env.step(action))
        assert problem.reward(problem.from_action(action)) == pytest.approx(step[1], abs=1e-4)
    assert steps[0][4]["power_w"][-1] == steps[0][4]["rate"][-1] == 0
    assert steps[0][1] == steps[1][1]


def test_the_fronthaul_carries_only_the_clusters_less_the_links_that_are_off():
    rules = {"cluster_rule": "largest", "link_rule": "dcc"}
    env = make(fronthaul_w_per_gbps=100, **rules)
    paid, free = (play(each, "equal")[-1][4] for each in (env, make(fronthaul_w_per_gbps=0, **rules)))
    block = env.unwrapped.snapshot()
    carriers = np.concatenate([block["clusters"][:3] & block["association"], block["clusters"][3:]]).sum(1)
    assert carriers.max() < 6
    assert paid["consumed_w"] - free["consumed_w"] == pytest.approx(carriers @ paid["se"])  # 10 MHz


@pytest.mark.parametrize("rule", ["all", "strongest", "dcc", "largest"])
def test_a_rule_plays_as_the_policy_of_its_name_and_adds_no_link_without_gain(rule):
    beta = 1e-10 * np.random.default_rng(0).random((6, 6)) * np.tri(6, k=-1)
    settings = {"gains": {"beta_dl": beta[:3], "beta_ul": beta[3:]}, "duplex": "half", "max_aps_per_ue": 3}
    (step,), env = play(make("cluster", **settings), rule), make("link-power", cluster_rule=rule, **settings)
    assert play(env, "fractional")[0][1] == pytest.approx(step[1])
    assert (step[4]["clusters"] == env.unwrapped.snapshot()["clusters"]).all()
    assert step[2] and not step[4]["clusters"][beta == 0].any() and step[4]["clusters"][1:].any(1).all()


@pytest.mark.parametrize("settings", [{}, LOCAL])
def test_clusters_are_chosen_before_the_ues_move(settings):
    (env := make(max_aps_per_ue=1, speed_mps=100, step_s=1, **settings).unwrapped).reset(seed=0)
    strongest = [env.knowledge()["beta_ul"].argmax(1)]
    for _ in range(5):
        env.step(np.zeros(6))
        known = env.knowledge()
        assert (known["clusters"][3:].argmax(1) == strongest[-1]).all()
        strongest.append(known["beta_ul"].argmax(1))
    assert np.diff(strongest, axis=0).any()


@pytest.mark.parametrize("settings", [{}, STILL])
def test_the_task_passes_gymnasiums_checker(settings):
    check_env(make("cluster", **settings).unwrapped, skip_render_check=True)


def test_the_tasks_defaults_yield_to_what_is_set(tmp_path):
    def timing(**settings):
        env = pickle.loads(pickle.dumps(gym.make("FDCellFreeCluster-v0", **settings))).unwrapped
        return (
            env.scenario.speed_mps,
            env.scenario.step_s,
            env.scenario.max_aps_per_ue,
            env.settings.episode_blocks,
        )

    fdcf_gym.compare(gym.make("FDCellFree-v0", max_aps_per_ue=2), ["equal"], episodes=1).save(
        tmp_path / "power"
    )
    still = gym.make("FDCellFreeCluster-v0", max_aps_per_ue=None, **STILL)
    fdcf_gym.compare(still, ["dcc"], episodes=1).save(tmp_path / "still")
    assert timing() == timing(scenario=fdcf_gym.Scenario()) == (10, 1, 4, 30)
    assert timing(scenario=fdcf_gym.Scenario(speed_mps=3)) == (3, 1, 4, 30)
    assert timing(scenario=tmp_path / "power") == (10, 1, 2, 30)
    assert timing(scenario=tmp_path / "still") == timing(max_aps_per_ue=None, **STILL) == (0, 1, None, 1)


def test_a_handover_takes_its_time_off_the_rate():
    charged, free = (
        play(make("cluster", speed_mps=50, max_aps_per_ue=2, **costs), "strongest")
        for costs in ({}, {"handover_s": 0, "handover_ap_s": 0})
    )
    assert not charged[0][4]["handovers"].any() and any(step[4]["handovers"].any() for step in charged)
    for before, step, (*_, uncharged) in zip(charged, charged[1:], free[1:], strict=False):
        gained, rate = (step[4]["clusters"] & ~before[4]["clusters"]).sum(1), step[4]["rate"]
        assert (step[4]["handovers"] == gained).all()
        assert rate == pytest.approx(uncharged["rate"] * np.where(gained, 0.8 - 0.05 * gained, 1))
        assert step[1] == pytest.approx(0.98 * (rate - 10 * np.maximum(0.5 - rate, 0)).sum())


def test_handover_settings_that_cannot_count_are_warned_of():
    with pytest.warns(UserWarning, match="handover_s has no effect"):
        make(handover_s=0.1)
    with pytest.warns(UserWarning, match="costs at most the step"):
        make("cluster", step_s=0.1)
