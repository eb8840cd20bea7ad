"""The baselines and the shipped agents of the task `link-power`."""

import itertools

import cvxpy
import numpy as np
import pytest
import torch
from helpers import SMALL_FLAGS, make, make_batch, play
from scipy.optimize import approx_fprime

import fdcf_gym
from fdcf_gym.agents.networks.link_power import forward
from fdcf_gym.baselines.link_powers.lbfgs import _Climb

DOWNLINK = {"num_ul": 0, "duplex": "simplex", "objective": "min"}
AIMS = [{}, {"objective": "min"}, {"objective": "fair"}, {"watt_price": 0.5, "link_rule": "dcc"}]


def problem_of(seed=0, **settings):
    (env := make("link-power", **settings)).reset(seed=seed)
    return env.unwrapped.problem()


def test_the_simple_rules_share_each_budget_as_they_say():
    env = make("link-power", mode_rule="strongest", link_rule="dcc")
    for name in ("equal", "proportional", "fractional"):
        info, block = play(env, name, 1)[0][4], env.unwrapped.snapshot()
        beta, on = block["beta_dl"], block["association"] & (block["modes"] % 2 == 1)
        claims = on * {"equal": 1, "proportional": beta - block["err_dl"], "fractional": np.sqrt(beta)}[name]
        budget_w = env.unwrapped.scenario.ap_budget_w
        expected = claims / np.maximum(claims.sum(0), 1e-300)
        np.testing.assert_allclose(info["link_power_w"] / budget_w, expected, atol=2e-5)


@pytest.mark.parametrize("aim", AIMS)
def test_the_gradient_of_lbfgs_matches_finite_differences(aim):
    climb = _Climb(problem_of(**aim))
    point = np.random.default_rng(0).uniform(0.1, 0.9, 27) * (climb.bounds.ub > 0)
    numeric = approx_fprime(point, lambda at: climb.loss(at, 0.1, 10)[0], 1e-7)
    free = climb.bounds.ub > 0
    np.testing.assert_allclose(climb.loss(point, 0.1, 10)[1][free], numeric[free], atol=1e-3)


@pytest.mark.parametrize("aim", AIMS[:3])
def test_lbfgs_finds_what_a_grid_does(aim):
    problem = problem_of(num_aps=2, num_dl=2, num_ul=1, **aim)
    grid = np.array(list(itertools.product([0, *np.geomspace(1e-3, 1, 7)], repeat=5)))
    assert problem.reward(fdcf_gym.solve(problem, "lbfgs")) > problem.reward(grid).max() - 0.02


@pytest.mark.parametrize("fading", [{}, {"angular_spread_deg": 20, "beamforming": "local-mmse"}])
def test_the_cone_programs_and_lbfgs_reach_the_same_least_rate(fading, monkeypatch):
    problem = problem_of(**DOWNLINK, **fading)
    climbed = problem.reward(fdcf_gym.solve(problem, "lbfgs"))
    monkeypatch.setattr(
        "fdcf_gym.baselines.link_powers.lbfgs.Lbfgs.steps", 1
    )  # so that the cones do the work
    assert climbed * 0.998 < problem.reward(fdcf_gym.solve(problem, "max-min")) < climbed * 1.02


def test_max_min_says_when_it_cannot_be_exact(monkeypatch):
    with pytest.raises(ValueError, match="one direction"):
        fdcf_gym.make_policy("max-min", make("link-power"))

    def fail(*_):
        raise cvxpy.SolverError("broken")

    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    with pytest.warns(UserWarning, match="solver failed"):
        fdcf_gym.solve(problem_of(**DOWNLINK), "max-min")


@pytest.mark.parametrize("objective", ["sum", "min"])
def test_the_shipped_agents_come_near_lbfgs_and_act_alike_in_torch(objective):
    env = make_batch(4, "link-power", num_aps=20, objective=objective)
    rewards = {name: play(env, name)[0][1] for name in ("reliance", "lbfgs", "pretrained")}
    assert rewards["pretrained"].mean() > max(rewards["reliance"].mean(), 0.9 * rewards["lbfgs"].mean())
    env.reset(seed=0)
    problem = env.unwrapped.problem().to_torch()
    layers = [
        lambda inputs, each=each: inputs @ torch.tensor(each.weight).double() + torch.tensor(each.bias)
        for each in fdcf_gym.make_policy("pretrained", env).players[0].net
    ]
    in_torch = problem.reward(problem.playable(problem.join(*forward(layers, problem))))
    np.testing.assert_allclose(in_torch, rewards["pretrained"], rtol=1e-3)


@pytest.mark.slow
def test_training_resumes_and_its_run_plays(fdcf, tmp_path, monkeypatch):
    command = f"train --task link-power {SMALL_FLAGS} --steps 96 --out run"
    monkeypatch.setattr("fdcf_gym.training.progress._CHECKPOINT_EVERY_S", 0)
    with monkeypatch.context() as patch:
        patch.setattr(
            "fdcf_gym.training.progress.Progress.finish", lambda self: exec("raise KeyboardInterrupt")
        )
        fdcf(command, status=130)
    fdcf(command, "--resume")
    assert play(make("link-power"), tmp_path / "run")[0][1] > play(make("link-power"), "proportional")[0][1]
    assert "--algo gradient" in fdcf(command, "--algo", "ppo", status=2)[1]


@pytest.mark.parametrize("beamforming", ["local-mr", "local-mmse"])
def test_uplink_max_min_beats_a_grid_and_the_power_tasks_fixed_weights(beamforming):
    uplink = {"num_dl": 0, "duplex": "simplex", "objective": "min", "beamforming": beamforming}
    problem, least = problem_of(**uplink), play(make("link-power", **uplink), "max-min")[0][1]
    grid = np.array(list(itertools.product(np.geomspace(1e-3, 1, 30), repeat=3)))
    assert 0.999 * problem.reward(grid).max() < least < 1.1 * problem.reward(grid).max()
    assert least > play(make(bound="hardening", **uplink), "max-min")[0][1]


@pytest.mark.parametrize("name", ["equal", "fractional", "reliance", "lbfgs", "pretrained"])
def test_each_policy_plays_a_network_with_no_dl_ue(name):
    env = make("link-power", num_dl=0, duplex="simplex", render_mode="rgb_array")
    problem = problem_of(num_dl=0, duplex="simplex")
    assert play(env, name)[0][1] >= problem.reward(np.ones(3)) - 0.05
    assert env.render().std() > 0


def test_the_second_derivatives_follow_the_decoding_weights():
    problem = problem_of().to_torch()
    level = torch.tensor(np.random.default_rng(0).uniform(0.05, 0.3, 21), requires_grad=True)
    assert torch.autograd.gradgradcheck(lambda level: problem.rates(level).sum(), level)


def test_the_gradient_is_finite_where_no_ap_hears_a_ue():
    gains = {name: 1e-10 * (1 + np.eye(3, 6)) for name in ("beta_dl", "beta_ul")}
    gains["beta_ul"][0] = 0
    problem = problem_of(gains=gains, duplex="half").to_torch()
    problem.rates(level := torch.full((21,), 0.2, dtype=float, requires_grad=True)).sum().backward()
    assert level.grad.isfinite().all() and level.grad.any()
