"""A score depends on nothing outside its drop: no idle environment, global generator, folder or old file."""

import copy
import dataclasses
import itertools
import json
import pickle
import random
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import SMALL, SMALL_FLAGS, make, make_batch, play, python

import fdcf_gym

# ruff: noqa: NPY002
GIVEN = {"antennas_per_ap": 2, "duplex": "simplex", "csi": "perfect", "episode_blocks": 2}


class Calls:
    """Plays a constant action, after it has called `call` with its environment."""

    def __init__(self, call, env=None):
        self.call, self.env = call, env

    def predict(self, observation):
        self.call(self.env)
        return np.zeros((*observation.shape[:-1], 6)), None


def reward(env, policy, **options):
    return fdcf_gym.compare(env, {"it": policy}, **{"episodes": 3} | options).policies["it"]["reward"]


def started(env):
    env.reset(seed=0)
    return env


def in_a_thread(env):
    with ThreadPoolExecutor(1) as pool:
        pool.submit(env.unwrapped.problem).result()


def hiding_errors(env):
    try:
        env.unwrapped.problem()
    except Exception:
        return


def planning(env):
    (twin := pickle.loads(pickle.dumps(copy.deepcopy(env)))).step(np.zeros(6))
    twin.reset(seed=0)


@pytest.mark.parametrize(
    "read", [in_a_thread, hiding_errors, planning, lambda env: copy.deepcopy(env).unwrapped.knowledge()]
)
def test_the_played_environment_may_be_read_but_no_idle_one(read):
    env = make()
    assert reward(env, Calls(read, env)) == reward(env, Calls(id))
    with pytest.raises(ValueError, match=r"not being played.*self\.env = env"):
        reward(env, Calls(read, started(make())))


def test_an_idle_batch_or_parallel_environment_is_refused():
    batch, parallel = make_batch(2), started(fdcf_gym.parallel_env(**SMALL))
    assert reward(batch, Calls(in_a_thread, batch)) == reward(batch, Calls(id))
    for policy in Calls(in_a_thread, started(make_batch(2))), Calls(lambda env: env.state(), parallel):
        with pytest.raises(ValueError, match="not being played"):
            reward(batch, policy)


def test_a_policy_may_use_a_simulator_that_it_steps_or_resets():
    def stepping(own):
        own.unwrapped.problem()
        own.step(np.zeros(6))

    def resetting_a_copy(template):
        started(copy.deepcopy(template)).step(np.zeros(6))

    for use in stepping, resetting_a_copy:
        assert reward(make(), Calls(use, started(make(episode_blocks=50)))) == reward(make(), Calls(id))


@pytest.mark.parametrize(
    ("task", "name"), [("mode", "greedy"), ("mode", "search"), ("pilot", "search"), ("link", "search")]
)
def test_a_baselines_own_simulator_is_not_idle(task, name):
    env = make(task, episode_blocks=1)
    by_hand = [
        play(env, fdcf_gym.make_policy(name, env, seed % 2**32), seed)[0][1] for seed in (10**12, 10**12 + 1)
    ]
    assert reward(env, name, episodes=2) == pytest.approx(np.mean(by_hand))


def test_a_copy_from_an_earlier_drop_is_idle():
    class Stale(Calls):
        twin = None

        def predict(self, observation):
            self.twin = self.twin or copy.deepcopy(self.env)
            self.twin.unwrapped.problem()
            return super().predict(observation)

    with pytest.raises(ValueError, match=r"seed 1000000000001.*not being played"):
        reward(env := make(), Stale(id, env))


def test_a_challenge_is_played_as_the_refusal_advises():
    class Solver(Calls):
        def predict(self, observation):
            problem = self.env.unwrapped.problem()
            return problem.to_action(fdcf_gym.solve(problem, "newton")), None

    challenge = dataclasses.replace(fdcf_gym.challenges()["power"], settings=SMALL, seeds=range(3))
    policies = {"it": Solver(id, env := started(challenge.make()))}
    with pytest.raises(ValueError, match="env=env"):
        challenge.score(policies)
    assert challenge.score(policies, env=env).policies["it"]["score"] == pytest.approx(100, abs=0.5)


def draws():
    return random.random(), np.random.rand(), torch.rand(1).item()


def test_global_generators_follow_the_drop_alone_and_are_put_back():
    def drawn(users_seed, episodes):
        def seed():
            random.seed(users_seed), np.random.seed(users_seed), torch.manual_seed(users_seed)

        seen = []
        seed()
        reward(make(episode_blocks=1), Calls(lambda env: seen.append(draws())), episodes=episodes)
        after = draws()
        seed()
        assert after == draws()
        return seen

    singly, in_threes = drawn(1, 20), drawn(2, 41)
    assert singly == in_threes[:20] and len(np.unique(in_threes)) == 3 * 41


@pytest.mark.slow
def test_workers_and_a_late_import_of_torch_change_no_score():
    program = f"""
import sys, gymnasium as gym, numpy as np, fdcf_gym
class Sampling:
    def predict(self, observation):
        import torch
        return torch.rand(6).numpy() - np.random.rand(6), None
env = gym.make("FDCellFree-v0", **{SMALL})
assert "torch" not in sys.modules
scores = [fdcf_gym.compare(env, dict(it=Sampling()), episodes=2, workers=count) for count in (1, 1, 2)]
print(len(set(score.policies["it"]["reward"] for score in scores)))
"""
    assert python("-c", program).strip() == "1"


def channels(rng):
    return {"h_dl": 1e-5 * (rng.normal(size=(2, 3, 8)) + 1j * rng.normal(size=(2, 3, 8)))}


def test_channels_with_two_answers_are_refused():
    drops = itertools.cycle([channels(np.random.default_rng(seed)) for seed in range(7)])
    for function in (lambda rng: channels(np.random)), (lambda rng: next(drops)):
        with pytest.raises(ValueError, match="channels gives two answers"):
            reward(gym.make("FDCellFree-v0", channels=function, **GIVEN), "equal")


def test_rows_must_get_the_same_drops_even_where_the_sample_is_steady():
    visits = itertools.count(1)

    def unsteady_in_one_drop(rng):
        drop = channels(rng)
        return {"h_dl": drop["h_dl"] * next(visits)} if np.array_equal(drop["h_dl"], chosen) else drop

    def noting(rng):
        seen.append(drop := channels(rng))
        return drop

    seen = []
    gym.make("FDCellFree-v0", channels=noting, **GIVEN).reset(seed=10**12 + 1)
    chosen = seen[-1]["h_dl"]
    env = gym.make("FDCellFree-v0", channels=unsteady_in_one_drop, **GIVEN)
    with pytest.raises(ValueError, match="channels gives two answers"):
        fdcf_gym.compare(env, {"a": "equal", "b": "equal"}, episodes=3)


def test_rows_in_other_views_get_the_same_drops_and_say_their_view():
    policy = SimpleNamespace(predict=lambda observation: (np.zeros(3), None))
    steady = gym.make("FDCellFree-v0", channels=channels, **GIVEN)
    compact = gym.make("FDCellFree-v0", channels=channels, view="compact", **GIVEN)
    rows = fdcf_gym.compare(
        steady, {"a": policy, "b": ("equal", compact), "c": (policy, compact)}, episodes=3
    )
    assert [row.get("own_view") for row in rows.policies.values()][::2] == [None, "compact"]


class FromFile:
    def __init__(self, env):
        with open("level.json") as file:
            self.level = json.load(file)

    def predict(self, observation):
        return np.full(6, self.level), None


@pytest.mark.parametrize(
    "flags", ["--policies {}:FromFile", "--task pilot --policies heap --set power_rule={}:FromFile"]
)
def test_resuming_does_not_mix_two_versions_of_a_policy_or_rule(fdcf, tmp_path, monkeypatch, flags):
    def rewards(out, *more):
        fdcf(f"{command} --out {out}", *more)
        return [
            row["reward"]
            for row in json.loads((tmp_path / out / "results.json").read_text())["policies"].values()
        ]

    monkeypatch.chdir(tmp_path)
    command, level = f"benchmark {SMALL_FLAGS} --episodes 4 {flags.format(__name__)}", tmp_path / "level.json"
    level.write_text("-0.9")
    before = rewards("stopped")
    min((tmp_path / "stopped/parts").iterdir()).unlink()
    level.write_text("broken")
    fdcf(f"{command} --out stopped --resume", status=1)
    assert len(list((tmp_path / "stopped/parts").iterdir())) == 3
    level.write_text("0.5")
    assert rewards("stopped", "--resume") == rewards("fresh") != before
