"""`compare` and `CompareCallback`."""

import copy
import re

import numpy as np
import pytest
import torch
from gymnasium.wrappers import FrameStackObservation, NormalizeObservation
from helpers import SMALL, SMALL_FLAGS, make, make_batch, play, results, rows
from scipy.stats import ttest_1samp
from stable_baselines3 import PPO
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from fdcf_gym import compare, make_policy
from fdcf_gym.agents import CompareCallback, EquivariantPolicy, FDCellFreeVecEnv

FIRST_SEED = 10**12


class Constant:
    def __init__(self, value):
        self.value = value

    def predict(self, observation, deterministic=True):
        return np.full((*np.shape(observation)[:-1], 6), self.value), None


def small_ppo(env, policy="MlpPolicy"):
    return PPO(policy, env, n_steps=16, batch_size=16, n_epochs=1, seed=0)


@pytest.mark.parametrize(
    "make_env",
    [
        make,
        lambda: NormalizeObservation(make(view="compact")),
        lambda: make_batch(2),
        lambda: VecNormalize(FDCellFreeVecEnv(2, **SMALL)),
    ],
)
def test_names_get_the_figures_of_the_command(fdcf, make_env):
    fdcf(f"benchmark {SMALL_FLAGS} --policies random,equal,fractional --episodes 3 --seed 2 --out command")
    compare(make_env(), ["equal", "fractional"], episodes=3, seed=2, baseline="fractional").save("python")
    for name in ("equal", "fractional"):
        for key in ("reward", "reward_interval", "outage", "mbit_per_joule"):
            assert results("python")[name][key] == results("command")[name][key]


@pytest.mark.parametrize("make_env", [make, lambda: make_batch(2), lambda: DummyVecEnv([make] * 2)])
def test_an_object_meets_the_same_drops_in_any_batch(make_env):
    expected = np.mean(
        [step[1] for seed in range(45) for step in play(make(), Constant(0.3), FIRST_SEED + seed)]
    )
    result = compare(make_env(), {"mine": Constant(0.3)}, episodes=45)
    assert result.policies["mine"]["reward"] == pytest.approx(expected)


def test_a_model_plays_through_frozen_statistics_and_nothing_is_disturbed():
    env = VecNormalize(DummyVecEnv([make]))
    model = small_ppo(env).learn(32)
    twin, random_state = copy.deepcopy(env.venv.envs[0]), torch.get_rng_state()
    before = env.obs_rms.mean.copy()
    got = compare(env, {"mine": model}, episodes=1).policies["mine"]["reward"]

    class Frozen:
        def predict(self, observation, deterministic):
            return model.predict(env.normalize_obs(observation), deterministic=True)

    assert got == pytest.approx(np.mean([step[1] for step in play(make(), Frozen(), FIRST_SEED)]))
    assert env.training
    np.testing.assert_array_equal(env.obs_rms.mean, before)
    assert torch.equal(torch.get_rng_state(), random_state)
    assert env.venv.envs[0].step(np.zeros(6))[1] == twin.step(np.zeros(6))[1]


def test_a_policy_may_bring_its_own_view_wrappers_and_rules_but_not_its_own_network():
    stacked = FrameStackObservation(make(view="compact"), 2)
    entries = {
        "equal": "equal",
        "still": (Constant(0.0), make(view="compact")),
        "stacked": (small_ppo(stacked), stacked),
        "ruled": ("equal", make(pilot_rule="random")),
        "made": make_policy("fractional", make()),
        "any size": small_ppo(make(num_dl=5), EquivariantPolicy),
    }
    got = compare(make(), entries, episodes=4).policies
    assert got["still"]["difference"] == pytest.approx(0, abs=1e-4)
    assert got["ruled"]["difference"] != 0
    with pytest.raises(ValueError, match="differs in noise_dbm"):
        compare(make(), {"quiet": ("equal", make(noise_dbm=-120))})
    with pytest.raises(ValueError, match="its_env"):
        compare(make(), {"stacked": entries["stacked"][0]})


def test_seeds_make_one_row_whose_interval_covers_them():
    seeds = [Constant(value) for value in (-0.95, -0.6, 0.5)]
    got = compare(make(), {"all": seeds} | dict(enumerate(seeds)), episodes=40).policies
    means = [got[str(index)]["reward"] for index in range(3)]
    assert (got["all"]["reward"], got["all"]["seeds"]) == (pytest.approx(np.mean(means)), 3)
    low, high = got["all"]["reward_interval"]
    assert low < min(means) and high > max(means)
    assert high - low == pytest.approx(np.ptp(ttest_1samp(means, 0).confidence_interval()), rel=0.2)


def test_a_folder_of_seeds_is_one_method(fdcf):
    fdcf(f"train --algo gradient --steps 64 --seeds 0,1 {SMALL_FLAGS} --out runs")
    fdcf(f"benchmark {SMALL_FLAGS} --policies runs,runs/seed-0,runs/seed-1 --episodes 2 --out out")
    both, first, second = (each["reward"] for each in results("out").values())
    assert both == pytest.approx((first + second) / 2)


@pytest.mark.slow
def test_workers_change_no_figure():
    env = VecNormalize(DummyVecEnv([make]))
    entries = {"equal": "equal", "mine": small_ppo(env).learn(16)}
    one, two = (compare(env, entries, episodes=2, workers=count).policies["mine"] for count in (1, 2))
    assert one["reward"] == pytest.approx(two["reward"])


def test_the_result_prints_plots_and_saves_whatever_its_labels_hold(tmp_path):
    label = r"[a]_b & 5% $x^2$ #1 {~} \d <i> é α 日"
    result = compare(make(), {label: "equal", "*": "newton"}, episodes=2)
    assert label in str(result) and "&lt;i&gt;" in result._repr_html_()
    assert result.plot()._repr_png_().startswith(b"\x89PNG")
    body = result.to_latex().splitlines()[2:-2]
    assert len({len(re.findall(r"(?<!\\)&", line)) for line in body if line != r"\hline"}) == 1
    assert result.to_latex().isascii() and not re.search(r"(?<!\\)[%#_]|\^2|^[\[*]", "\n".join(body), re.M)
    result.save(tmp_path / "out")
    assert (tmp_path / "out/table.tex").read_text("utf-8") == result.to_latex()
    with pytest.raises(ValueError, match="not empty"):
        result.save(tmp_path / "out")


def test_the_callback_logs_and_leaves_the_course_of_training_as_it_was(tmp_path):
    plain = small_ppo(VecNormalize(DummyVecEnv([lambda: make(view="compact")]))).learn(64)
    watched = small_ppo(VecNormalize(DummyVecEnv([lambda: make(view="compact")])))
    watched.set_logger(configure(str(tmp_path), ["csv"]))
    watched.learn(64, CompareCallback(["equal", "newton"], every=24, episodes=2))
    assert all(map(torch.equal, plain.policy.parameters(), watched.policy.parameters()))
    logged = [row for row in rows(tmp_path / "progress.csv") if row["compare/reward"]]
    assert len(logged) == 3
    assert float(logged[0]["compare/newton"]) > float(logged[0]["compare/equal"])


def at_zero(env):
    return Constant(0.0)


def reward(env, entry):
    return compare(env, {"it": entry}, episodes=2).policies["it"]["reward"]


@pytest.mark.parametrize("make_env", [make, lambda: VecNormalize(DummyVecEnv([make]))])
def test_a_made_policy_is_scored_with_the_changes_to_its_weights(make_env):
    policy = make_policy("pretrained", env := make_env())
    shipped = reward(env, policy)
    for weights in policy.policy.parameters():
        weights.data.zero_()
    assert reward(env, policy) == pytest.approx(reward(make(), policy.policy), abs=1e-3)
    assert abs(reward(env, policy) - shipped) > 0.1


def test_a_users_made_policy_keeps_what_it_has_learnt_under_wrappers():
    policy = make_policy(f"{__name__}:at_zero", env := VecNormalize(DummyVecEnv([make])))
    policy.bare_policy.value = -0.7
    assert reward(env, policy) == reward(make(), Constant(-0.7))


def test_a_row_with_its_own_rules_says_so(tmp_path):
    result = compare(make(), {"a": "equal", "b": ("equal", make(pilot_rule="pretrained"))}, episodes=2)
    result.save(tmp_path)
    (rule,) = results(tmp_path)["b"]["own_rules"]
    assert (rule["setting"], rule["name"], bool(rule["digest"])) == ("pilot_rule", "pretrained", True)
    assert "own_rules" not in results(tmp_path)["a"]
    assert "b played with pilot_rule=pretrained" in str(result)
    assert "own rules" in result.to_latex()


def test_a_reloaded_model_is_checked_against_the_wrappers(tmp_path):
    def normalised():
        return VecNormalize(DummyVecEnv([make]))

    (model := small_ppo(trained_on := normalised()).learn(16)).save(norm := tmp_path / "norm.zip")
    small_ppo(make()).learn(16).save(raw := tmp_path / "raw.zip")
    assert reward(make(), (norm, trained_on)) == reward(trained_on, model)
    for env, entry, cause in (
        (normalised(), PPO.load(norm), "VecNormalize.load"),
        (trained_on, PPO.load(raw, env=trained_on), "without VecNormalize"),
        (NormalizeObservation(make()), PPO.load(raw), "raw observations"),
        (make(), (model, model), "as a list"),
        (make(view="compact", num_dl=4, num_ul=2), small_ppo(make(view="compact")), "num_dl=3, not 4"),
    ):
        with pytest.raises(ValueError, match=cause):
            reward(env, entry)
    (forgetful := PPO.load(norm, env=make())).save(again := tmp_path / "again.zip")
    for entry in (forgetful, again):
        with pytest.warns(UserWarning, match="trained under VecNormalize"):
            reward(make(), entry)
