"""The field's usual baselines, against their definitions."""

import itertools
import shutil

import gymnasium as gym
import numpy as np
import pytest
from helpers import FIXTURES, make, make_batch, mean_reward, play
from scipy.optimize import approx_fprime, minimize

from fdcf_gym import Scenario, make_policy
from fdcf_gym.baselines.pilots.rules import dcc_pilots, greedy_pilots
from fdcf_gym.baselines.powers.sampled import best_levels, smooth_reward
from fdcf_gym.baselines.powers.wmmse import improve
from fdcf_gym.model.association import clustered_links

GAINS = np.array([[9, 1, 0.1], [2, 8, 0.2], [5, 1, 3], [0.1, 0.3, 0.6]])


def blocks(count=5, **settings):
    env = make(episode_blocks=count, **settings)
    return env.unwrapped.decode(np.array([step[0] for step in play(env)]))


def test_dcc_pilots_on_a_worked_case():
    # UE 2's strongest AP hears 9 on pilot 0 and 2 on pilot 1. Then UE 3's hears 0.1 and 3.2.
    assert dcc_pilots(GAINS[None], 2).tolist() == [[0, 1, 1, 0]]


def test_greedy_pilots_on_a_worked_case():
    # UE 3 is the weakest by far. It leaves a load of 19.1 for one of 10.2, and is then still the worst off.
    scenario = Scenario(num_aps=3, num_dl=4, num_ul=0, num_pilots=2)
    assert greedy_pilots(scenario, GAINS * 1e-11, np.array([0, 1, 0, 0])).tolist() == [0, 1, 0, 1]


@pytest.mark.parametrize(
    ("rule", "modes", "expected"),
    [
        ("dcc", [3, 3, 3], [[1, 1, 0], [0, 1, 0], [1, 0, 1], [0, 0, 1]]),
        ("largest", [3, 3, 3], [[1, 1, 0], [1, 1, 0], [1, 1, 1], [1, 1, 1]]),
        ("largest", [2, 1, 1], [[0, 1, 1], [0, 1, 0], [0, 1, 1], [0, 1, 1]]),
    ],
)
def test_clusters_on_a_worked_case(rule, modes, expected):
    assert clustered_links(rule, GAINS, np.array([0, 1, 1, 0]), np.array(modes)).tolist() == expected


@pytest.mark.parametrize("duplex", ["full", "half"])
@pytest.mark.parametrize(
    ("task", "name"), [("pilot", "dcc"), ("pilot", "greedy"), ("link", "dcc"), ("link", "largest")]
)
def test_a_batch_a_single_one_and_a_rule_choose_alike(task, name, duplex):
    settings = {"duplex": duplex, "mode_rule": "strongest", "power_rule": "wmmse"}
    first = play(
        make(task, **settings), make_policy(name, make(task, **settings)) if task == "pilot" else name, 4
    )
    in_batch = play(envs := make_batch(3, task, **settings), make_policy(name, envs), 3)[0][1][1]
    as_rule = play(make(**settings, **{f"{task}_rule": name}), "wmmse", 4)[0][1]
    assert first[0][1] == pytest.approx(in_batch) == pytest.approx(as_rule)
    if task == "pilot":
        env = make("pilot-sequential", **settings)
        assert play(env, make_policy(name, env), 4)[-1][1] == pytest.approx(as_rule)


@pytest.mark.parametrize("settings", [{}, {"num_aps": 2, "radius_m": 900}, {"mode_rule": "random"}])
def test_wmmse_never_lowers_the_sum_and_keeps_every_budget(settings):
    problems = blocks(**settings)
    for problem in map(problems.at, range(5)):
        sums = []
        for rounds in range(25):
            improve(
                problem.snr,
                problem.inr,
                problem.ap_share,
                np.ones(6),
                level := problem.in_proportion(1.0),
                rounds,
            )
            assert (problem.limit_rows() @ level).max() <= 1 + 1e-9
            sums.append(problem.rates(level).sum())
        assert np.diff(sums).min() > -1e-7
        assert sums[-1] > sums[0]


def test_a_round_of_wmmse_is_the_least_mean_square_error_within_the_budgets():
    problem = blocks(radius_m=1500).at(0)
    level = problem.in_proportion(1.0)
    signal, disturbance = problem.snr * level, problem.disturbance(level)
    receiver, weight = np.sqrt(signal) / (signal + disturbance), 1 + signal / disturbance

    def error(root):
        return weight @ (
            (1 - receiver * np.sqrt(problem.snr) * root) ** 2 + receiver**2 * problem.disturbance(root**2)
        )

    budgets = {"type": "ineq", "fun": lambda root: 1 - problem.limit_rows() @ root**2}
    best = minimize(error, np.sqrt(level) / 2, method="SLSQP", constraints=budgets, tol=1e-12).x ** 2
    improve(problem.snr, problem.inr, problem.ap_share, np.ones(6), level, 1)
    assert problem.ap_use(level).max() == pytest.approx(1)
    np.testing.assert_allclose(level, best, atol=1e-4)


def test_wmmse_is_near_newton_where_floors_cost_nothing():
    envs = gym.make_vec("FDCellFree-v0", 24, qos_penalty=0, episode_blocks=1)
    assert mean_reward(envs, "wmmse") > 0.98 * mean_reward(envs, "newton")


@pytest.mark.parametrize("settings", [{"min_rate": 2}, {"objective": "min"}, {"watt_price": 0.3}])
def test_sampleds_gradient_is_that_of_its_reward(settings):
    problems, at = blocks(**settings), np.log([0.9, 0.8, 0.7, 0.2, 0.5, 0.1])
    numerical = approx_fprime(at, lambda x: smooth_reward(problems, np.ones(6), x)[0], 1e-7)
    np.testing.assert_allclose(smooth_reward(problems, np.ones(6), at)[1], numerical, atol=1e-4)


def test_sampled_finds_the_best_of_a_grid():
    problems = blocks(20, num_dl=2, num_ul=1, qos_penalty=0)

    def earned(level):
        return problems.rates(problems.within_limits(np.tile(level, (20, 1)))).sum(-1).mean()

    best = max(map(earned, itertools.product(np.logspace(-3, 0, 10), repeat=3)))
    assert earned(best_levels(problems, np.ones(3))) > best - 0.02


def test_a_users_older_run_keeps_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(FIXTURES / "format-1/mlp-run", "wmmse")
    assert play(make(), "wmmse")[0][1] == play(make(), FIXTURES / "format-1/mlp-run")[0][1]
