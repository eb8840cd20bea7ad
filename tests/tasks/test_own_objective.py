"""`objective=function`."""

import copy
import json
import pickle
import sys

import gymnasium as gym
import numpy as np
import pytest
from helpers import SMALL, SMALL_FLAGS, TASKS, make, make_batch, play
from own_policies import per_watt
from stable_baselines3 import PPO

import fdcf_gym
from fdcf_gym.agents import EquivariantPolicy

NAME = "own_policies:per_watt"


@pytest.mark.parametrize("task", TASKS)
def test_every_task_pays_the_function_and_is_otherwise_as_under_the_sum(task):
    own, plain = play(make(task, objective=NAME), "pretrained"), play(make(task), "pretrained")
    np.testing.assert_equal([step[0] for step in own], [step[0] for step in plain])
    assert own[-1][1] == own[-1][4]["reward"] == per_watt(plain[-1][4])
    *_, (_, rewards, _, _, info) = play(make_batch(2, task, objective=per_watt))
    assert rewards[1] == per_watt({name: values[1] for name, values in info.items()})


def test_it_sees_no_reward_and_can_change_nothing():
    def meddling(info):
        assert "reward" not in info
        info["se"][:], info["modes"][:], info["power_w"][:] = 0, 0, 0
        return info.pop("sum_se")

    for own, plain in zip(play(make(objective=meddling)), play(make()), strict=True):
        np.testing.assert_equal(own[4], plain[4] | {"reward": plain[4]["sum_se"]})


@pytest.mark.parametrize("returned", [None, "1", float("nan"), -np.inf, np.ones(2), 1j, [1.0], True, 10**400])
def test_anything_but_one_finite_number_is_named(returned):
    with pytest.raises(ValueError, match=r"objective .*<lambda> returned .*one finite number"):
        play(make(objective=lambda info: returned))


def test_an_error_within_it_is_named_with_the_keys():
    with pytest.raises(ValueError, match=r"<lambda> failed: KeyError: 'watts'.*consumed_w"):
        play(make(objective=lambda info: info["watts"]))


@pytest.mark.parametrize(
    ("task", "reference", "scale"), [("power", "equal", 10), ("pilot-sequential", "heap", 1)]
)
def test_a_compact_episode_sums_to_the_lead_over_the_reference(task, reference, scale):
    steps = play(make(task, objective=per_watt, view="compact"))
    by_reference = next(
        step[1] for step in play(make(task, objective=per_watt), reference) if "se" in step[4]
    )
    assert scale * sum(step[1] for step in steps) == pytest.approx(
        per_watt(steps[-1][4]) - by_reference, abs=1e-5
    )


def test_what_needs_a_formula_is_refused(fdcf):
    with pytest.raises(ValueError, match="consumed_w"):
        make(objective=per_watt, watt_price=1)
    with pytest.raises(ValueError, match="reward='shared'"):
        fdcf_gym.parallel_env(reward="own", objective=per_watt)
    with pytest.raises(ValueError, match="MlpPolicy"):
        PPO(EquivariantPolicy, make(objective=per_watt), n_steps=64).learn(1)
    assert "--policy mlp" in fdcf(f"train --algo gradient --set objective={NAME} --out run", status=2)[1]


def test_copies_carry_a_lambda():
    scale = 3
    env = make(objective=(given := lambda info: scale * info["sum_se"]))
    assert env.unwrapped.scenario.objective is copy.deepcopy(env).unwrapped.scenario.objective is given
    np.testing.assert_equal(play(pickle.loads(pickle.dumps(env))), play(env))
    spec = gym.envs.registration.EnvSpec.from_json(make(objective=per_watt).spec.to_json())
    assert spec.kwargs["objective"] == NAME


def test_compare_marks_who_does_not_follow_and_tells_functions_apart(tmp_path):
    env = make(objective=lambda info: info["se"][0], episode_blocks=1)
    result = fdcf_gym.compare(env, ["newton", "search"], episodes=2)
    assert [each["method"] for each in result.policies.values()] == [
        "classical, other objective",
        "classical",
    ]
    assert "not made for it: newton." in str(result)
    other = make(objective=lambda info: info["se"][1], episode_blocks=1)
    with pytest.raises(ValueError, match="differs in objective"):
        fdcf_gym.compare(env, {"other": ("equal", other)}, episodes=1)
    result.save(tmp_path)
    with pytest.raises(ValueError, match="Give it again, as objective="):
        gym.make("FDCellFree-v0", scenario=tmp_path)
    assert gym.make("FDCellFree-v0", scenario=tmp_path, objective=per_watt).unwrapped.scenario.num_aps == 6


def test_a_run_notices_another_function_and_outlives_its_own(fdcf, tmp_path):
    (module := tmp_path / "my_reward.py").write_text("def f(info): return info['sum_se']")
    train = f"train --steps 1 {SMALL_FLAGS} --set objective=my_reward:f --out run"
    fdcf(train)
    assert json.loads((tmp_path / "run/run.json").read_text())["policy"] == "mlp"
    trained = fdcf_gym.compare(gym.make("FDCellFree-v0", scenario="run"), ["./run"], episodes=1)
    assert trained.policies["./run"]["method"] == "PPO (MLP)"
    module.write_text("def f(info): return info['sum_se'] - info['outage']")
    del sys.modules["my_reward"]
    assert "checksum of objective" in fdcf(train, "--resume", status=2)[1]
    with pytest.raises(ValueError, match="has changed"):
        gym.make("FDCellFree-v0", scenario="run")
    module.unlink()
    del sys.modules["my_reward"]
    assert len(play(make(), "./run")) == SMALL["episode_blocks"]


@pytest.mark.parametrize(
    "objective", ["sum", "min", "fair", per_watt, lambda info: float((info["se"] > 3).sum())]
)
def test_the_power_search_trails_no_rule_on_any_block(objective):
    env = make(objective=objective, episode_blocks=1, mode_rule="strongest", link_rule="largest")
    for seed in range(4):
        *others, own = (play(env, name, seed)[0][1] for name in ("equal", "newton", "max-min", "search"))
        assert own >= max(others) - 1e-5


def test_the_power_search_finds_what_a_grid_does():
    env = make(objective=per_watt, num_dl=1, num_ul=1)
    runner, _ = env.unwrapped.runner, env.reset(seed=0)
    grid = np.linspace(-1, 1, 41)
    best = max(runner.try_choice(np.array([[dl, ul]]))["reward"].item() for dl in grid for ul in grid)
    assert best - 1e-4 <= play(env, "search")[0][1] <= 1.01 * best


@pytest.mark.parametrize("task", ["pilot", "mode", "link"])
def test_the_other_searches_follow_it(task):
    def starve_the_first(info):
        return -info["se"][0]

    own, plain = (play(make(task, objective=each), "search")[-1][4] for each in (starve_the_first, "sum"))
    assert own["se"][0] < plain["se"][0]


def test_functions_that_differ_only_when_all_is_well_have_other_checksums():
    functions = [
        lambda info: info["sum_se"] * (info["outage"] == 0),
        lambda info: info["sum_se"] / info["consumed_w"] * (info["outage"] == 0),
        lambda info: min(info["sum_se"], 100),
        lambda info: min(info["sum_se"], 120),
    ]
    for size in (SMALL, {}):
        made = (gym.make("FDCellFree-v0", objective=each, **size).unwrapped for each in functions)
        assert len({env.settings.digests()["objective"] for env in made}) == 4


def test_the_power_search_minds_no_offset_or_unit():
    reached = [
        per_watt(play(make(objective=each, episode_blocks=1), "search")[0][4])
        for each in (per_watt, lambda info: 1e4 + per_watt(info), lambda info: 1e-9 * per_watt(info))
    ]
    assert reached == pytest.approx([reached[0]] * 3, rel=0.01)


def test_a_model_is_marked_unless_it_was_trained_for_the_function():
    env = make(objective=per_watt, episode_blocks=1)
    models = {"own": PPO("MlpPolicy", env), "sum": PPO("MlpPolicy", make())}
    got = fdcf_gym.compare(env, models, episodes=1).policies
    assert [each["method"] for each in got.values()] == ["user's", "user's, other objective"]
