"""What Gymnasium and Stable-Baselines3 ask of an environment, beyond stepping it."""

import pickle
import warnings

import gymnasium as gym
import matplotlib
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode
from helpers import FIXTURES, SMALL, TASKS, make, make_batch, play
from own_policies import street_loss_db
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecMonitor

import fdcf_gym
from fdcf_gym import Scenario
from fdcf_gym.agents import CompareCallback, FDCellFreeVecEnv

STORED = FIXTURES / "format-1"
GAINS = {"beta_ul": np.geomspace(1e-11, 1e-8, 24).reshape(2, 3, 4)}
SITES = {"ap": 100 * np.exp(1j * np.arange(6)), "ul": np.array([[0.0, 5], [30, -20], [-40, 10]])}


@pytest.mark.parametrize(
    "settings",
    [
        {"scenario": Scenario(num_aps=2, antennas_per_ap=(2, 3), num_dl=3, num_ul=1), "num_dl": 2},
        {"scenario": Scenario(gains=STORED / "gains.npz")},
        {"scenario": Scenario(layout=STORED / "layout.csv", num_ul=2, path_loss=street_loss_db)},
        {"scenario": STORED / "scenario.toml"},
        {"gains": GAINS, "duplex": "simplex"},
        {"scenario": Scenario(gains=GAINS, duplex="simplex")},
        SMALL | {"layout": SITES},
        {"scenario": Scenario(layout=SITES, num_dl=2)},
        SMALL | {"num_dl": np.int64(2), "antennas_per_ap": np.full(6, 3), "path_loss": street_loss_db},
    ],
)
def test_a_spec_goes_to_json_and_back(settings):
    env = gym.make("FDCellFree-v0", **settings)
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.scenario == env.unwrapped.scenario
    np.testing.assert_equal(play(again), play(env))


def test_a_batchs_spec_goes_to_json_and_back():
    envs = make_batch(3, scenario=Scenario(min_rate=1), autoreset_mode=AutoresetMode.SAME_STEP)
    again = gym.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    assert (again.num_envs, again.scenario, again.metadata) == (3, envs.scenario, envs.metadata)


def test_a_plain_spec_equals_its_copies():
    spec = make().spec
    assert EnvSpec.from_json(spec.to_json()) == spec == pickle.loads(pickle.dumps(spec)) != make("pilot").spec


def test_a_spec_names_the_setting_that_json_cannot_hold():
    with pytest.raises(ValueError, match=r"path_loss.*module:function"):
        make(path_loss=lambda distance_m: street_loss_db(distance_m)).spec.to_json()


@pytest.mark.parametrize("build", [make, lambda: make_batch(2), lambda: fdcf_gym.parallel_env(**SMALL)])
def test_an_unknown_reset_option_warns(build):
    with pytest.warns(UserWarning, match="'num_dl'"):
        build().reset(options={"num_dl": 3})


def test_the_native_vec_env_warns_of_options_too():
    (envs := FDCellFreeVecEnv(2, **SMALL)).set_options([{}, {"num_dl": 3}])
    with pytest.warns(UserWarning, match="'num_dl'"):
        envs.reset()


def test_a_batch_tells_its_seeds():
    native, singles = make_batch(3), make_batch(3, vectorization_mode="sync")
    np.testing.assert_array_equal(native.reset()[0], singles.reset(seed=list(native.np_random_seed))[0])
    for seed in (7, [1, None, 5]):
        native.reset(seed=seed), singles.reset(seed=seed)
        assert native.np_random_seed == singles.np_random_seed
    (envs := FDCellFreeVecEnv(2, **SMALL)).seed(3), envs.reset()
    assert envs.get_attr("np_random_seed") == [3, 4]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("settings", [{}, {"task": "pilot"}, {"view": "compact"}])
def test_each_autoreset_mode_is_as_gymnasiums_own(mode, settings):
    native = make_batch(2, autoreset_mode=mode, **settings)
    singles = make_batch(2, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, **settings)
    assert native.metadata["autoreset_mode"] is mode
    native.reset(seed=1), singles.reset(seed=1)
    for _ in range(8):
        action = native.action_space.sample()
        ours, theirs = native.step(action), singles.step(action)
        np.testing.assert_equal(list(ours[4].pop("final_obs", [])), list(theirs[4].pop("final_obs", [])))
        np.testing.assert_equal(ours, theirs)
        if mode is AutoresetMode.DISABLED and (ended := ours[2] | ours[3]).any():
            with pytest.raises(ResetNeeded):
                native.step(action)
            np.testing.assert_equal(
                *(each.reset(options={"reset_mask": ended}) for each in (native, singles))
            )


def test_a_wrong_autoreset_mode_is_refused():
    with pytest.raises(ValueError, match="SameStep"):
        make_batch(2, autoreset_mode="same")
    with pytest.raises(ValueError, match="last step"):
        FDCellFreeVecEnv(2, autoreset_mode=AutoresetMode.DISABLED)


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
def test_the_native_vec_env_renders():
    matplotlib.use("Agg")
    pictured, shown = (FDCellFreeVecEnv(2, render_mode=mode, **SMALL) for mode in ("rgb_array", "human"))
    pictured.reset(), shown.reset()
    assert shown.render() is None
    assert pictured.render().shape == (2 * 560, 1120, 3)
    assert pictured.metadata["render_fps"] == 4
    shown.close()


def test_the_native_vec_env_needs_no_monitor_and_takes_one():
    envs = FDCellFreeVecEnv(2, **SMALL)
    policy, returns = fdcf_gym.make_policy("equal", envs), []
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for each in (envs, VecMonitor(envs)):
            each.seed(0)
            returns.append(evaluate_policy(policy, each, 2)[0])
    assert returns[0] == pytest.approx(returns[1])


def test_frameskip_is_refused_in_the_words_that_torchrl_looks_for():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as refusal:
        make(frameskip=1)
    assert isinstance(refusal.value, ValueError)


@pytest.mark.parametrize("task", [*TASKS, "schedule"])
@pytest.mark.parametrize("engine", ["compiled", "reference"])
def test_every_value_of_info_has_a_dtype_and_its_numbers_are_floats(task, engine):
    timing = {"deadline_s": 0.01, "packet_mbit": 0.1, "episode_blocks": 5} if task == "schedule" else {}
    for *_, info in play(make(task, engine=engine, **timing)):
        assert all(
            value.dtype != object and (value.ndim or isinstance(value, float)) for value in info.values()
        )


@pytest.mark.parametrize("build", [make_batch, FDCellFreeVecEnv])
def test_a_batch_names_the_setting_that_replaces_max_episode_steps(build):
    with pytest.raises(ValueError, match="length with episode_blocks"):
        build(2, max_episode_steps=2)


def test_the_callback_logs_long_paths_that_start_alike(tmp_path, capsys):
    paths = [tmp_path / folder / ("agent" * 7 + ".zip") for folder in ("first", "second")]
    model = PPO("MlpPolicy", make(), n_steps=2, batch_size=2, n_epochs=1, verbose=1)
    for path in paths:
        path.parent.mkdir()
        model.save(path)
    model.learn(2, CompareCallback(list(map(str, paths)), episodes=1))
    printed = capsys.readouterr().out
    assert "1...agent" in printed and "2...agent" in printed
