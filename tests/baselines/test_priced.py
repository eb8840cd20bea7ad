"""`priced` and `foresight`, against the environment's own rewards and gains, and against brute force."""

import copy
import itertools

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fdcf_gym
from fdcf_gym.baselines.clusters import planner
from fdcf_gym.baselines.clusters.forecasts import Forecast, expected_gains, last_gains, true_gains
from fdcf_gym.baselines.clusters.search import predicted

SMALL = {"num_aps": 16, "num_dl": 3, "num_ul": 3, "radius_m": 500, "episode_blocks": 12}
# The step is so short that nobody gets far.
OLD_ESTIMATES = {"speed_mps": 20, "csi_delay_s": 1e-3, "step_s": 1e-6, "handover_s": 0, "handover_ap_s": 0}


def make(**keywords):
    return gym.make("FDCellFreeCluster-v0", **SMALL | keywords).unwrapped


def gains(known):
    return np.concatenate([known["beta_dl"], known["beta_ul"]])


def action(clusters):
    return np.where(clusters, 1.0, -1.0).ravel()


def played(env, name, drops):
    policy, infos = fdcf_gym.make_policy(name, env), []
    for seed in range(drops):
        observation, is_over = env.reset(seed=seed)[0], False
        while not is_over:
            observation, _, terminated, truncated, info = env.step(policy.predict(observation)[0])
            is_over = terminated or truncated
            infos.append(info)
    return infos


def mean_reward(env, name, drops=4):
    return np.mean([info["reward"] for info in played(env, name, drops)])


@pytest.mark.parametrize("power_rule", planner.CLAIMS)
@pytest.mark.parametrize(("duplex", "pilots"), [("full", 3), ("half", 6)])
@pytest.mark.parametrize("radio", [{}, {"adc_bits": 1}, OLD_ESTIMATES])
def test_its_rates_are_the_environments_where_no_pilot_is_shared(power_rule, duplex, pilots, radio):
    radio = {"speed_mps": 0} | radio
    env = make(episode_blocks=1, power_rule=power_rule, duplex=duplex, num_pilots=pilots, **radio)
    env.reset(seed=1)
    known, scenario = env.knowledge(), env.scenario
    clusters = known["clusters"] | (np.random.default_rng(0).random((6, 16)) < 0.1)
    info = env.step(action(clusters))[-1]
    links = planner._links(scenario, known, last_gains(scenario, known, 1), power_rule)
    rate = scenario.time_share * np.log2(1 + predicted(links, info["clusters"])[0][0])
    np.testing.assert_allclose(rate, info["rate"], rtol=0.02)


def test_it_closes_most_of_the_gap_from_strongest_to_brute_force():
    """Not all of it: turns can end where only two UEs that change together would gain."""
    env = make(num_aps=4, num_dl=2, num_ul=0, radius_m=250, max_aps_per_ue=2, speed_mps=0, episode_blocks=1)
    options = [row for row in itertools.product([False, True], repeat=4) if 1 <= sum(row) <= 2]

    def reward(seed, rows):
        env.reset(seed=seed)
        return env.step(action(np.array(rows)))[1]

    pairs = list(itertools.product(options, repeat=2))
    best = np.mean([max(reward(seed, rows) for rows in pairs) for seed in range(12)])
    shortfall = best - mean_reward(env, "priced", 12)
    assert -1e-6 <= shortfall < 0.25 * (best - mean_reward(env, "strongest", 12))


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"objective": "min"},
        {"objective": "fair"},
        {"watt_price": 0.5},
        {"power_rule": "reliance"},
        {"handover_s": 0, "handover_ap_s": 0},
        {"num_dl": 0},
        {"num_ul": 0},
        {"beamforming": "local-mmse", "bound_blocks": 30, "angular_spread_deg": 15},
    ],
    ids=str,
)
def test_it_beats_the_fields_rules_and_foresight_beats_it(keywords):
    env = make(**keywords)
    rewards = [mean_reward(env, name) for name in ("hysteresis", "threshold", "priced", "foresight")]
    assert max(rewards[:2]) < rewards[2] < rewards[3]


def test_a_price_makes_it_consume_less():
    free, dear = (played(make(watt_price=price), "priced", 2) for price in (0, 2))
    assert sum(info["ap_power_w"].sum() for info in dear) < 0.8 * sum(
        info["ap_power_w"].sum() for info in free
    )


@pytest.mark.parametrize(("factors", "hands_over"), [([3, 0.1, 0.1, 0.1], False), ([3, 3, 3, 3], True)])
def test_it_hands_over_only_for_a_gain_that_lasts(factors, hands_over):
    env = make(num_aps=2, num_dl=0, num_ul=1, max_aps_per_ue=1, handover_s=0.6, qos_penalty=0)
    env.reset(seed=0)
    known = env.knowledge() | {"clusters": np.array([[True, False]])}
    beta = env.scenario.noise_w / env.scenario.ul_budget_w * np.array([[[1.0, factor]] for factor in factors])
    forecast = Forecast(beta, np.zeros((4, 0, 1)))
    clusters = planner.plan(env.scenario, known, forecast, "fractional", planner.Constants())
    assert clusters.tolist() == [[not hands_over, hands_over]]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.integers(0, 99),
    st.sampled_from([1, 2, 4, 16]),
    st.sampled_from([None, 1, 2]),
    st.sampled_from(["fractional", "equal", "reliance"]),
    st.sampled_from(["sum", "min", "fair"]),
)
def test_a_plan_keeps_to_the_modes_the_caps_and_links_with_gain(seed, per_ue, per_ap, power_rule, objective):
    env = make(max_aps_per_ue=per_ue, max_ues_per_ap=per_ap, mode_rule="random", objective=objective)
    env.reset(seed=seed)
    known, rng = env.knowledge(), np.random.default_rng(seed)
    forecast = last_gains(env.scenario, known, 3)
    forecast.beta[:] *= rng.random((6, 16)) < 0.3
    forecast.beta[:, rng.integers(6)] = 0
    constants = planner.Constants(*rng.uniform(0.5, 1, (5, 6)))
    with np.errstate(divide="raise", invalid="raise"):
        clusters = planner.plan(env.scenario, known, forecast, power_rule, constants)
    assert not clusters[forecast.beta[0] == 0].any()
    np.testing.assert_array_equal(env.step(action(clusters))[-1]["clusters"], clusters)


def coming_gains(env, steps):
    env, coming = copy.deepcopy(env), []
    for _ in range(steps):
        env.step(action(env.knowledge()["clusters"]))
        coming.append(gains(env.knowledge()))
    return np.array(coming)


def test_the_true_gains_are_those_that_come():
    env = make()
    env.reset(seed=0)
    env.step(env.action_space.sample())
    network = env.runner.network
    forecast = true_gains(env.scenario, network.drops[0], network.block, 3)
    np.testing.assert_allclose(forecast.beta, coming_gains(env, 3), rtol=1e-6)


@pytest.mark.parametrize("keywords", [{"shadowing_db": 0}, {"shadowing_distance_m": 1e9, "speed_mps": 0.001}])
def test_the_expected_gains_come_true_without_new_shadowing(keywords):
    env = make(**{"speed_mps": 100} | keywords)
    env.reset(seed=0)
    forecast = expected_gains(env.scenario, env.knowledge(), 4)
    np.testing.assert_allclose(forecast.beta, coming_gains(env, 4), rtol=1e-4)


@pytest.mark.parametrize("name", ["priced", "foresight"])
def test_a_batch_gets_the_clusters_of_single_networks(name):
    batch, env = gym.make_vec("FDCellFreeCluster-v0", 2, **SMALL), make()
    actions = fdcf_gym.make_policy(name, batch).predict(batch.reset(seed=[3, 4])[0])[0]
    np.testing.assert_array_equal(
        actions[1], fdcf_gym.make_policy(name, env).predict(env.reset(seed=4)[0])[0]
    )


@pytest.mark.parametrize("speed_mps", [0, 10])
def test_it_is_a_better_cluster_rule_than_strongest(speed_mps):
    keywords = (
        SMALL | {"speed_mps": speed_mps, "step_s": 1, "episode_blocks": 3}
        if speed_mps
        else SMALL | {"episode_blocks": 1}
    )
    priced, strongest = (
        mean_reward(gym.make("FDCellFreeLinkPower-v0", cluster_rule=rule, **keywords), "fractional")
        for rule in ("priced", "strongest")
    )
    assert priced > strongest


def test_what_cannot_be_a_cluster_rule_is_refused():
    with pytest.raises(ValueError, match="cluster_rule 'foresight'"):
        gym.make("FDCellFreeLinkPower-v0", cluster_rule="foresight")
    with pytest.raises(ValueError, match="local beams"):
        gym.make("FDCellFree-v0", cluster_rule="priced")
