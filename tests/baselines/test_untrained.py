"""The baseline `untrained`, and the note that asks for it."""

import gymnasium as gym
import numpy as np
import pytest

import fdcf_gym

PLAIN = {
    "power": "equal",
    "pilot-sequential": "heap",
    "mode": "both",
    "schedule": "all",
    "cluster": "strongest",
}
ASKS = "add 'untrained'"


def make(task, **settings):
    return gym.make("FDCellFree-v0", task=task, **settings)


@pytest.mark.parametrize("task", PLAIN)
def test_it_beats_the_plain_rule(task):
    blocks = {"schedule": 50, "cluster": 20}.get(task, 1)
    result = fdcf_gym.compare(make(task, episode_blocks=blocks), [PLAIN[task], "untrained"], episodes=8)
    row = result.policies["untrained"]
    assert row["lost_difference"] < 0 if task == "schedule" else row["difference"] > 0


@pytest.mark.parametrize("task", PLAIN)
@pytest.mark.parametrize("num_dl, num_ul", [(1, 0), (0, 3), (7, 2)])
def test_it_acts_at_any_size_and_alike_on_both_views(task, num_dl, num_ul):
    rates = []
    for view in ("compact", "full"):
        env = make(task, view=view, num_aps=6, num_dl=num_dl, num_ul=num_ul)
        policy, (observation, _) = fdcf_gym.make_policy("untrained", env), env.reset(seed=3)
        for _ in range(1 if task == "power" else 12):
            action = policy.predict(observation)[0]
            assert env.action_space.contains(action)
            observation, _, terminated, truncated, info = env.step(action)
            if terminated or truncated:
                break
        rates.append(info["se"])
    np.testing.assert_allclose(*rates, atol=1e-3)


def test_the_cluster_reading_is_the_threshold_rule():
    env = make("cluster", num_aps=16, radius_m=300, episode_blocks=10)
    rows = fdcf_gym.compare(env, ["threshold", "untrained"], episodes=3).policies
    assert rows["untrained"]["reward"] == pytest.approx(rows["threshold"]["reward"], rel=0.02)


def test_a_table_with_a_compact_row_asks_for_it():
    class Still:
        def predict(self, observation):
            return np.zeros(20), None

    def table(view, **others):
        return str(fdcf_gym.compare(make("power", view=view), {"mine": Still(), **others}, episodes=2))

    assert ASKS in table("compact")
    assert ASKS not in table("compact", nothing_learnt="untrained")
    assert ASKS not in table("full")


def test_it_is_refused_where_there_is_no_compact_view():
    with pytest.raises(ValueError, match="plays the compact view"):
        fdcf_gym.make_policy("untrained", make("mode", objective="min"))
    with pytest.raises(ValueError, match="is for the tasks power, pilot-sequential, mode"):
        fdcf_gym.make_policy("untrained", make("link"))
