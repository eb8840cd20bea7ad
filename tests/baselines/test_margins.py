"""`stay`, `hysteresis` and `threshold`, against loops over the UEs, and the names that set a margin."""

import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fdcf_gym
from fdcf_gym.cli import main

SMALL = {"num_aps": 8, "num_dl": 3, "num_ul": 2, "max_aps_per_ue": 2, "speed_mps": 30, "episode_blocks": 6}


def make(**keywords):
    return gym.make("FDCellFreeCluster-v0", **SMALL | keywords)


def expected(rule, margin_db, gains_db, present):
    best = set(np.argsort(-gains_db)[:2])
    if rule == "hysteresis":
        return set(sorted(range(8), key=lambda ap: -gains_db[ap] - margin_db * (ap in present))[:2])
    sums_db = [10 * np.log10(sum(10 ** (gains_db[ap] / 10) for ap in aps)) for aps in (best, present)]
    return best if rule == "threshold" and sums_db[0] - sums_db[1] >= margin_db else present


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.sampled_from(["stay", "hysteresis", "threshold"]), st.integers(0, 24), st.integers(0, 99))
def test_each_ue_follows_its_rule(rule, half_db, seed):
    env = make()
    policy = fdcf_gym.make_policy(rule if rule == "stay" else f"{rule}@{half_db / 2}", env)
    observation, _ = env.reset(seed=seed)
    for _ in range(6):
        known = env.unwrapped.knowledge()
        gains_db = 10 * np.log10(np.concatenate([known["beta_dl"], known["beta_ul"]]))
        observation, *_, info = env.step(policy.predict(observation)[0])
        for gains, before, after in zip(gains_db, known["clusters"], info["clusters"], strict=True):
            present = set(np.flatnonzero(before))
            assert set(np.flatnonzero(after)) == expected(rule, half_db / 2, gains, present)


def test_the_margins_reach_from_strongest_to_stay():
    names = ["strongest", "hysteresis@0", "threshold@0", "stay", "hysteresis@300", "threshold@300"]
    rewards = [row["reward"] for row in fdcf_gym.compare(make(), names, episodes=2).policies.values()]
    assert rewards == [rewards[0]] * 3 + [rewards[3]] * 3 and rewards[0] != rewards[3]


@pytest.mark.parametrize("rule", ["stay", "hysteresis", "threshold@2"])
def test_no_link_without_gain_is_added(rule):
    beta = np.zeros((5, 8))
    beta[1:, 3] = 1e-9
    gains = {
        "beta_dl": beta[:3],
        "beta_ul": beta[3:],
        "beta_cci": np.zeros((3, 2)),
        "beta_ap": np.zeros((8, 8)),
    }
    env = gym.make("FDCellFreeCluster-v0", gains=gains)
    action, _ = fdcf_gym.make_policy(rule, env).predict(env.reset(seed=0)[0])
    assert np.array_equal(env.step(action)[-1]["clusters"], beta > 0)


@pytest.mark.parametrize("beams", ["zf", "mmse", "local-mr"])
def test_as_a_rule_it_chooses_what_it_does_as_a_policy(beams):
    beams = {"beamforming": beams, "bound": "hardening" if "local" in beams else "instantaneous"}
    ruled = gym.make("FDCellFree-v0", **SMALL, **beams, step_s=1, cluster_rule="hysteresis@4")
    ruled = pickle.loads(pickle.dumps(ruled))
    ruled.reset(seed=3)
    known, changes = ruled.unwrapped.knowledge(), 0
    for _ in range(5):
        ruled.step(np.zeros(ruled.action_space.shape, np.float32))
        gains_db = 10 * np.log10(np.concatenate([known["beta_dl"], known["beta_ul"]]))  # before the move
        before, known = known["clusters"], ruled.unwrapped.knowledge()
        for gains, old, new in zip(gains_db, before, known["clusters"], strict=True):
            assert set(np.flatnonzero(new)) == expected("hysteresis", 4, gains, set(np.flatnonzero(old)))
        changes += (before != known["clusters"]).any()
    assert changes


def test_the_command_line_stores_the_margin(tmp_path):
    sets = [word for name, value in SMALL.items() for word in ("--set", f"{name}={value}")]
    flags = ["--task", "cluster", "--policies", "Hysteresis@3,hysteresis", "--episodes", "2", *sets]
    main(["benchmark", *flags, "--out", str(tmp_path)])
    stored = json.loads((tmp_path / "results.json").read_text())["policies"]
    made = fdcf_gym.make_policy("hysteresis@3", env := make())
    reward = fdcf_gym.compare(env, {"made": made}, episodes=2).policies["made"]["reward"]
    assert stored["hysteresis@3"]["reward"] == reward != stored["hysteresis"]["reward"]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        *((f"threshold@{margin}", "a number of dB") for margin in ("", "-1", "nan", "3dB", "1e9", "1@2")),
        ("stay@3", "no margin"),
        ("newton@3", "cannot act in 'cluster'"),
    ],
)
def test_a_bad_margin_is_refused(name, message):
    with pytest.raises(ValueError, match=message):
        fdcf_gym.make_policy(name, make())
