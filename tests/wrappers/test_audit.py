"""`compare` scores only what the simulator was asked to play, whatever lies around it."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import SMALL, make, play
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv

import fdcf_gym
from fdcf_gym.agents import CompareCallback
from fdcf_gym.jobs.shards import evaluation_seeds

SEEDS = evaluation_seeds(0, 3)


class Constant:
    def __init__(self, value=0.0, shape=6):
        self.action = np.full(shape, value, np.float32)

    def predict(self, observation, deterministic=False):
        return np.broadcast_to(self.action, np.shape(observation)[:-1] + self.action.shape), None


def by_hand(policy, env):
    return np.mean([step[4]["reward"] for seed in SEEDS for step in play(env, policy, seed)])


def compared(env, policy, **options):
    return fdcf_gym.compare(env, {"mine": policy}, episodes=len(SEEDS), **options)


def scored(env, policy, **options):
    return compared(env, policy, **options).policies["mine"]["reward"]


def wrapped(env=None, **methods):
    return type("Own", (gym.Wrapper,), methods)(env or make())


def stepping_in_reset(self, *, seed=None, options=None):
    self.env.reset(seed=seed)
    return self.env.step(np.zeros(6))[0], {}


def resetting_twice(self, *, seed=None, options=None):
    self.env.reset(seed=seed)
    return self.env.reset()


def replacing(self, *, seed=None, options=None):
    self.env = make()
    return self.env.reset(seed=seed)


def ending_early(self, action):
    observation, reward, _, _, info = self.env.step(action)
    return observation, reward, True, False, info


def never_stepping(self, action):
    return self.observation_space.sample(), 0.0, False, False, {}


@pytest.mark.parametrize(
    ("methods", "cause"),
    [
        ({"reset": lambda self, seed=None: self.env.reset()}, "loses or changes the seed"),
        ({"reset": lambda self, seed=None: self.env.reset(seed=seed + 1)}, "loses or changes the seed"),
        ({"reset": resetting_twice}, "resets twice"),
        ({"reset": replacing}, "makes a new environment"),
        ({"reset": stepping_in_reset}, "steps the environment inside reset"),
        ({"step": ending_early}, "ends episodes early"),
        ({"step": never_stepping}, "played no block"),
    ],
)
def test_other_drops_or_blocks_are_refused_with_the_likely_cause(methods, cause):
    with pytest.raises(ValueError, match=cause):
        scored(wrapped(**methods), Constant())


def repeating(self, action):
    for _ in range(3):
        step = self.env.step(action)
    return step


def test_a_wrapper_may_change_or_repeat_actions():
    halving = wrapped(step=lambda self, action: self.env.step(action / 2))
    expected = by_hand(Constant(0.25), make())
    assert scored(halving, Constant(0.5)) == pytest.approx(expected)
    assert scored(wrapped(step=repeating), Constant(0.25)) == pytest.approx(expected)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
def test_every_kind_of_autoreset_plays_the_same_blocks(mode):
    envs = gym.make_vec("FDCellFree-v0", 2, **SMALL, view="compact", autoreset_mode=mode)
    assert scored(envs, Constant()) == pytest.approx(by_hand("equal", make()), abs=1e-3)


def test_a_policy_may_read_its_environment_but_not_step_it():
    env = make()

    class Reading:
        def predict(self, observation, deterministic=False):
            return np.tanh(1e9 * env.unwrapped.knowledge()["beta_dl"].sum()) * np.ones(6), None

    class Stepping(Constant):
        def predict(self, observation, deterministic=False):
            env.step(self.action)
            return self.action, None

    before = by_hand(Reading(), env)
    assert scored(env, Reading()) == pytest.approx(before)
    assert by_hand(Reading(), env) == before, "the user's class still reads the user's environment"
    with pytest.raises(ValueError, match="inside predict"):
        scored(env, Stepping())


def only_sending(env):
    return np.tile([False, True, False, False], SMALL["num_aps"])


@pytest.mark.parametrize("form", ["single", "vector", "file"])
def test_masks_are_followed(form, tmp_path):
    env = ActionMasker(make("mode"), only_sending)
    model = MaskablePPO("MlpPolicy", env, seed=0)
    model.save(tmp_path / "model.zip")
    expected = by_hand(Constant(1), make("mode"))
    given = DummyVecEnv([lambda: env]) if form == "vector" else env
    assert scored(given, tmp_path / "model.zip" if form == "file" else model) == pytest.approx(expected)


@pytest.mark.parametrize("policy", [Constant(), "equal"])
def test_the_table_says_when_a_wrapper_changes_the_reward(policy):
    doubled = type("Doubled", (gym.RewardWrapper,), {"reward": lambda self, reward: 2 * reward})(make())
    result = compared(doubled, policy)
    assert "environment's own" in str(result)
    assert result.policies["mine"]["reward"] == pytest.approx(by_hand(policy, make()))
    assert "environment's own" not in str(compared(wrapped(), policy))


def test_the_callback_refuses_before_the_first_step():
    model = PPO("MlpPolicy", wrapped(step=ending_early), n_steps=8, batch_size=8)
    with pytest.raises(ValueError, match="ends episodes early"):
        model.learn(16, CompareCallback(every=8, episodes=2))
    assert model.num_timesteps == 0


def test_a_nested_callback_logs_and_writes_nothing_to_the_users_monitor(tmp_path):
    def episodes_written(name, callback):
        env = type("OwnMonitor", (Monitor,), {})(make(), str(tmp_path / name))
        model = PPO("MlpPolicy", env, n_steps=6, batch_size=6, seed=0).learn(12, callback)
        env.close()
        return (tmp_path / f"{name}.monitor.csv").read_text().count("\n"), model

    inner = CompareCallback(["equal"], every=1, episodes=2)
    nested = EvalCallback(Monitor(make()), inner, eval_freq=6, n_eval_episodes=1, verbose=0)
    assert episodes_written("with", nested)[0] == episodes_written("without", None)[0]
    assert inner._logged_at >= 6
