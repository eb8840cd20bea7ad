"""A network with one direction, against the textbook's formulas."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import TASKS, make, play

from fdcf_gym import Scenario
from fdcf_gym.training.recipe import Recipe

BETA = 10 ** np.random.default_rng(3).uniform(-12.5, -10, (4, 5))
PILOTS = np.array([0, 1, 0, 1])
POWER_W, NOISE_W = 0.1, 10**-12.4


@pytest.mark.parametrize("engine", ["compiled", "reference"])
@pytest.mark.parametrize("beamforming", ["mmse", "mr", "zf"])
def test_each_ul_ue_gets_the_textbooks_se(engine, beamforming):
    """Centralised combining, as in Demir, Björnson and Sanguinetti's book on cell-free massive MIMO."""
    settings = {"num_pilots": 2, "noise_dbm": -94, "ul_power_dbm": 20, "pilot_power_dbm": 20}
    settings |= {"duplex": "simplex", "beamforming": beamforming, "engine": engine}
    env = gym.make("FDCellFreePilot-v0", gains={"beta_ul": BETA}, **settings)
    env.reset(seed=0)
    se = env.step(PILOTS)[4]["se"]

    estimates, beta = env.unwrapped.snapshot()["h_ul_est"].T, BETA.repeat(2, 1)
    heard = 2 * POWER_W * (PILOTS[:, None] == PILOTS) @ beta + NOISE_W
    rest = np.diag(POWER_W * (beta - 2 * POWER_W * beta**2 / heard).sum(0) + NOISE_W)
    combiners = {
        "mr": estimates,
        "zf": np.linalg.pinv(estimates).conj().T,
        "mmse": np.linalg.solve(POWER_W * estimates @ estimates.conj().T + rest, estimates),
    }[beamforming]
    for ue, combiner in enumerate(combiners.T):
        powers = POWER_W * np.abs(combiner.conj() @ estimates) ** 2
        sinr = powers[ue] / (powers.sum() - powers[ue] + (combiner.conj() @ rest @ combiner).real)
        assert se[ue] == pytest.approx((1 - 2 / 200) * np.log2(1 + sinr), abs=1e-4)


@pytest.mark.parametrize("engine", ["compiled", "reference"])
@pytest.mark.parametrize("empty", ["num_dl", "num_ul"])
def test_half_duplex_gives_half_with_a_warning(engine, empty):
    whole = play(make(duplex="simplex", engine=engine, **{empty: 0}), "equal")[0][4]
    with pytest.warns(UserWarning, match="duplex='simplex'"):
        half = play(make(duplex="half", engine=engine, **{empty: 0}), "equal")[0][4]
    np.testing.assert_allclose(whole["se"], 2 * half["se"])


def test_simplex_refuses_two_directions():
    with pytest.raises(ValueError, match="Set num_dl or num_ul to 0"):
        Scenario(duplex="simplex")


@pytest.mark.parametrize("task", TASKS)
def test_shipped_agents_play_simplex(task):
    assert play(make(task, duplex="simplex", num_ul=0), "pretrained")[-1][4]["sum_se"] > 0


def test_simplex_is_drawn():
    play(env := make(duplex="simplex", num_dl=0, render_mode="rgb_array"))
    assert env.render().std() > 0


@pytest.mark.filterwarnings("error")
def test_a_mix_adds_no_price_or_link_rule_that_the_scenario_cannot_have():
    settings = make("mode", duplex="simplex", num_dl=0, num_aps=20, objective="min").unwrapped.settings
    mixed = Recipe(settings, "gradient", "equivariant", 1, 0, mix=True).mixed_settings()
    assert {(each.scenario.watt_price, each.rules["link_rule"].name) for each in mixed} == {(0, "all")}


def test_a_mix_keeps_the_empty_direction():
    settings = make(duplex="simplex", num_dl=0, num_aps=20).unwrapped.settings
    mixed = Recipe(settings, "gradient", "equivariant", 1, 0, mix=True).mixed_settings()
    assert {(each.scenario.duplex, each.scenario.num_dl) for each in mixed} == {("simplex", 0)}
    assert len({each.scenario.num_ul for each in mixed}) > 1
