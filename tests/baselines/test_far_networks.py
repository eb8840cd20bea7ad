"""The rules on networks that are unlike the default one."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import make, make_batch, mean_reward, play

import fdcf_gym
from fdcf_gym.baselines.tuning import is_roomy
from fdcf_gym.leaderboard import boards
from fdcf_gym.leaderboard.measuring import plan_tables
from fdcf_gym.model.association import CLUSTER_RULES, clustered_links

ONE_AP = {"num_aps": 1, "antennas_per_ap": 24, "radius_m": 200}
CROWDED = {"num_aps": 12, "antennas_per_ap": 1, "radius_m": 150}


def test_the_leaderboards_large_networks_keep_the_tuned_rules():
    large = *boards.MODES, *boards.SCHEDULES, *boards.LOADS, *boards.OTHERS
    tables = plan_tables([board for board in large if board.task in ("mode", "schedule")], range(1))
    assert all(is_roomy(table.entries[0].settings.scenario) for table in tables)


@pytest.mark.parametrize(
    "network", [ONE_AP, CROWDED, {"num_aps": 32, "radius_m": 200, "beamforming": "mmse"}]
)
def test_greedy_modes_earn_about_as_much_as_both_or_more(network):
    envs = gym.make_vec("FDCellFreeMode-v0", 12, **network)
    assert mean_reward(envs, "greedy") > 0.99 * mean_reward(envs, "both")


def test_triage_decides_as_if_idle_ues_were_not_there():
    env = make("schedule", num_aps=2, num_dl=30, num_ul=30, beamforming="mmse", episode_blocks=50)
    policy = fdcf_gym.make_policy("triage", env)
    fields = env.unwrapped.split(env.reset(seed=0)[0][None].copy())
    fields["queue"][:] = 0
    fields["queue"][0, [3, 7], -1] = 0.3
    with_idle_ues = policy.choose(fields)
    fields["gain"][0, 8:] = 0
    np.testing.assert_allclose(policy.choose(fields), with_idle_ues)
    assert np.flatnonzero(with_idle_ues > -1).tolist() == [3, 7]


@pytest.mark.parametrize("rule", CLUSTER_RULES)
def test_clusters_are_those_of_the_served_ues_alone(rule):
    gains, pilots, modes = np.random.default_rng(0).random((6, 5)), np.arange(6) % 2, np.full(5, 3)
    served = np.array([False, False, True, True, True, False])
    links = clustered_links(rule, gains, pilots, modes, served)
    np.testing.assert_array_equal(links[served], clustered_links(rule, gains[served], pilots[served], modes))
    assert not links[~served].any()


@pytest.mark.parametrize("rule", CLUSTER_RULES)
def test_under_traffic_a_cluster_policy_plays_as_its_rule(rule):
    rules = rule, f"fdcf_gym.baselines.links.rules:{rule.capitalize()}"
    episodes = [play(make("schedule", link_rule=link_rule, episode_blocks=50), "all") for link_rule in rules]
    np.testing.assert_allclose(*([step[4]["se"] for step in steps] for steps in episodes))


@pytest.mark.parametrize("network", [ONE_AP, CROWDED])
def test_power_search_gives_up_floors_where_that_pays(network):
    envs = gym.make_vec("FDCellFree-v0", 4, episode_blocks=1, **network)
    search, newton, wmmse = (play(envs, name)[0][1] for name in ("search", "newton", "wmmse"))
    assert (search > np.maximum(newton, wmmse) - 1e-3).all()
    assert search.mean() > 1.02 * max(newton.mean(), wmmse.mean())


@pytest.mark.parametrize(
    "rounded", [np.float32, lambda se: 0.3 * float(np.float32(se)) / 0.3, lambda se: round(se, 3)]
)
def test_power_search_follows_a_rounded_objective(rounded):
    exact, coarse = (
        mean_reward(make_batch(3, objective=objective, episode_blocks=1), "search")
        for objective in (
            lambda info: np.sqrt(info["se"]).sum(),
            lambda info: rounded(np.sqrt(info["se"]).sum()),
        )
    )
    assert coarse == pytest.approx(exact, rel=1e-3)
