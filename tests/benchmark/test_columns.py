"""Throughput under traffic, the interval of lost packets, and results on the user's own drops."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import make, play

import fdcf_gym
from fdcf_gym.benchmark.statistics import summarise_method

TRAFFIC = {"dl_traffic_mbps": 2, "ul_traffic_mbps": 2, "packet_mbit": 0.02, "deadline_s": 0.02}
STACK = {"beta_ul": np.geomspace(1e-12, 1e-9, 9 * 2 * 4).reshape(9, 2, 4)}


@pytest.mark.parametrize(
    ("task", "policy", "objective"),
    [("power", "equal", "deadline"), ("schedule", "all", lambda info: -info["consumed_w"])],
)
def test_throughput_under_traffic_is_that_of_the_delivered_packets(task, policy, objective):
    env = make(task, objective=objective, episode_blocks=10, **TRAFFIC)
    infos = [step[4] for step in play(env, policy, 10**12)]
    mbit, step_s = 0.02 * sum(info["delivered"].sum() for info in infos), env.unwrapped.scenario.step_s
    row = fdcf_gym.compare(env, [policy], episodes=1).policies[policy]
    assert row["sum_mbps"] == pytest.approx(mbit / (10 * step_s))
    assert row["mbit_per_joule"] == pytest.approx(mbit / sum(info["consumed_w"] * step_s for info in infos))


def scores_of(lost):
    """Of drops with one UE, one block and 50 packets."""
    lost = lost[:, None, None]
    unused = dict.fromkeys(("reward", "outage", "decision_ms"), np.zeros((len(lost), 1)))
    return unused | {"se": 0.0 * lost, "delay_s": 0.0 * lost, "lost": lost, "delivered": 50 - lost}


@pytest.mark.parametrize("seeds", [1, 3])
def test_intervals_of_rare_losses_cover_the_true_share(seeds, monkeypatch):
    monkeypatch.setattr("fdcf_gym.benchmark.intervals.interval", lambda per_drop: None)  # the reward's: slow
    rng, scenario = np.random.default_rng(0), fdcf_gym.Scenario(num_dl=1, num_ul=0)
    covered = {"lost_interval": [], "lost_difference_interval": []}
    for _ in range(400):
        baseline = rng.negative_binomial(0.5, 1 / 3, 20)  # one packet a drop on average, and none in most
        own = [scores_of(rng.binomial(baseline, 0.6)) for _ in range(seeds)]
        summary = summarise_method(scenario, own, [scores_of(baseline)])
        for key, truth in zip(covered, (0.6 / 50, -0.4 / 50), strict=True):
            if ends := summary[key]:
                covered[key].append(ends[0] <= truth <= ends[1])
    assert all(len(hits) > 200 and np.mean(hits) >= 0.93 for hits in covered.values())


def test_too_few_losses_give_no_interval_and_a_note():
    env = make("schedule", episode_blocks=10, **TRAFFIC)
    result = fdcf_gym.compare(env, ["all", "triage"], episodes=4)
    row = result.policies["triage"]
    assert row["lost_interval"] is None and row["lost_difference_interval"] is None
    assert "lost packets of all, triage: fewer than 5 drops" in str(result)
    assert "difference in lost packets of triage:" in result.record["notes"][1]


def test_a_result_on_given_drops_counts_those_that_it_met():
    env = make(gains=STACK, duplex="simplex", num_aps=4, num_dl=0, num_ul=2, episode_blocks=1)
    met = set()
    for episode in range(8):
        env.reset(seed=10**12 + episode)
        met.add(env.unwrapped.knowledge()["beta_ul"][0, 0])
    result = fdcf_gym.compare(env, ["equal"], episodes=8)
    assert result.record["distinct_drops"] == len(met) < 8
    for text in (str(result), result._repr_html_(), result.plot().get_suptitle()):
        assert f"8 episode(s) on {len(met)} distinct" in text and "drops alone" in text
    assert "distinct_drops" not in fdcf_gym.compare(make(), ["equal"], episodes=1).record


def test_a_sweep_counts_the_given_drops_at_each_value(fdcf):
    np.savez("two.npz", beta_ul=STACK["beta_ul"][:2])
    np.savez("one.npz", beta_ul=STACK["beta_ul"][0])
    flags = "--set duplex=simplex --set episode_blocks=1 --policies equal --episodes 12 --out out"
    fdcf(f"benchmark {flags} --sweep gains=two.npz,one.npz")
    assert json.loads(Path("out/results.json").read_text())["distinct_drops"] == [2, 1]
