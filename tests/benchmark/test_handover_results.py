"""`compare` on the cluster task gives what a loop by hand gives, in every way of playing it."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import play, results, rows
from stable_baselines3.common.vec_env import DummyVecEnv

import fdcf_gym
from fdcf_gym.jobs.shards import evaluation_seeds

NETWORK = {"num_aps": 8, "num_dl": 3, "num_ul": 2, "max_aps_per_ue": 2}
SETTINGS = NETWORK | {"speed_mps": 60, "step_s": 0.5, "episode_blocks": 5}
KEYS = "reward", "outage", "handovers_per_s", "aps_per_ue"


def make(**changes):
    return gym.make("FDCellFreeCluster-v0", **SETTINGS | changes)


def many(**changes):
    return fdcf_gym.parallel_env(task="cluster", **SETTINGS | changes)


class Moves:
    """Each UE's move depends on every feature in its row. It plays rows, or the compact view."""

    def __init__(self, env=None):
        self.is_by_rows = hasattr(env, "possible_agents")

    def predict(self, observation, **_):
        rows = observation if self.is_by_rows else observation.reshape(*observation.shape[:-1], 5, -1)
        return np.abs(3 * rows.astype(float)).sum(-1).astype(int) % 5, None


def by_hand(env, policy):
    """The means of `KEYS`, with handovers counted from the clusters."""
    figures = []
    for seed in evaluation_seeds(0, 3):
        env.reset(seed=seed)
        before, moves = env.unwrapped.knowledge()["clusters"], env.unwrapped.scenario.speed_mps > 0
        for _, reward, *_, info in play(env, policy, seed):
            after = info["clusters"]
            per_s = moves * (after & ~before).any(1).sum() / 5 / env.unwrapped.scenario.step_s
            figures.append([reward, info["outage"], per_s, after.sum() / 5])
            before = after
    return pytest.approx(np.mean(figures, 0).tolist(), rel=1e-5)


def figures(row):
    return [row[key] for key in KEYS]


def compact():
    return make(view="compact")


WAYS = {
    "compact": lambda: (compact(), Moves()),
    "wrapped": lambda: (gym.wrappers.NormalizeReward(compact()), Moves()),
    "batch": lambda: (gym.make_vec("FDCellFreeCluster-v0", 2, view="compact", **SETTINGS), Moves()),
    "VecEnv": lambda: (DummyVecEnv([compact] * 2), Moves()),
    "its own view": lambda: (make(), (Moves(), compact())),
    "parallel": lambda: (many(reward="own"), Moves(many())),
    "its own parallel": lambda: (compact(), (Moves(many()), many())),
    "per-ue": lambda: (make(), f"per-ue:{__name__}:Moves"),
    "per-ue, from compact": lambda: (compact(), f"per-ue:{__name__}:Moves"),
    "per-ue, from parallel": lambda: (many(), f"per-ue:{__name__}:Moves"),
    "factory": lambda: (compact(), f"{__name__}:Moves"),
}


@pytest.mark.parametrize("way", WAYS)
def test_every_way_of_playing_scores_as_by_hand_at_each_speed(way):
    env, entry = WAYS[way]()
    entries = {"mine": entry, "rule": "threshold@1"}
    got = fdcf_gym.compare(env, entries, episodes=3, sweep={"speed_mps": [0, 60]}).policies
    for speed in (0, 60):
        mine, rule = (figures(got[f"{label} (speed_mps={speed})"]) for label in entries)
        assert mine == by_hand(make(view="compact", speed_mps=speed), Moves())
        assert rule == by_hand(make(speed_mps=speed), "threshold@1")
        assert (mine[2] > 0) == (rule[2] > 0) == (speed > 0)


@pytest.mark.slow
def test_workers_score_as_by_hand():
    got = fdcf_gym.compare(many(), {"mine": Moves(many()), "rule": "hysteresis@2"}, episodes=3, workers=2)
    assert figures(got.policies["mine"]) == by_hand(compact(), Moves())
    assert figures(got.policies["rule"]) == by_hand(make(), "hysteresis@2")


@pytest.mark.parametrize("first", [0, 10])
def test_the_default_length_of_an_episode_follows_a_swept_speed(first):
    env = gym.make("FDCellFreeCluster-v0", **NETWORK, speed_mps=first)
    result = fdcf_gym.compare(env, ["stay"], episodes=1, sweep={"speed_mps": [0, 5]})
    assert [se.shape[1] for se in result.ue_se.values()] == [1, 30]


def test_a_sweep_keeps_settings_that_equal_the_general_defaults():
    given = {"speed_mps": 0, "max_aps_per_ue": None, "power_rule": "equal"}
    got = fdcf_gym.compare(make(**given), ["all"], episodes=3, sweep={"num_pilots": [3]}).policies
    assert figures(got["all (num_pilots=3)"]) == by_hand(make(**given, num_pilots=3), "all")


def test_the_command_saves_handovers_and_resumes(fdcf, tmp_path):
    sets = " ".join(f"--set {name}={value}" for name, value in SETTINGS.items() if name != "speed_mps")
    line = f"benchmark --task cluster --policies strongest,threshold@2,foresight --episodes 3 {sets}"
    line += " --sweep speed_mps=0,60 --out run"
    assert "handovers/s" in fdcf(line)[0]
    for part in sorted((tmp_path / "run/parts").iterdir())[::2]:
        part.unlink()
    assert "as no real policy can: foresight." in fdcf(line, "--resume")[0]
    stored = results("run")["threshold@2 (speed_mps=60)"]
    assert figures(stored) == by_hand(make(), "threshold@2")
    for file in ("summary.csv", "blocks.csv"):
        own = [
            row for row in rows(f"run/{file}") if (row["policy"], row["speed_mps"]) == ("threshold@2", "60")
        ]
        assert np.mean([[float(row[key]) for key in KEYS] for row in own], 0) == pytest.approx(
            figures(stored), 1e-4
        )


def test_handovers_are_plotted_only_where_they_are_counted():
    result = fdcf_gym.compare(make(), ["strongest"], episodes=3)
    per_s = result.policies["strongest"]["handovers_per_s"]
    assert result.plot("handovers_per_s").axes[0].patches[0].get_height() == per_s
    assert result.plot().axes[2].patches[0].get_width() == per_s
    with pytest.raises(ValueError, match="task 'cluster'"):
        fdcf_gym.compare(gym.make("FDCellFree-v0", **NETWORK), ["equal"], episodes=1).plot("aps_per_ue")


class Told(Moves):
    sees_future = True


@pytest.mark.parametrize("rule", ["foresight", Told, f"{__name__}:Told"])
def test_a_policy_that_sees_the_future_is_no_rule(rule):
    with pytest.raises(ValueError, match="sees coming steps"):
        gym.make("FDCellFreeLinkPower-v0", **SETTINGS, cluster_rule=rule)


def test_a_policy_that_sees_the_future_is_marked_however_it_is_given():
    env = make()
    entries = {"name": "foresight", "made": fdcf_gym.make_policy("foresight", env), "honest": "priced"}
    entries |= {"object": (Told(), compact()), "factory": (f"{__name__}:Told", compact())}
    got = fdcf_gym.compare(env, entries | {"per-ue": f"per-ue:{__name__}:Told"}, episodes=1).policies
    assert [label for label in got if "sees the future" not in got[label]["method"]] == ["honest"]
