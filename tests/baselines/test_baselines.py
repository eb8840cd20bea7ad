"""The classical policies against worked examples, brute force and second solvers."""

import itertools

import cvxpy
import gymnasium as gym
import numpy as np
import pytest
from helpers import SMALL, TASKS, make, make_batch, mean_reward, play
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog
from stable_baselines3.common.evaluation import evaluate_policy

from fdcf_gym import heap_pilots, make_policy
from fdcf_gym.agents import FDCellFreeVecEnv
from fdcf_gym.baselines.powers.inner_approximation import InnerApproximation
from fdcf_gym.baselines.powers.interior_point import _weighted_gram
from fdcf_gym.policies.catalogue import baselines_for


def first_problem(seed, **settings):
    env = make(**settings)
    return env.unwrapped.decode(env.reset(seed=seed)[0])


def first_step(policy, seed, task="power", **settings):
    return play(make(task, episode_blocks=1, **settings), policy, seed)[-1]


def test_heap_worked_example():
    # Loads start at 5, 1, 3. Then 9 → pilot 1 (10), 4 → pilot 2 (7), 2.5 → pilot 0 (7.5), 2 → pilot 2.
    assert heap_pilots([5, 1, 3, 2, 9, 2.5, 4], 3).tolist() == [0, 1, 2, 2, 1, 0, 2]
    assert heap_pilots([3, 1], 5).tolist() == [0, 1]


@given(st.lists(st.integers(0, 50), max_size=20), st.integers(1, 6))
def test_heap_equals_a_plain_greedy_search(weights, num_pilots):
    expected, loads = list(range(len(weights))), weights[:num_pilots]
    for ue in sorted(range(num_pilots, len(weights)), key=lambda ue: -weights[ue]):
        expected[ue] = loads.index(min(loads))
        loads[expected[ue]] += weights[ue]
    assert heap_pilots(weights, num_pilots).tolist() == expected


@pytest.mark.parametrize("duplex", ["full", "half"])
def test_heap_policy_weighs_by_antennas_and_runs_per_phase(duplex):
    antennas = [1, 9, 1, 1, 5, 1]
    env = make("pilot", duplex=duplex, antennas_per_ap=antennas, num_dl=6, num_ul=5)
    pilots, block = play(env, "heap")[0][4]["pilots"], env.unwrapped.snapshot()
    weights = [block["beta_dl"] @ antennas, block["beta_ul"] @ antennas]
    phases = weights if duplex == "full" else [np.concatenate(weights)]
    np.testing.assert_array_equal(pilots, np.concatenate([heap_pilots(phase, 2) for phase in phases]))


@pytest.mark.parametrize("seed", range(4))
def test_overlap_equals_its_definition(seed):
    env = make("pilot", num_dl=7, num_ul=0, num_pilots=3)
    pilots, block = play(env, "overlap", seed)[0][4]["pilots"], env.unwrapped.snapshot()
    beta, noise_w, ul_w = block["beta_dl"], block["noise_w"], 10**-0.7

    def cost(ues):
        error = beta[ues] * (1 - 3 * ul_w * beta[ues] / (3 * ul_w * beta[ues].sum(0) + noise_w))
        return np.sum(np.log(noise_w + ul_w * error.mean(1)) - np.log((beta[ues] - error).sum(1)))

    groups = [[], [], []]
    for ue in np.argsort(-beta.sum(1)):
        min(groups, key=lambda group: cost([*group, ue]) - cost(group)).append(ue)
    assert [set(np.flatnonzero(pilots == pilot)) for pilot in range(3)] == list(map(set, groups))


@pytest.mark.parametrize("name", ["heap", "overlap"])
def test_sequential_play_equals_the_whole_assignment(name):
    whole, in_turns = (first_step(name, 1, task, num_dl=6)[4] for task in ("pilot", "pilot-sequential"))
    np.testing.assert_array_equal(whole["pilots"], in_turns["pilots"])


def grid_rates(problem):
    axis = np.concatenate([np.geomspace(1e-6, 0.1, 40), np.linspace(0.11, 1, 25)])
    return problem.rates(
        problem.from_action(problem.to_action(np.array(list(itertools.product(axis, repeat=3)))))
    )


@pytest.mark.parametrize("seed", range(6))
def test_optimizers_match_a_grid_search(seed):
    tiny = {"num_dl": 2, "num_ul": 1}
    rate = grid_rates(first_problem(seed, **tiny))
    best_feasible = rate[rate.min(1) >= 0.5].sum(1).max()
    assert first_step("zf-ia", seed, **tiny)[4]["rate"].sum() == pytest.approx(best_feasible, rel=0.01)
    best = 0.98 * (rate - 10 * np.maximum(0.5 - rate, 0)).sum(1).max()
    assert first_step("newton", seed, **tiny)[1] == pytest.approx(best, rel=0.01)


def floors_can_be_met(problem, sinr):
    """By a linear program, in units of the level that each UE would need alone."""
    alone = sinr / problem.snr
    floors, limits = problem.inr * alone - np.eye(alone.size), problem.limit_rows() * alone
    bounds = np.concatenate([-np.ones(len(floors)), np.ones(len(limits))])
    return linprog(np.zeros(alone.size), np.vstack([floors, limits]), bounds).status == 0


def test_zf_ia_never_falls_and_meets_the_floors_whenever_they_can_be_met():
    problems = [first_problem(seed, min_rate=1.5) for seed in range(14)]
    solver, feasible = InnerApproximation(problems[0].scenario), []
    for problem in problems:
        solution = solver.solve(problem)
        assert (np.diff(solution.objective) >= 0).all()
        assert solution.objective[-1] > solution.objective[0]
        assert solution.feasible == floors_can_be_met(problem, 2**1.5 - 1)
        assert not solution.feasible or problem.rates(solution.level).min() >= 1.499
        feasible.append(solution.feasible)
    assert 0 < np.mean(feasible) < 1


@pytest.mark.parametrize("broken", [("CLARABEL",), ("CLARABEL", "SCS")])
def test_zf_ia_survives_solver_failures(monkeypatch, broken):
    sound, solve = first_step("zf-ia", 0), cvxpy.Problem.solve

    def stalling(problem, solver, **options):
        if solver in broken:
            raise cvxpy.SolverError("stalled")
        return solve(problem, solver=solver, **options)

    monkeypatch.setattr(cvxpy.Problem, "solve", stalling)
    _, reward, _, _, info = first_step("zf-ia", 0)
    assert info["outage"] == sound[4]["outage"] == 0
    assert "SCS" in broken or reward == pytest.approx(sound[1], rel=0.01)


def test_zf_ia_solves_on_the_masked_beams():
    env = make("association", radius_m=500, episode_blocks=1)
    policy, kept = make_policy("zf-ia", env), []
    for seed in range(5):
        assert play(env, policy, seed)[0][4]["outage"] == 0 or policy.infeasible.all()
        kept.append(env.unwrapped.snapshot()["association"].mean())
    assert np.mean(kept) < 0.9


def test_the_non_robust_design_differs_only_where_there_are_errors():
    def outage_and_reward(name, csi):
        envs = make_batch(6, csi=csi, min_rate=1, episode_blocks=1)
        (step,) = play(envs, name)
        return step[4]["outage"].mean(), step[1].mean()

    assert outage_and_reward("zf-ia-nonrobust", "perfect") == pytest.approx(
        outage_and_reward("zf-ia", "perfect"), 1e-3
    )
    assert outage_and_reward("zf-ia-nonrobust", "estimated")[0] > outage_and_reward("zf-ia", "estimated")[0]


@pytest.mark.parametrize("settings", [{}, {"duplex": "half"}, {"beamforming": "mr"}, {"num_ul": 0}])
@pytest.mark.parametrize("seed", range(3))
def test_max_min_matches_a_bisection(seed, settings):
    problem, low, high = first_problem(seed, **settings), 1e-4, 1e6
    for _ in range(26):
        middle = np.sqrt(low * high)
        low, high = (middle, high) if floors_can_be_met(problem, middle) else (low, middle)
    expected = np.log2(1 + low) / (2 if settings.get("duplex") else 1)
    assert first_step("max-min", seed, **settings)[4]["rate"].min() == pytest.approx(expected, abs=1e-3)
    assert first_step("newton", seed, objective="min", **settings)[4]["rate"].min() == pytest.approx(
        expected, abs=1e-3
    )


def test_newton_maximises_the_weighted_sum_under_fairness():
    env = make(objective="fair", num_dl=2, num_ul=1)
    first, second, _ = play(env, "newton")
    weights = 1 / (0.01 + first[4]["se"])
    best = (grid_rates(env.unwrapped.decode(first[0])) @ weights).max()
    assert second[4]["rate"] @ weights == pytest.approx(best, rel=0.01)


@pytest.mark.parametrize("name", ["equal", "fractional"])
def test_rules_of_thumb_keep_their_proportions_and_reach_a_limit(name):
    env = make(episode_blocks=1)
    info, block = play(env, name)[0][4], env.unwrapped.snapshot()
    for power_w, beta in ((info["power_w"][:3], block["beta_dl"]), (info["power_w"][3:], block["beta_ul"])):
        scaled = power_w * (np.sqrt(beta.sum(1)) if name == "fractional" else 1)
        np.testing.assert_allclose(scaled, scaled[0], rtol=1e-4)
    assert (info["ap_power_w"].max(), info["power_w"][3:].max()) == pytest.approx(
        (10**1.3 / 6, 10**-0.7), 1e-5
    )


@pytest.mark.parametrize(
    ("task", "name"), [(task, name) for task in TASKS for name in [*baselines_for(task), "pretrained"]]
)
def test_every_policy_works_with_evaluate_policy(task, name):
    settings = SMALL | {"episode_blocks": 1}
    envs = FDCellFreeVecEnv(2, task, **settings)
    envs.seed(3)
    rewards, _ = evaluate_policy(make_policy(name, envs, seed=3), envs, 2, return_episode_rewards=True)
    alone = first_step(name, 3, task)[1]
    assert np.isfinite(rewards).all() if name == "random" else rewards[0] == pytest.approx(alone, rel=1e-3)


def test_rules_act_as_their_policies_do():
    by_rules = first_step("newton", 0, pilot_rule="overlap")[1]
    assert first_step("overlap", 0, "pilot", power_rule="newton")[1] == pytest.approx(by_rules)
    paired = play(make("joint"), "overlap+newton")[1][1]
    assert paired == pytest.approx(play(make(pilot_rule="overlap"), "newton")[1][1], rel=1e-4)


@pytest.mark.parametrize(
    ("policy", "settings", "expected"),
    [
        ("equal", {}, 84.4),
        ("newton", {}, 94.5),
        ("newton", {"pilot_rule": "random"}, 90.6),
        ("newton", {"beamforming": "mmse"}, 143.8),
        ("equal", {"num_dl": 20, "num_ul": 20}, 100.5),
        ("newton", {"num_dl": 20, "num_ul": 20, "pilot_rule": "overlap"}, 135.9),
    ],
)
def test_means_match_an_independent_implementation(policy, settings, expected):
    """Its figures and ours each have a standard error of 0.7 at K = L = 10, and about 1 at 20."""
    envs = gym.make_vec("FDCellFree-v0", 500, episode_blocks=1, **settings)
    assert mean_reward(envs, policy) == pytest.approx(expected, abs=4 if "num_dl" in settings else 3)


@pytest.mark.parametrize("size", [6, 40, 130])
def test_newtons_gram_matrix_at_each_precision(size):
    rng = np.random.default_rng(size)
    rows = 10 ** rng.uniform(-25, 0, (size - 1, 90))
    weights = rng.choice([-1e4, -1, 0, 1, 30, 1e8], 90) * rng.choice([1, 0.5], 90)
    out = np.full((size, size), np.nan)
    _weighted_gram(rows, weights, np.empty_like(rows), out)
    # Only the soft terms may lose digits, so a stiff one hides no error in them.
    soft = (rows * np.clip(weights, 0, 30)) @ rows.T
    bound = 1e-6 * soft + 1e-13 * (rows * abs(weights)) @ rows.T + 1e-16
    assert not np.tril(~(abs(out[:-1, :-1] - (rows * weights) @ rows.T) <= bound)).any()
