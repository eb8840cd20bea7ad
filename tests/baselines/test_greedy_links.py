"""The link policy `greedy`, against a plain NumPy form of itself and against leaving all links on."""

import numpy as np
import pytest
from helpers import make, make_batch, play

from fdcf_gym import make_policy, power_problem
from fdcf_gym.baselines.links import greedy_kernel as kernel
from fdcf_gym.baselines.links.greedy import TOLERANCES
from fdcf_gym.baselines.powers.interior_point import solve_batch
from fdcf_gym.model.antennas import per_ap
from fdcf_gym.model.beams import make_beams
from fdcf_gym.model.consumption import w_per_carried_se, w_per_radiated_w
from fdcf_gym.model.modes import sends

NETWORK = {"num_aps": 8, "num_dl": 3, "num_ul": 3, "num_pilots": 2, "radius_m": 300, "episode_blocks": 2}
PRICED = {"watt_price": 0.5, "fronthaul_w_per_gbps": 5}
SETTINGS = [
    {},
    PRICED,
    PRICED | {"ap_duplex": "half"},
    {"mode_rule": "random"},
    {"duplex": "half"},
    {"duplex": "simplex", "num_ul": 0},
    {"beamforming": "mr"},
    {"csi": "perfect"},
    {"objective": "fair"},
    {"adc_bits": 2, "ap_cancellation_db": 20, "csi_delay_s": 1e-3, "speed_mps": 20},
    {"antennas_per_ap": (1, 2, 3, 1, 2, 3, 1, 2)},
]


def plain_prices(problem, level, weights, costs, floor_nats, penalty):
    disturbance, use = problem.disturbance(level), problem.ap_use(level)
    sinr, dl = problem.snr * level / disturbance, slice(problem.scenario.num_dl)
    least, most = (
        (weights + penalty * (np.log1p(sinr) - floor_nats < margin)) * sinr / (1 + sinr)
        for margin in (-kernel.AT_FLOOR_NATS, kernel.AT_FLOOR_NATS)
    )
    slope, ap_price = least, kernel.FIRST_AP_PRICE_NATS * (use > kernel.AT_BUDGET)
    for _ in range(kernel.PRICE_STEPS):
        price = slope / disturbance
        cost = costs + price @ problem.inr
        cost[dl] += problem.ap_share @ ap_price
        slope = np.clip(cost * level, least, most)
        ap_price = ap_price * ((slope / np.maximum(cost, 1e-300))[dl] @ problem.ap_share) / use.clip(1e-300)
    return slope, price, ap_price


def plain_greedy(scenario, known, weights):
    """Works out every signal and cost afresh, and takes each power problem from the model."""
    dl, (precoders, combiners) = slice(scenario.num_dl), make_beams(scenario, known)
    paths = np.concatenate([known["h_dl_est"], scenario.full_duplex * combiners @ known["g_ap"]])
    paths[dl.stop :] /= np.sqrt(1 + scenario.distortion)
    before_cancelling = known["beta_ap"] / scenario.ap_leak + 10 ** (scenario.residual_si_db / 10) * np.eye(8)
    converted = per_ap(scenario, np.abs(combiners) ** 2) @ before_cancelling
    unknown = np.concatenate([known["err_dl"], converted * scenario.distortion / (1 + scenario.distortion)])
    load, scale = per_ap(scenario, np.abs(precoders) ** 2), scenario.ap_budget_w / scenario.noise_w
    floor_nats = scenario.min_rate / scenario.time_share * np.log(2)
    penalty = scenario.qos_penalty * (scenario.objective == "sum")
    link_fee = scenario.watt_price * w_per_carried_se(scenario)
    nats_per_w = scenario.watt_price * w_per_radiated_w(scenario) * np.log(2)
    nats_per_w /= scenario.prelog * scenario.time_share

    def worth(k, on):
        heard = scale * np.abs(paths @ (precoders[k] * on[scenario.antenna_ap])) ** 2
        load_price = ap_price + nats_per_w * scenario.ap_budget_w + scale * price @ unknown
        cost = np.delete(price * heard, k).sum() + load_price @ (load[k] * on)
        return np.log(heard[k] / cost) - link_fee * nats[k] / slope[k] * on.sum() if heard[k] else -np.inf

    links, weights, rounds = np.ones(load.shape, bool), weights.copy(), []
    for tolerances in (*TOLERANCES, ()):
        problem, level = power_problem(scenario, known, links), np.empty(scenario.num_ues)
        if scenario.watt_price:
            weights[dl] = 1 - link_fee * (links & sends(known["modes"])).sum(-1)
        costs = nats_per_w * problem.cap_w
        arrays = tuple(each[None].copy() for each in (problem.snr, problem.inr, problem.ap_share))
        floors = (np.full((1, scenario.num_ues), each) for each in (floor_nats, penalty))
        solve_batch(0, 1, arrays, (weights[None], costs[None], *floors), 4, level[None])
        nats = problem.rates(level) * np.log(2) / scenario.time_share
        total = weights @ nats - penalty * np.maximum(floor_nats - nats, 0).sum() - costs @ level
        rounds.append((total, links.copy()))
        slope, price, ap_price = plain_prices(problem, level, weights, costs, floor_nats, penalty)
        for k in range(scenario.num_dl):
            for tolerance in tolerances:
                for m in np.argsort(-load[k], kind="stable")[: np.count_nonzero(load[k])]:
                    flipped = links[k] ^ (np.arange(scenario.num_aps) == m)
                    if worth(k, flipped) > worth(k, links[k]) + kernel.LEAST_GAIN - tolerance:
                        links[k] = flipped
    return max(rounds, key=lambda each: each[0])[1]


def first_rewards(name, **settings):
    return play(make_batch(16, "link", **NETWORK | settings), name)[0][1]


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_it_equals_its_plain_form(settings):
    env = make("link", **NETWORK | settings).unwrapped
    policy = make_policy("greedy", env)
    for seed in range(2):
        # In the second block, the fair objective's weights differ from UE to UE.
        observation = env.step(policy.predict(env.reset(seed=seed)[0])[0])[0]
        weights = policy.spaces.world.rate_weights(env.split(observation[None]))[0]
        expected = plain_greedy(env.scenario, env.knowledge(), weights)
        np.testing.assert_array_equal(policy.predict(observation)[0], expected.ravel())


@pytest.mark.parametrize("settings", [each for each in SETTINGS if "objective" not in each], ids=str)
def test_it_beats_all_links_on_and_loses_on_no_drop(settings):
    gains = first_rewards("greedy", **settings) - first_rewards("all", **settings)
    assert gains.min() > -0.01
    assert gains.mean() > 0


@pytest.mark.parametrize("settings", [{"beamforming": "mmse"}, {"objective": "min"}], ids=str)
def test_it_leaves_links_on_where_its_prices_do_not_apply(settings):
    env = make("link", **NETWORK | settings)
    assert make_policy("greedy", env).predict(env.reset(seed=0)[0])[0].all()


def test_dearer_fronthaul_switches_more_links_off():
    counts = []
    for w_per_gbps in (0, 10, 1000):
        envs = make_batch(8, "link", **NETWORK, watt_price=0.5, fronthaul_w_per_gbps=w_per_gbps)
        counts.append(make_policy("greedy", envs).predict(envs.reset(seed=0)[0])[0].sum())
    assert counts[0] > counts[1] > counts[2]


@pytest.mark.parametrize("settings", [{}, {"num_aps": 2, "mode_rule": "random"}], ids=str)
def test_a_batch_a_single_network_and_the_rule_agree(settings):
    settings, seeds = NETWORK | settings, [3, 4, 5]
    batched = play(make_batch(3, "link", num_threads=2, **settings), "greedy", seeds[0])[0][1]
    ruled = play(make_batch(3, link_rule="greedy", **settings), "newton", seeds[0])[0][1]
    single = [play(make("link", **settings), "greedy", seed)[0][1] for seed in seeds]
    np.testing.assert_allclose(batched, single, atol=1e-6)
    np.testing.assert_allclose(ruled, single, atol=1e-6)


def test_it_refuses_an_observation_that_is_not_the_current_one():
    env = make("link", **NETWORK)
    policy, old, current = make_policy("greedy", env), env.reset(seed=0)[0], env.reset(seed=1)[0]
    with pytest.raises(ValueError, match="an old one"):
        policy.predict(old)
    with pytest.raises(ValueError, match="not 2"):
        policy.predict([current, current])
