"""The task `link-power` with an agent for each AP."""

import numpy as np
import pytest
from helpers import SMALL, make
from pettingzoo.test import parallel_api_test, parallel_seed_test

import fdcf_gym


def team(**settings):
    return fdcf_gym.parallel_env(task="link-power", **SMALL | settings)


def test_it_passes_pettingzoos_tests():
    parallel_api_test(team(reward="own"), num_cycles=5)
    parallel_seed_test(team)


@pytest.mark.parametrize("settings", [{}, {"objective": "min", "link_rule": "dcc"}, {"watt_price": 0.5}])
def test_an_aps_own_reward_is_what_its_silence_would_cost(settings):
    def rewards(reward, silent=None):
        (env := team(reward=reward, **settings)).reset(seed=2)
        rows = np.random.default_rng(0).uniform(0, 1, (6, 3))
        return env.step({ap: np.full(3, -1) if ap == silent else rows[m] for m, ap in enumerate(env.agents)})[
            1
        ]

    for ap, own in rewards("own").items():
        assert own == pytest.approx(rewards("shared")[ap] - rewards("shared", ap)[ap], abs=1e-9)


def test_an_aps_entries_are_for_the_ues_in_the_order_shown():
    (single := make("link-power")).reset(seed=1)
    env, known = team(), single.unwrapped.knowledge()
    observations, power = env.reset(seed=1)[0], known["beta_dl"] - known["err_dl"]
    infos = env.step(dict.fromkeys(env.agents, np.array([0.6, -1, -1])))[4]
    for m, ap in enumerate(observations):
        relied = power[:, m] / power.sum(1)
        assert np.flatnonzero(infos[ap]["link_power_w"]).tolist() == [relied.argmax()]
        np.testing.assert_allclose(
            observations[ap][:9:3], np.log(np.sort(relied)[::-1] + 1e-6) / 4 + 1, atol=1e-5
        )


class AsRelied:
    def __init__(self, env=None):
        pass

    def predict(self, rows):
        return rows[:, :9:3] - 0.2, None


def test_an_object_and_its_name_are_scored_alike(tmp_path):
    policies = {"object": (AsRelied(), team()), "name": f"per-ap:{__name__}:AsRelied"}
    rows = fdcf_gym.compare(make("link-power"), policies, episodes=3).policies
    assert rows["name"]["reward"] == pytest.approx(rows["object"]["reward"], abs=1e-4)
    assert rows["name"]["method"] == rows["object"]["method"] == "user's, AP by AP"
    with pytest.raises(ValueError, match="plays the task 'link-power'"):
        fdcf_gym.make_policy(policies["name"], make())


def test_own_rewards_are_the_same_in_parts(monkeypatch):
    def rewards():
        (env := team(reward="own")).reset(seed=2)
        return env.step(dict.fromkeys(env.agents, np.full(3, 0.5)))[1]

    whole = rewards()
    monkeypatch.setattr("fdcf_gym.tasks.link_powers.per_ap._ENTRIES_AT_ONCE", 300)
    assert rewards() == pytest.approx(whole)


def test_its_generator_follows_the_seed():
    (first := team()).reset(seed=1), (second := team()).reset(seed=1)
    assert first.np_random.random() == second.np_random.random()


def test_a_network_with_no_dl_ue_is_refused():
    with pytest.raises(ValueError, match="no link to power"):
        team(num_dl=0, duplex="simplex")


def test_own_rewards_count_the_earlier_rates_of_ues_that_move():
    def second_step(reward, silent=None):
        (env := team(reward=reward, objective="fair", speed_mps=20)).reset(seed=2)
        env.step(dict.fromkeys(env.agents, np.full(3, 0.5)))
        return env.step({ap: np.full(3, -1 if ap == silent else 0.5) for ap in env.agents})[1]["ap_0"]

    assert second_step("own") == pytest.approx(second_step("shared") - second_step("shared", "ap_0"))
