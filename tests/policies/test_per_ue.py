"""A policy from the parallel environment is scored on the drops of the others."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import SMALL, SMALL_FLAGS, make, make_batch, play, results
from own_policies import Polite
from pettingzoo.utils import BaseParallelWrapper
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO

from fdcf_gym import compare, make_policy, parallel_env


def by_hand(env, policy, seed=10**12):
    (observations, _), rewards, state = env.reset(seed=seed), [], None
    while env.agents:
        rows = np.stack(list(observations.values()))
        actions, state = (
            policy.predict(rows) if isinstance(policy, Polite) else policy.predict(rows, state, None, True)
        )
        observations, _, _, _, infos = env.step(dict(zip(env.agents, actions, strict=True)))
        rewards.append(infos["dl_0"]["reward"])
    return np.mean(rewards)


class Doubling(BaseParallelWrapper):
    def step(self, actions):
        return super().step({agent: 2 * action for agent, action in actions.items()})


class OneUe(gym.Env):
    observation_space, action_space = gym.spaces.Box(-25, 25, (9,)), gym.spaces.Box(-1, 1, (1,))


def test_every_way_to_name_it_gives_its_score_in_the_parallel_environment(fdcf):
    env = parallel_env(reward="own", **SMALL)
    policy, name = Polite(env), "per-ue:own_policies:Polite"
    expected = by_hand(env, policy)
    got = compare(make(), {"pair": (policy, env), "wrapped": (policy, Doubling(env))}, episodes=1).policies
    fdcf(f"benchmark {SMALL_FLAGS} --policies equal,{name} --episodes 1 --out out")
    assert got["pair"]["reward"] == results("out")[name]["reward"] == pytest.approx(expected)
    assert got["wrapped"]["reward"] == pytest.approx(by_hand(Doubling(env), policy))
    assert got["wrapped"]["reward"] != pytest.approx(expected)
    assert np.mean([step[1][0] for step in play(make_batch(2), name, 10**12)]) == pytest.approx(expected)


@pytest.mark.parametrize(("algorithm", "policy"), [(PPO, "MlpPolicy"), (RecurrentPPO, "MlpLstmPolicy")])
def test_a_zip_acts_ue_by_ue(algorithm, policy, tmp_path):
    model, env, path = algorithm(policy, OneUe(), seed=0), parallel_env(**SMALL), tmp_path / "ue.zip"
    model.policy.action_net.weight.data *= 100
    model.save(path)
    got = compare(make(), {"name": f"per-ue:{path}", "pair": (model, env)}, episodes=1).policies
    assert got["name"]["reward"] == got["pair"]["reward"] == pytest.approx(by_hand(env, model))
    with pytest.raises(ValueError, match="Name it as per-ue:"):
        make_policy(path, make())


def test_what_does_not_fit_is_refused(tmp_path):
    PPO("MlpPolicy", make()).save(tmp_path / "central.zip")
    for name, task, cause in (
        (tmp_path / "central.zip", "power", "one UE's 9"),
        ("equal", "power", "module:factory"),
        ("own_policies:Polite", "pilot", "plays the task 'power'"),
    ):
        with pytest.raises(ValueError, match=cause):
            make_policy(f"per-ue:{name}", make(task))
    with pytest.raises(ValueError, match="differs in num_aps"):
        compare(make(), {"mine": (Polite(parallel_env()), parallel_env(**SMALL | {"num_aps": 7}))})
