"""The shipped agents on networks that are unlike the default one."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import make, mean_reward
from replays import OLD_AGENTS

import fdcf_gym

MOSTLY_IDLE = {"num_aps": 8, "num_dl": 60, "num_ul": 60, "radius_m": 300, "beamforming": "mmse"}


@pytest.mark.parametrize(("name", "serves_all"), [("pretrained", True), (OLD_AGENTS["schedule"], False)])
def test_only_an_old_schedule_run_gives_up_easy_packets_among_idle_ues(name, serves_all):
    env = make("schedule", episode_blocks=50, **MOSTLY_IDLE)
    observation = env.reset(seed=0)[0].copy()
    queue = env.unwrapped.split(observation[None])["queue"]
    queue[:] = 0
    queue[0, [3, 7, 70], -1] = 0.6
    agent = fdcf_gym.make_policy(name, env)
    action, _ = agent.predict(observation)
    assert (np.flatnonzero(action > -1).tolist() == [3, 7, 70]) == serves_all
    np.testing.assert_allclose(agent.policy.predict(observation, deterministic=True)[0], action, atol=1e-4)


def test_the_mode_agent_holds_where_interference_limits_the_network():
    envs = gym.make_vec("FDCellFreeMode-v0", 24, num_aps=16, radius_m=150, episode_blocks=1)
    assert mean_reward(envs, "pretrained") > 0.98 * mean_reward(envs, "both")


@pytest.mark.parametrize(("name", "shares"), [("pretrained", False), (OLD_AGENTS["pilot"], True)])
def test_only_an_old_pilot_run_shares_pilots_where_each_ue_can_have_its_own(name, shares):
    envs = gym.make_vec("FDCellFreePilot-v0", 4, scenario="munich", num_ul=13)  # 10 DL UEs and 10 pilots
    observations, agent = envs.reset(seed=0)[0], fdcf_gym.make_policy(name, envs)
    pilots, _ = agent.predict(observations)
    assert any(len(set(row[:10])) < 10 for row in pilots) == shares
    np.testing.assert_array_equal(
        pilots[:, 10:], fdcf_gym.make_policy(OLD_AGENTS["pilot"], envs).predict(observations)[0][:, 10:]
    )
    np.testing.assert_array_equal(agent.policy.predict(observations, deterministic=True)[0], pilots)
