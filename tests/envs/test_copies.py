"""Copies of environments and policies, each library's way: they play as the original, and apart from it."""

import copy
import json
import lzma
import pickle
import uuid

import cloudpickle
import gymnasium as gym
import joblib
import numpy as np
import pytest
from helpers import FIXTURES, SMALL, TASKS, make, make_batch, play
from replays import play_on
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecNormalize

import fdcf_gym
from fdcf_gym.agents import FDCellFreeVecEnv
from fdcf_gym.engine.kernels import block
from fdcf_gym.envs.runner import PICKLE_FORMAT
from fdcf_gym.policies.catalogue import baselines_for

IDS = [name for name in gym.registry if name.startswith("FDCellFree")]
TRAFFIC = {"objective": "deadline", "deadline_s": 0.02, "packet_mbit": 1, "episode_blocks": 10}
BUSY = {"speed_mps": 3, "objective": "fair", "pilot_rule": "overlap", "power_rule": "newton"}


def by_shared_buffers(value):
    """As Dask and Ray do: the arrays travel beside the pickle, and here they stay the original's memory."""
    buffers = []
    return pickle.loads(pickle.dumps(value, 5, buffer_callback=buffers.append), buffers=buffers)


@pytest.fixture
def copies(tmp_path):
    def each_way(value):
        joblib.dump(value, path := tmp_path / uuid.uuid4().hex)
        return [
            pickle.loads(pickle.dumps(value)),
            cloudpickle.loads(cloudpickle.dumps(value)),
            copy.deepcopy(value),
            by_shared_buffers(value),
            joblib.load(path),
            joblib.load(path, mmap_mode="r"),
        ]

    return each_way


def start(env):
    if isinstance(env, VecEnv):
        env.seed(4)
        return env.reset()
    return env.reset(seed=4)[0]


def go_on(env, steps=7):
    """What some steps return, across the ends of episodes."""
    is_parallel, seen = hasattr(env, "possible_agents"), []
    space = gym.spaces.Dict(env.action_spaces) if is_parallel else env.action_space
    (space := copy.deepcopy(space)).seed(0)
    for _ in range(steps):
        action = [space.sample() for _ in range(env.num_envs)] if isinstance(env, VecEnv) else space.sample()
        seen.append(step := env.step(action))
        if "final_obs" in step[-1]:
            step[-1]["final_obs"] = list(step[-1]["final_obs"])  # NumPy cannot compare arrays of arrays
        if (is_parallel and not env.agents) or (isinstance(env, gym.Env) and (step[2] or step[3])):
            seen.append(env.reset())
    return seen


def assert_copies_play_alike(env, copies):
    unused = copies(env)
    expected = start(env), go_on(env, 2)
    used, signatures = copies(env), len(block.run_stages.signatures)
    for each in unused:
        np.testing.assert_equal((start(each), go_on(each, 2)), expected)
    played = [go_on(each) for each in used]  # before the original, which they must leave as it was
    np.testing.assert_equal(played, [go_on(env)] * len(used))
    np.testing.assert_equal(played[0], go_on(unused[0]))
    assert len(block.run_stages.signatures) == signatures  # a read-only array would cost a compile


@pytest.mark.parametrize("settings", [{}, BUSY, {"engine": "reference"}], ids=["plain", "busy", "reference"])
@pytest.mark.parametrize("env_id", IDS)
def test_every_id_survives_copying(env_id, settings, copies):
    task = gym.spec(env_id).kwargs["task"]
    own = {name: value for name, value in settings.items() if name != f"{task.partition('-')[0]}_rule"}
    own |= TRAFFIC if task == "schedule" else {}
    if task in ("link-power", "cluster"):  # whose powers are those of links
        own.pop("power_rule", None)
    assert_copies_play_alike(gym.make(env_id, **SMALL | own), copies)


@pytest.mark.parametrize(
    "build",
    [
        lambda: make(view="compact"),
        lambda: make(view="large-scale"),
        lambda: make("pilot", power_rule="sampled"),
        lambda: make("pilot-sequential", view="compact"),
        lambda: make("mode", view="compact", num_aps=3),
        lambda: make(mode_rule="strongest", link_rule="ratio", pilot_rule="random"),
        lambda: make_batch(2, "joint", speed_mps=3),
        lambda: make_batch(2, "pilot", autoreset_mode="SameStep"),
        lambda: make_batch(2, "pilot", power_rule="own_policies:Wandering"),
        lambda: FDCellFreeVecEnv(2, "association", **SMALL),
        lambda: fdcf_gym.parallel_env(reward="own", objective="fair", **SMALL),
    ],
)
def test_views_rules_and_batches_survive_copying(build, copies):
    assert_copies_play_alike(build(), copies)


def test_a_copy_tells_of_the_block_that_the_original_played(copies):
    env = make("association", speed_mps=3).unwrapped
    start(env), go_on(env, 2)
    for each in copies(env):
        np.testing.assert_equal((each.snapshot(), each.knowledge()), (env.snapshot(), env.knowledge()))


@pytest.mark.parametrize("task", ["pilot", "pilot-sequential"])
def test_a_copy_estimates_nothing_before_the_pilots_are_chosen(task, monkeypatch):
    """A kernel would use the missing pilots as indices, and write outside its arrays."""
    env = make(task, link_rule="ratio").unwrapped
    play(env), env.reset()
    assert env.runner.network.association is None
    env.runner.network.association = np.ones((1, 3, 6), bool)  # as in a pickle of an earlier version
    with monkeypatch.context() as copying:
        copying.setattr(type(env.runner.network), "_estimate_block", lambda _: pytest.fail("It estimated."))
        twin = copy.deepcopy(env)
    np.testing.assert_equal(go_on(twin), go_on(env))


def test_a_copy_of_an_unplayed_copy_keeps_its_rules_memory():
    env = make("pilot", power_rule="own_policies:Wandering")
    start(env), go_on(env, 2)
    np.testing.assert_equal(go_on(copy.deepcopy(copy.deepcopy(env))), go_on(env))


def test_a_rule_that_cannot_be_copied_is_built_anew_with_a_warning():
    env = make("pilot", power_rule="own_policies:Locked")
    start(env)
    with pytest.warns(UserWarning, match="power_rule 'own_policies:Locked' cannot be copied"):
        twin = copy.deepcopy(env)
    np.testing.assert_equal(go_on(twin), go_on(env))


@pytest.mark.slow
def test_a_joblib_worker_plays_with_read_only_arrays():
    env = make_batch(2, speed_mps=3)
    start(env)
    call = joblib.delayed(env.step)(action := env.action_space.sample())
    np.testing.assert_equal(joblib.Parallel(2, max_nbytes=0)([call])[0], env.step(action))


def act(env, policy, observation, steps=1):
    """Its actions, and the observation after them."""
    actions = []
    for _ in range(steps):
        actions.append(policy.predict(observation)[0])
        observation, _, *ends, _ = env.step(actions[-1])
        if np.any(ends) and not isinstance(env, VecEnv):
            observation = env.reset()[0]
    return actions, observation


TINY = {"num_aps": 3, "num_dl": 2, "num_ul": 1}
POLICIES = [
    *((task, name) for task in ("association", "pilot", "mode", "link") for name in baselines_for(task)),
    *((task, "pretrained") for task in TASKS),
    ("joint", "overlap+newton"),
    *(("power", name) for name in ("sampled", "pretrained-large-scale", "per-ue:own_policies:Polite")),
]


@pytest.mark.parametrize(("task", "name"), POLICIES)
def test_every_policy_survives_copying_with_its_environment(task, name, copies):
    env = make(task, **TINY)
    policy, observation = fdcf_gym.make_policy(name, env, seed=1), start(env)
    unused = pickle.loads(pickle.dumps((env, policy)))
    np.testing.assert_equal(played := act(*unused, observation), act(env, policy, observation))
    twins = [act(*twin, played[1]) for twin in copies((env, policy))]
    np.testing.assert_equal(twins, [act(env, policy, played[1])] * len(twins))


def rescaled():
    return gym.wrappers.RescaleAction(make(), np.float32(0), np.float32(1))  # it holds a lambda


@pytest.mark.parametrize("build", [rescaled, lambda: gym.vector.SyncVectorEnv([make, make])])
def test_a_policy_is_copied_without_the_wrappers_that_do_not_pickle(build, copies):
    env = build()
    policy, observation = fdcf_gym.make_policy("fractional", env), start(env)
    actions, observation = act(env, policy, observation, 2)
    for twin in copies(policy):
        np.testing.assert_equal(twin.predict(observation)[0], policy.predict(observation)[0])
    twin_env, twin = copy.deepcopy((env, policy))
    np.testing.assert_equal(act(twin_env, twin, start(twin_env), 2)[0], actions)


def test_a_policy_under_vec_normalize_follows_the_copy_of_its_statistics(copies):
    env = VecNormalize(DummyVecEnv([make]))
    policy, observation = fdcf_gym.make_policy("newton", env), start(env)
    twins, alone = copies((env, env.venv, policy))[:3], copy.deepcopy(policy)
    expected = act(env, policy, observation, 2)
    for twin_env, inner, twin in twins:
        twin_env.set_venv(inner)  # VecNormalize leaves it out of a copy
        np.testing.assert_equal(act(twin_env, twin, observation, 2), expected)
    with pytest.raises(ValueError, match="normalised"):
        alone.predict(expected[1])


def test_a_pickle_holds_settings_and_state_and_a_later_format_is_refused(monkeypatch):
    env = make("pilot-sequential", view="compact", **BUSY).unwrapped
    start(env), go_on(env, 2)
    for inside in (b"fdcf_gym.engine", b"fdcf_gym.tasks", b"fdcf_gym.envs.rules"):
        assert inside not in pickle.dumps(env)
    with monkeypatch.context() as later:
        later.setattr("fdcf_gym.envs.runner.PICKLE_FORMAT", 99)
        pickled = pickle.dumps(env)
    with pytest.raises(ValueError, match="Upgrade fdcf-gym"):
        pickle.loads(pickled)


@pytest.mark.parametrize("version", range(2, PICKLE_FORMAT + 1))
def test_stored_pickles_of_each_format_play_on(version):
    folder = FIXTURES / f"pickle-format-{version}"
    pickles = pickle.loads(lzma.decompress((folder / "mid-episode.pickle.xz").read_bytes()))
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        now, then = np.array(play_on(*pickle.loads(pickles[name]), 7)[0]), np.array(expected)
        np.testing.assert_allclose(now[:, 0], then[:, 0], atol=5e-3, err_msg=name)
        # Rate beyond a backlog earns nothing, so another processor's rounding can move `newton`'s powers far.
        steps = 1 if name == "schedule" else None
        np.testing.assert_allclose(now[:steps], then[:steps], atol=5e-3, err_msg=name)
