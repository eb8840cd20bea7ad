"""Under any stack of wrappers and subclasses, `compare` gives what a loop by hand gives, or refuses."""

import copy
import itertools
import random
import threading

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from helpers import SMALL, make, make_batch, play
from hypothesis import event, given, settings
from hypothesis import strategies as st
from own_wrappers import COPIED_WRAPPERS
from pettingzoo.utils import BaseParallelWrapper, aec_to_parallel, parallel_to_aec
from replays import TRAFFIC
from stable_baselines3 import PPO
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import fdcf_gym
from fdcf_gym.jobs.generators import seed_generators
from fdcf_gym.jobs.shards import evaluation_seeds

SEEDS = evaluation_seeds(0, 3)
Plain = type(make().unwrapped)


class Sensitive:
    """Its action depends on every entry that it is shown."""

    entries = 6

    def predict(self, observation, deterministic=True):
        flat = np.ravel(observation).astype(float)
        return 0.8 * np.sin(flat @ np.cos(np.arange(flat.size)) + np.arange(self.entries)), None


class HalvedActions(Plain):
    def step(self, action):
        return super().step(np.asarray(action) / 2)


class WithOffset(Plain):
    def __init__(self, **given):
        super().__init__(**given)
        self.offset = 0.0

    def step(self, action):
        observation, reward, *rest = super().step(action)
        return observation + np.float32(self.offset), 2 * reward, *rest


def with_offset():
    (env := WithOffset(**SMALL)).offset = 0.25
    return env


def patched():
    step = (env := Plain(**SMALL)).step
    env.step = lambda action: step(-np.asarray(action))
    return env


class Shows(gym.Wrapper):
    """Adds to the observation something that the layers within have made."""

    def __init__(self, env, read):
        super().__init__(env)
        self.read, self.episodes = read, 0

    def reset(self, **options):
        self.episodes += 1
        return self.env.reset(**options)

    def step(self, action):
        observation, reward, *ends, info = self.env.step(action)
        return observation + np.float32(self.read(self, reward, info)), reward, *ends, info


class Repeats(gym.Wrapper):
    def step(self, action):
        result = self.env.step(action)
        return result if result[3] else self.env.step(action)


class LosesSeed(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=seed + 1)


BASES = {"made": make, "halved": lambda: HalvedActions(**SMALL), "offset": with_offset, "patched": patched}
BASES["cluster"] = lambda: make("cluster", episode_blocks=4, max_aps_per_ue=2, speed_mps=30)
WRAPPERS = {
    "scaled reward": lambda env: wrappers.TransformReward(env, lambda reward: reward / 7),
    "clipped reward": lambda env: wrappers.ClipReward(env, -1, 1),
    "shows reward": lambda env: Shows(env, lambda self, reward, info: reward / 10),
    "shows episodes": lambda env: Shows(env, lambda self, reward, info: self.episodes),
    "shows info": lambda env: Shows(env, lambda self, reward, info: len(info)),
    "monitor": Monitor,
    "clipped action": wrappers.ClipAction,
    "scaled action": lambda env: wrappers.TransformAction(env, lambda action: 0.7 * action, None),
    "sticky action": lambda env: wrappers.StickyAction(env, 0.5),
    "stacked": lambda env: wrappers.FrameStackObservation(env, 2),
    "delayed": lambda env: wrappers.DelayObservation(env, 1),
    "time limit": lambda env: wrappers.TimeLimit(env, 50),
    "repeats": Repeats,
    "loses seed": LosesSeed,
    **COPIED_WRAPPERS,
}


def by_hand(env, policy=None):
    """The mean reward of the blocks that the simulator played."""
    env.unwrapped.runner.log = log = []
    for seed in SEEDS:
        seed_generators(seed)
        play(env, policy or Sensitive(), seed)
    return np.mean([each.info["reward"] for each in log if each.info])


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=120)
@given(st.sampled_from(list(BASES)), st.lists(st.sampled_from(list(WRAPPERS)), max_size=5))
def test_compare_equals_a_loop_by_hand_or_refuses(base, names):
    env, policy = BASES[base](), Sensitive()
    (policy.entries,) = env.action_space.shape
    for name in names:
        env = WRAPPERS[name](env)
    if "loses seed" in names:
        event("refused")
        with pytest.raises(ValueError, match="seed"):
            fdcf_gym.compare(env, {"mine": policy}, episodes=len(SEEDS))
        return
    result = fdcf_gym.compare(env, {"mine": policy}, episodes=len(SEEDS))
    assert result.policies["mine"]["reward"] == pytest.approx(by_hand(env, policy))


class Reads(Sensitive):
    """Acts on what `read` makes of its environment. A lock keeps it from being pickled."""

    def __init__(self, read, env, is_locked):
        self.read, self.env, self.lock = read, env, is_locked and threading.Lock()

    def predict(self, observation, deterministic=True):
        return super().predict(self.read(self.env() if callable(self.env) else self.env))


def tried_on_a_copy(env):
    return copy.deepcopy(env.unwrapped.runner).step(np.zeros((1, 6))).reward


def tried_on_its_own(env):
    (own := make()).reset(seed=np.random.randint(100))  # noqa: NPY002
    return own.step(np.zeros(6))[1] + own.unwrapped.problem().snr


def drawn(env):
    return [random.random(), np.random.rand(), torch.rand(1).item()]  # noqa: NPY002


READS = {
    "problem": lambda env: np.log(env.unwrapped.problem().snr),
    "knowledge": lambda env: np.log(env.unwrapped.knowledge()["beta_dl"]),
    "a copy": tried_on_a_copy,
}
NO_READS = {"its own": tried_on_its_own, "global generators": drawn}
HELD = {}  # a module's global, which no copy of a policy takes along


def held():
    return HELD["env"]


def objective_of(kind):
    calls = itertools.count()
    return {
        "built in": "sum",
        "steady": lambda info: info["sum_se"],
        "counting": lambda info: info["sum_se"] + next(calls),
        "drawing": lambda info: info["sum_se"] + random.gauss(),
    }[kind]


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=100)
@given(
    st.sampled_from([*READS, *NO_READS]),
    st.sampled_from(["attribute", "closure", "global", "another"]),
    st.booleans(),
    st.booleans(),
    st.sampled_from(["built in", "built in", "steady", "steady", "counting", "drawing"]),
    st.lists(st.sampled_from(["scaled action", "stacked", "monitor"]), max_size=2),
)
def test_no_state_outside_the_drop_reaches_a_score(read, holding, is_locked, was_reset, objective, names):
    HELD["env"] = env = make(objective=objective_of(objective))
    for name in names:
        env = WRAPPERS[name](env)
    other = make()
    if was_reset:
        env.reset(seed=0), other.reset(seed=0)
    holder = {"attribute": env, "closure": lambda: env, "global": held, "another": other}[holding]
    policy = Reads((READS | NO_READS)[read], holder, is_locked)
    is_idle = holding in ("global", "another") or (holding == "closure" and is_locked)
    try:
        result = fdcf_gym.compare(env, {"mine": policy}, episodes=len(SEEDS))
    except ValueError as error:
        event("refused")
        if objective in ("counting", "drawing"):
            assert "two answers" in str(error)
        else:
            assert is_idle and read in READS and "not being played" in str(error)
        return
    assert objective in ("built in", "steady") and not (holding == "another" and read in READS)
    assert result.policies["mine"]["reward"] == pytest.approx(by_hand(env, policy))


def test_a_baseline_is_refused_where_a_subclass_changes_its_actions():
    with pytest.raises(ValueError, match="HalvedActions"):
        fdcf_gym.make_policy("newton", HalvedActions(**SMALL))


def sensitive(env):
    return Sensitive()


def test_a_users_named_policy_plays_on_their_subclass():
    result = fdcf_gym.compare(HalvedActions(**SMALL), [f"{__name__}:sensitive"], episodes=len(SEEDS))
    assert next(iter(result.policies.values()))["reward"] == pytest.approx(by_hand(HalvedActions(**SMALL)))


def test_the_copy_draws_frames_but_opens_no_window(monkeypatch):
    class Looks(Sensitive):
        def predict(self, frame, deterministic=True):
            assert frame.shape[-1] == 3
            return super().predict(frame.mean((0, 1)))

    filmed = wrappers.AddRenderObservation(make(render_mode="rgb_array", episode_blocks=1))
    assert np.isfinite(fdcf_gym.compare(filmed, {"it": Looks()}, episodes=1).policies["it"]["reward"])
    monkeypatch.setattr("fdcf_gym.envs.viewer.Viewer.render", lambda *_: pytest.fail("drawn"))
    fdcf_gym.compare(make(render_mode="human"), {"it": Sensitive()}, episodes=1)


def test_a_wide_batch_is_played_once():
    shown = []

    class Counts:
        def predict(self, observations):
            shown.append(len(observations))
            return np.zeros((len(observations), 6)), None

    fdcf_gym.compare(make_batch(16, episode_blocks=1), {"it": Counts()}, episodes=20)
    assert shown == [16, 16]


class Negated(BaseParallelWrapper):
    def step(self, actions):
        return self.env.step({agent: -action for agent, action in actions.items()})


def test_pettingzoos_wrappers_and_converters_are_played_through():
    def reward(value, env):
        policy = type("Rows", (), {"predict": lambda self, rows: (np.full((len(rows), 1), value), None)})()
        return fdcf_gym.compare(env, {"it": policy}, episodes=2).policies["it"]["reward"]

    converted = aec_to_parallel(parallel_to_aec(Negated(fdcf_gym.parallel_env(**SMALL))))
    assert reward(0.5, converted) == reward(-0.5, fdcf_gym.parallel_env(**SMALL))


@pytest.mark.parametrize(("low", "high"), [(0.05, 1), (0, 1), (100, 100.7), (-3, 0.3)])
def test_a_rescaled_scheduler_silences_the_same_ues(low, high):
    def scheduled(env):
        return [step[4]["scheduled"] for step in play(env, "triage")]

    def busy():
        return make("schedule", **TRAFFIC, dl_traffic_mbps=60)

    rescaled = wrappers.RescaleAction(busy(), np.float32(low), np.float32(high))
    np.testing.assert_array_equal(scheduled(rescaled)[:2], scheduled(busy())[:2])
    assert (rescaled.func(fdcf_gym.make_policy("all", rescaled)._wrapping.outward(-np.ones(6))) <= -1).all()


def test_normalised_constant_gains_do_not_pass_for_raw():
    gains = {"beta_ul": np.random.default_rng(0).uniform(1e-11, 1e-10, (3, 4))}

    def fixed():
        return gym.make("FDCellFreePilot-v0", gains=gains, duplex="simplex", num_pilots=2)

    model = PPO("MlpPolicy", normalised := VecNormalize(DummyVecEnv([fixed])), n_steps=64, n_epochs=1).learn(
        64
    )
    fdcf_gym.compare(normalised, {"it": model}, episodes=1)
    with pytest.raises(ValueError, match="normalised"):
        fdcf_gym.compare(fixed(), {"it": model}, episodes=1)
