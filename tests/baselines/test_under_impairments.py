"""Solvers and private simulators count coarse converters and old estimates as the environment does."""

import numpy as np
import pytest
from helpers import make, play

import fdcf_gym
from fdcf_gym.model.approximate import approximate_problem

IMPAIRED = {"adc_bits": 2, "ap_cancellation_db": 20, "csi_delay_s": 1e-3, "speed_mps": 20, "min_rate": 0}


def started(task="power", **settings):
    env = make(task, **IMPAIRED | settings).unwrapped
    return env, env.reset(seed=1)[0]


@pytest.mark.parametrize("task", ["power", "link-power"])
def test_the_problems_gradient_is_the_steps(task):
    def reward(action):
        return env.reset(seed=1) and env.step(action)[1]

    env, _ = started(task)
    rng, problem = np.random.default_rng(0), env.problem().to_torch()
    action, direction = rng.uniform(-0.5, 0.5, (2, *env.action_space.shape))
    tensor = pytest.importorskip("torch").tensor(action, requires_grad=True)
    problem.reward(problem.from_action(tensor)).backward()
    slope = (reward(action + 1e-3 * direction) - reward(action - 1e-3 * direction)) / 2e-3
    assert tensor.grad.numpy() @ direction == pytest.approx(slope, rel=0.01, abs=1e-3)


def test_the_solvers_agree_and_gain_by_counting_the_errors():
    newton, robust, naive = (
        play(make(episode_blocks=1, **IMPAIRED), name)[0][1]
        for name in ("newton", "zf-ia", "zf-ia-nonrobust")
    )
    assert newton == pytest.approx(robust, rel=0.02) and naive < robust


def test_the_link_search_scores_a_choice_as_the_step_does():
    env, observation = started("link", power_rule="equal")
    policy = fdcf_gym.make_policy("search", env)
    links = policy.predict(observation)[0]
    assert policy._score(links.astype(int)) == pytest.approx(env.step(links)[1], abs=1e-4)


@pytest.mark.parametrize("task", ["pilot", "mode", "power"])
def test_a_private_simulator_has_the_environments_errors(task):
    env, observation = started(task, power_rule="equal", **{"view": "large-scale"} if task == "power" else {})
    policy = fdcf_gym.make_policy("sampled" if task == "power" else "search", env)
    action = policy.predict(observation)[0]
    network = policy._network if task == "power" else policy._runner.network
    if task != "power":
        policy._score(action)
    env.step(action)
    block = env.snapshot()
    np.testing.assert_allclose(network.at_aps.error[0], np.r_[block["err_dl"], block["err_ul"]], rtol=1e-3)
    assert network.scenario.adc_bits == 2


def test_the_approximate_model_has_the_uplink_of_mr_under_the_hardening_bound():
    env, _ = started(bound="hardening", beamforming="mr", num_pilots=3)
    known, exact = env.knowledge(), env.problem()
    given = np.r_[known["beta_dl"], known["beta_ul"]], known["beta_cci"], known["beta_ap"]
    batch = (each[None] for each in (*given, known["pilots"], known["modes"]))
    approximate, others = approximate_problem(env.scenario, *batch).at(0), ~np.eye(6, dtype=bool)
    np.testing.assert_allclose(approximate.snr, exact.snr, rtol=1e-4)
    np.testing.assert_allclose(approximate.inr[others], exact.inr[others], rtol=1e-4)
