"""`greedy` for modes, against a plain form of itself on the approximate model's power problem."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import make, make_batch, mean_reward, play

import fdcf_gym
from fdcf_gym.baselines.modes.greedy import LEAST_GAIN, SWEEPS, Greedy
from fdcf_gym.model import approximate
from fdcf_gym.model.consumption import consumed_w, fixed_consumption
from fdcf_gym.model.modes import strongest_modes
from fdcf_gym.tasks.modes import worth as mode_worth

SETTINGS = [
    {},
    {"ap_duplex": "half"},
    {"watt_price": 0.5, "fronthaul_w_per_gbps": 20},
    {"beamforming": "mr", "antennas_per_ap": [1, 2, 3, 1, 2, 3]},
    {"beamforming": "mmse", "watt_price": 0.1},
    {"duplex": "half", "watt_price": 0.5},
    {"duplex": "simplex", "num_dl": 0, "watt_price": 0.5},
    {"duplex": "simplex", "num_ul": 0, "csi": "perfect"},
    {"ap_cancellation_db": 10, "min_rate": 3},
    {"adc_bits": 2, "ap_cancellation_db": 10, "csi_delay_s": 1e-3, "speed_mps": 20},
    {"adc_bits": 3, "beamforming": "mr"},
]


def plain_worth(scenario, known, modes):
    beta = np.concatenate([known["beta_dl"], known["beta_ul"]])
    given = beta, known["beta_cci"], known["beta_ap"], known["pilots"], modes
    problem = approximate.approximate_problem(scenario, *(each[None] for each in given)).at(0)
    level = problem.in_proportion(1.0)
    level[: scenario.num_dl] *= mode_worth.DL_POWER_SHARE
    rate = problem.rates(level)
    short = np.maximum(scenario.min_rate + mode_worth.FLOOR_MARGIN - rate, 0)
    worth = scenario.prelog * (rate - mode_worth.FLOOR_WEIGHT * scenario.qos_penalty * short**2).sum()
    watts = consumed_w(
        scenario, fixed_consumption(scenario, modes), level * problem.cap_w, scenario.prelog * rate
    )
    return worth - scenario.watt_price * watts


def plain_greedy(scenario, known):
    beta = np.concatenate([known["beta_dl"], known["beta_ul"]])
    order = np.argsort(-(beta / beta.sum(1, keepdims=True)).max(0))
    starts = [np.full(scenario.num_aps, 3)] * (scenario.num_modes == 4) + [strongest_modes(scenario, beta)]
    for modes in starts:
        for ap in np.tile(order, SWEEPS):
            tries = [np.where(np.arange(len(order)) == ap, mode, modes) for mode in range(scenario.num_modes)]
            worths = [plain_worth(scenario, known, each) for each in tries]
            if max(worths) > worths[modes[ap]] + LEAST_GAIN:
                modes[ap] = np.argmax(worths)
    return max(starts, key=lambda modes: plain_worth(scenario, known, modes))


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_the_kernel_values_and_chooses_as_the_plain_form_does(settings, monkeypatch):
    monkeypatch.setattr(approximate, "_LEAK_PAST_MMSE", approximate.MMSE_LEAK_FOR_MODES)
    monkeypatch.setattr(Greedy, "_doubts_model", lambda self, fields: False)
    envs, rng = make_batch(3, "mode", **settings), np.random.default_rng(0)
    observations, _ = envs.reset(seed=1)
    scenario, each = envs.unwrapped.scenario, envs.unwrapped.knowledge()
    modes, aps = rng.integers(4, size=(3, 6)), rng.integers(6, size=3)
    worth = mode_worth.ModeWorth(scenario)
    worths, _ = worth.of_each_mode(worth.read(envs.unwrapped.split(observations))[0], modes, aps, 1)
    chosen = fdcf_gym.make_policy("greedy", envs).predict(observations)[0]
    for env, known in enumerate(each):
        tries = [np.where(np.arange(6) == aps[env], mode, modes[env]) for mode in range(4)]
        np.testing.assert_allclose(
            worths[env], [plain_worth(scenario, known, own) for own in tries], atol=1e-3
        )
        np.testing.assert_array_equal(chosen[env], plain_greedy(scenario, known))


def test_it_is_a_rule_that_chooses_as_the_policy_does():
    for seed in range(3):
        as_rule = play(make(mode_rule="greedy"), "equal", seed)[0][4]["modes"]
        np.testing.assert_array_equal(as_rule, play(make("mode"), "greedy", seed)[0][4]["modes"])


@pytest.mark.parametrize(
    ("settings", "other", "least"),
    [
        ({}, "both", 1.09),
        ({"ap_duplex": "half"}, "strongest", 1.07),
        ({"watt_price": 0.5}, "strongest", 1.09),
        ({"beamforming": "mmse"}, "both", 0.99),
    ],
)
def test_it_earns_more_on_the_default_network(settings, other, least):
    envs = gym.make_vec("FDCellFreeMode-v0", 24, **settings)
    assert mean_reward(envs, "greedy") > least * mean_reward(envs, other)
