"""Sweeps, varied entries and per-UE rates, against separate comparisons and hand-written loops."""

import io
import json

import gymnasium as gym
import numpy as np
import pytest
from helpers import make
from stable_baselines3 import PPO

import fdcf_gym
from fdcf_gym.agents import EquivariantPolicy
from fdcf_gym.envs.settings import make_settings


class Constant:
    def __init__(self, env):
        self.action = np.full(env.action_space.shape, 0.5, np.float32)

    def predict(self, observation):
        return self.action, None


def mr_beams(scenario, known):
    return fdcf_gym.beams(scenario, known, "mr")


def mmse_beams(scenario, known):
    return fdcf_gym.beams(scenario, known, "mmse")


def reward(env, policy):
    return fdcf_gym.compare(env, {"alone": policy}, episodes=2).policies["alone"]["reward"]


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_sweep_plays_an_object_through_its_wrappers_at_each_value(workers, tmp_path):
    def wrapped(**settings):
        return gym.wrappers.TransformAction(make(**settings), np.negative, None)

    env, sweep = wrapped(), {"beamforming": ["zf", mr_beams]}
    entries = {"mine": Constant(env), "equal": "equal"}
    result = fdcf_gym.compare(env, entries, episodes=2, sweep=sweep, workers=workers)
    for shown, built_in in (("zf", "zf"), ("mr_beams", "mr")):
        for label, policy in entries.items():
            expected = reward(wrapped(beamforming=built_in), policy)
            assert result.policies[f"{label} (beamforming={shown})"]["reward"] == pytest.approx(
                expected, abs=1e-3
            )
    assert len(result.plot("sum_se").axes[0].patches) == 4
    result.save(tmp_path)
    assert json.loads((tmp_path / "results.json").read_text())["sweep"]["values"] == ["zf", "mr_beams"]


def test_other_sizes_suit_names_and_equivariant_policies_alone():
    env, sweep = make(), {"num_dl+num_ul": np.array([1, 3])}
    entries = {"equal": "equal", "net": PPO(EquivariantPolicy, env, seed=0)}
    result = fdcf_gym.compare(env, entries, episodes=2, sweep=sweep)
    for label, policy in entries.items():
        expected = reward(make(num_dl=3, num_ul=3), policy)
        assert result.policies[f"{label} (num_dl+num_ul=3)"]["reward"] == pytest.approx(expected, abs=1e-4)
    with pytest.raises(ValueError, match="cannot play at num_dl=1"):
        fdcf_gym.compare(env, {"mine": Constant(env)}, sweep=sweep)


@pytest.mark.parametrize(
    ("task", "given", "change"),
    [
        ("schedule", {}, {"deadline_s": 0.02}),
        ("schedule", {"episode_blocks": 77}, {"deadline_s": 0.02}),
        ("power", {}, {"ap_duplex": "half"}),
        ("power", {}, {"objective": "deadline"}),
        ("power", {}, {"num_aps": 16}),
        ("power", {}, {"num_dl": 3}),
        ("pilot", {"power_rule": "equal"}, {"beamforming": "mr"}),
    ],
)
def test_defaults_follow_the_swept_setting_as_on_the_command_line(task, given, change):
    swept = make_settings(task, **given).swept(**change)
    assert swept.record() == make_settings(task, **given, **change).record()


def test_varied_entries_stay_paired_and_say_how_they_differ():
    env, other = make(beamforming=mr_beams), make(beamforming=mmse_beams, num_ul=1)
    entries = {"MR": "equal", "MMSE": ("equal", other)}
    with pytest.raises(ValueError, match=r"vary=\['beamforming', 'num_ul'\]"):
        fdcf_gym.compare(env, entries, vary=["beamforming"])
    result = fdcf_gym.compare(env, entries, episodes=2, vary=["beamforming", "num_ul"])
    row = result.policies["MMSE"]
    assert row["difference"] == pytest.approx(reward(other, "equal") - reward(env, "equal"))
    assert row["varied"]["num_ul"] == 1
    assert "mmse_beams" in row["method"]
    assert row["ul_se"] == pytest.approx(result.ue_se["MMSE"][..., -1].mean())
    with pytest.raises(ValueError, match="seeds"):
        fdcf_gym.compare(env, {"both": list(entries.values())}, vary=["beamforming", "num_ul"])
    with pytest.raises(ValueError, match="traffic"):
        fdcf_gym.compare(
            env, {"queues": ("equal", make(objective="deadline", episode_blocks=99))}, vary=["objective"]
        )


def test_per_ue_rates_are_those_of_a_loop(tmp_path):
    env = make(episode_blocks=2)
    policy, se = Constant(env), []
    for drop in range(3):
        env.reset(seed=10**12 + drop)
        se.append([env.step(policy.action)[-1]["se"] for _ in range(2)])
    result = fdcf_gym.compare(env, {"format": policy, "seeds": [policy, policy]}, episodes=3)
    np.testing.assert_allclose(result.ue_se["seeds"], se + se)
    assert np.shares_memory(result.ue_se["seeds"], result.ue_se["seeds"])
    means = np.mean(se, 1)
    assert result.policies["format"]["se_95_likely"] == pytest.approx(np.percentile(means, 5))
    assert "likely" in result.to_latex(["se_95_likely"])
    np.testing.assert_allclose(np.unique(result.plot("cdf").axes[0].lines[0].get_xdata()), np.unique(means))
    result.save(tmp_path)
    with np.load(tmp_path / "ue_se.npz") as saved:
        assert (saved["format"], list(saved["labels"])) == (1, ["format", "seeds"])
        np.testing.assert_allclose(saved["se_0"], se)
    for kind in ("cdf", "se_95_likely"):
        result.plot(kind).savefig(pdf := io.BytesIO(), format="pdf")
        assert b"/MediaBox [ 0 0 252 " in pdf.getvalue()  # 3.5 inches
        assert b"/Type3" not in pdf.getvalue()
