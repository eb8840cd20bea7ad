"""`problem()`, its reward in NumPy and in torch, and `solve`."""

import numpy as np
import pytest
import torch
from helpers import make, make_batch
from hypothesis import given
from hypothesis import strategies as st
from replays import TRAFFIC

import fdcf_gym

RULES = {"mode_rule": "strongest", "link_rule": "dcc"}
CASES = [
    {},
    {"objective": "min", "duplex": "half"},
    {"objective": "fair"},
    {"watt_price": 0.5, **RULES},
    {"num_dl": 0, "duplex": "simplex"},
    {"num_ul": 0, "duplex": "simplex", "watt_price": 1},
    {"bound": "hardening", "beamforming": "local-mr", "view": "large-scale"},
]


@given(st.sampled_from(CASES), st.integers(0, 10**6))
def test_the_reward_is_the_steps_in_numpy_and_in_torch(settings, seed):
    env = make(**settings)
    observation, action = (
        env.reset(seed=seed)[0],
        np.random.default_rng(seed).uniform(-1.2, 1.2, env.action_space.shape),
    )
    problems = [problem := env.unwrapped.problem(), problem.to_torch(), problem.to_torch(dtype=torch.float32)]
    if "view" not in settings:
        known = env.unwrapped.knowledge()
        problems += [env.unwrapped.decode(observation), fdcf_gym.power_problem(problem.scenario, known)]
    reward = env.step(action)[1]
    for each in problems:
        assert float(each.reward(each.from_action(action))) == pytest.approx(reward, abs=1e-3)


@pytest.mark.parametrize("settings", CASES)
def test_the_gradient_matches_finite_differences(settings):
    (envs := make_batch(3, **settings)).reset(seed=0)
    problem = envs.unwrapped.problem().to_torch()[torch.tensor([2, 0])]
    action = torch.tensor(np.random.default_rng(0).uniform(-0.9, 0.9, problem.snr.shape), requires_grad=True)
    assert torch.autograd.gradcheck(
        lambda action: problem.reward(problem.from_action(action)), action, atol=1e-4
    )


def test_a_batchs_problem_holds_each_environments_and_outlives_the_step():
    (envs := make_batch(2, watt_price=0.5)).reset(seed=4), (env := make(watt_price=0.5)).reset(seed=5)
    batch, level = envs.unwrapped.problem(), np.full(6, 0.9)
    envs.step(np.zeros((2, 6)))
    assert batch[1].reward(level) == pytest.approx(env.unwrapped.problem().reward(level))
    assert batch.reward(level)[1] == pytest.approx(batch[1:].reward(level)[0])


@pytest.mark.parametrize("settings", [{"view": "large-scale"}, {"task": "mode"}, {"task": "association"}])
def test_a_problem_that_the_agent_may_not_know_is_refused(settings):
    (env := make(**settings)).reset(seed=0)
    with pytest.raises(ValueError, match="does not know"):
        env.unwrapped.problem()


@pytest.mark.parametrize(
    "settings", [{"objective": "own_policies:per_watt"}, {"objective": "deadline", **TRAFFIC}]
)
def test_a_reward_without_a_formula_is_refused(settings):
    env = make(**settings)
    for problem in (env.unwrapped.decode(env.reset(seed=0)[0]), env.unwrapped.problem()):
        with pytest.raises(ValueError, match="from rates"):
            problem.reward(np.ones(6))


@pytest.mark.parametrize("name", ["equal", "newton", "max-min", "wmmse", "zf-ia"])
@pytest.mark.parametrize("settings", CASES[1:4])
def test_solve_earns_what_the_policy_does(name, settings):
    envs = make_batch(2, **settings)
    observations, problem = envs.reset(seed=0)[0], envs.unwrapped.problem()
    rewards = envs.step(fdcf_gym.make_policy(name, envs).predict(observations)[0])[1]
    np.testing.assert_allclose(problem.reward(fdcf_gym.solve(problem, name)), rewards, atol=0.02)
    assert problem[1].reward(fdcf_gym.solve(problem.to_torch()[1], name)) == pytest.approx(
        rewards[1], abs=0.02
    )


def test_solve_lists_the_baselines_that_need_only_the_problem():
    (env := make()).reset(seed=0)
    with pytest.raises(ValueError, match="Choose from: equal, max-min, zf-ia, newton, wmmse"):
        fdcf_gym.solve(env.unwrapped.problem(), "fractional")


@given(st.integers(0, 10**6))
def test_the_compact_views_problem_speaks_its_actions(seed):
    (envs := make_batch(2, view="compact", watt_price=0.5)).reset(seed=seed)
    action, problem = np.random.default_rng(seed).uniform(-1.2, 1.2, (2, 6)), envs.unwrapped.problem()
    rewards = envs.step(action)[4]["reward"]
    for each in (problem, problem.to_torch()):
        np.testing.assert_allclose(each.reward(each.from_action(action)), rewards, atol=1e-6)
    lower = problem.from_action(-np.abs(action))
    np.testing.assert_allclose(problem.from_action(problem.to_action(lower)), lower, rtol=1e-4)
    np.testing.assert_allclose(problem[1].to_action(lower[1]), -np.abs(action[1]).clip(max=1), atol=1e-4)
