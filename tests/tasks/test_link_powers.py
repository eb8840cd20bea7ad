"""The task `link-power`, against the textbook's code, a symbol-level simulation and finite differences."""

import pickle

import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env
from helpers import SMALL, make, make_batch
from hypothesis import given
from hypothesis import strategies as st
from simulation import beams_of_blocks, measured_rates, simulated_blocks
from textbook import BETA, BOOK, make_book

from fdcf_gym.agents import FDCellFreeVecEnv

CASES = [
    {},
    {"objective": "min", "beamforming": "local-mmse", "angular_spread_deg": 15, "bound_blocks": 20},
    {"objective": "fair", "duplex": "half", "csi": "perfect"},
    {"watt_price": 0.5, "mode_rule": "random", "link_rule": "dcc"},
    {"num_ul": 0, "duplex": "simplex", "num_pilots": 1},
]


@pytest.mark.parametrize("row", BOOK["downlink_hardening_fractional"])
def test_the_downlink_has_the_textbooks_se(row):
    env = make_book(
        "dl",
        task="link-power",
        beamforming=row.split()[0],
        bound_blocks=6000,
        cluster_rule="dcc" if "dcc" in row else "all",
    )
    env.reset(seed=0)
    claims = np.sqrt(BETA) * (np.array(BOOK["dcc_links"]) if "dcc" in row else 1)
    se = env.step(env.unwrapped.problem().to_action((claims / claims.sum(0)).ravel()))[4]["se"]
    np.testing.assert_allclose(
        se, BOOK["downlink_hardening_fractional"][row], atol=0.2 if "mmse" in row else 1e-3
    )


@pytest.mark.parametrize("beamforming", ["local-mr", "local-mmse"])
@pytest.mark.parametrize("fading", [{}, {"angular_spread_deg": 20}])
def test_full_duplex_rates_match_a_symbol_level_simulation(beamforming, fading):
    network = {
        "num_aps": 4,
        "radius_m": 500,
        "shadowing_db": 2,
        "ap_cancellation_db": 5,
        "bound_blocks": 3000,
    }
    env, rng = make("link-power", beamforming=beamforming, **network, **fading), np.random.default_rng(0)
    env.reset(seed=3)
    scenario, known = env.unwrapped.scenario, env.unwrapped.knowledge()
    info, blocks = env.step(rng.uniform(0.3, 1, 15))[4], simulated_blocks(scenario, known, 30_000, rng)
    beams = beams_of_blocks(scenario, known, blocks, info["link_power_w"], info["power_w"][3:])
    rate, ap_power_w = measured_rates(scenario, known, blocks[0], beams, info["power_w"], rng)
    np.testing.assert_allclose(info["rate"], rate, atol=0.06)
    np.testing.assert_allclose(info["ap_power_w"], ap_power_w, rtol=0.06)


@given(st.sampled_from(CASES), st.integers(0, 10**6))
def test_a_step_keeps_the_budgets_and_earns_the_problems_reward(settings, seed):
    env, batch = make("link-power", engine="reference", **settings), make_batch(2, "link-power", **settings)
    env.reset(seed=seed + 1), batch.reset(seed=seed)
    action, problem = (
        np.random.default_rng(seed).uniform(-1.3, 1.5, env.action_space.shape),
        env.unwrapped.problem(),
    )
    _, reward, terminated, _, info = env.step(action)
    assert terminated and (info["link_power_w"].sum(0) <= problem.scenario.ap_budget_w * (1 + 1e-12)).all()
    assert not info["link_power_w"].ravel()[action[:18] <= -1].any()
    for each in (problem, problem.to_torch(), batch.unwrapped.problem()[1]):
        assert float(each.reward(each.from_action(action))) == pytest.approx(reward, abs=1e-6)
    level = problem.from_action(action)
    np.testing.assert_allclose(problem.from_action(problem.to_action(level)), level, atol=2e-5)
    assert pickle.loads(pickle.dumps(batch)).step(np.array([action] * 2))[1][1] == pytest.approx(reward)


@pytest.mark.parametrize("settings", CASES)
def test_gradients_in_torch_and_slopes_in_numpy_match_finite_differences(settings):
    (envs := make_batch(2, "link-power", **settings)).reset(seed=0)
    problem, rng = envs.unwrapped.problem(), np.random.default_rng(0)
    level = problem.from_action(rng.uniform(0, 0.7, envs.action_space.shape))
    tensors, action = problem.to_torch(), torch.tensor(problem.to_action(level), dtype=torch.float64)
    action = action.clip(-0.9, 0.9).requires_grad_()
    assert torch.autograd.gradcheck(
        lambda given: tensors.reward(tensors.from_action(given)), action, atol=1e-4
    )
    tensors.rates(variable := torch.tensor(level, requires_grad=True)).sum().backward()
    (shares, ul_level), per_nat = problem.split(level), problem.scenario.time_share / np.log(2)
    reception = problem.reception(shares, ul_level)
    slope = per_nat * reception.sinr / (1 + reception.sinr)
    slopes, (of_shares, of_ul) = problem.slopes(reception, slope), problem.split(variable.grad.numpy())
    by_amplitude = (slopes.link_benefit - slopes.link_leak) * problem.links - 2 * np.sqrt(
        shares
    ) * slopes.link_harm
    np.testing.assert_allclose(by_amplitude, 2 * np.sqrt(shares) * of_shares, atol=1e-8)
    np.testing.assert_allclose(slope[:, 3:] / ul_level - slopes.ul_harm, of_ul, atol=1e-8)


def test_it_passes_the_checker_and_takes_a_function_in_a_vec_env():
    check_env(make("link-power").unwrapped, skip_render_check=True)
    envs = FDCellFreeVecEnv(2, "link-power", objective=lambda info: -info["link_power_w"].sum(), **SMALL)
    envs.reset()
    rewards = envs.step(np.ones((2, 21)))[1]
    np.testing.assert_allclose(rewards, -(10**1.3), rtol=1e-6)


def test_a_scenarios_central_beams_yield_but_a_keywords_are_refused():
    assert make("link-power", scenario=make().unwrapped.scenario).unwrapped.scenario.beamforming == "local-mr"
    for keywords, cause in (
        ({"beamforming": "zf"}, "local-mr"),
        ({"objective": "deadline"}, "single blocks"),
    ):
        with pytest.raises(ValueError, match=cause):
            make("link-power", **keywords)
