"""The square, its settings, and the field's named scenarios."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from helpers import make, play

import fdcf_gym
from fdcf_gym.model.drop import draw_drop
from fdcf_gym.model.geometry import Square, WrappedSquare

NAMES = ["textbook-uplink", "textbook-downlink", "textbook-full-duplex", "ngo-uplink", "ngo-downlink"]


def named(name, **settings):
    return gym.make("FDCellFree-v0", scenario=name, **settings)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", NAMES)
def test_a_named_scenario_plays_and_comes_back_from_its_results(name, tmp_path):
    env = named(name, num_aps=9)
    assert env.unwrapped.scenario.ap_budget_w == pytest.approx(0.2)
    fdcf_gym.compare(env, ["equal"], episodes=1).save(tmp_path)
    spec = gym.make("FDCellFree-v0", scenario=env.unwrapped.scenario, pilot_rule="dcc").spec
    for again in (named(tmp_path), gym.make(EnvSpec.from_json(spec.to_json()))):
        assert [step[1] for step in play(again, "equal")] == [play(env, "equal")[0][1]]


def test_a_file_of_that_name_wins_and_a_typo_gets_a_hint(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ngo-uplink").write_text("num_aps = 17")
    assert named("ngo-uplink").unwrapped.scenario.num_aps == 17
    with pytest.raises(ValueError, match="Did you mean 'textbook-uplink'"):
        named("textbook_uplink")


def test_the_textbooks_gains_have_its_percentiles_and_its_shadowing():
    scenario, rng = named("textbook-uplink").unwrapped.scenario, np.random.default_rng(0)
    drops = [draw_drop(scenario, rng) for _ in range(40)]
    over_noise_db = 10 * np.log10([drop.beta for drop in drops]) + 94
    np.testing.assert_allclose(np.percentile(over_noise_db, [5, 50, 95]), [-41.3, -31.3, -12.8], atol=0.3)
    layout = {"ul": [[495, 0], [-495, 0], [0, 0], [0, 0]]}  # the first two are 10 m apart, round the edge
    scenario = named("textbook-uplink", layout=layout, num_ul=4).unwrapped.scenario
    shadow = np.concatenate([draw_drop(scenario, rng).shadow for _ in range(100)], 1)
    expected = np.kron(np.diag([np.exp(-10 / 12.98), 1]), 1 - np.eye(2)) + np.eye(4)
    np.testing.assert_allclose(np.cov(shadow), expected, atol=0.04)


def test_ways_and_walks_follow_the_square():
    rng = np.random.default_rng(0)
    start, end = WrappedSquare(100).place(*rng.random((2, 2, 50)))
    images = end[:, None] + 100 * (np.arange(-1, 2)[:, None] + 1j * np.arange(-1, 2)).ravel() - start[:, None]
    np.testing.assert_allclose(
        WrappedSquare(100).way(start, end), images[range(50), np.abs(images).argmin(1)]
    )
    at, east = np.array([40 + 10j]), np.array([1 + 0j])
    np.testing.assert_allclose(WrappedSquare(100).travel(at, east, 130), [[-30 + 10j], [1]])
    np.testing.assert_allclose(Square(100).travel(at, east, 30), [[30 + 10j], [-1]])


@pytest.mark.filterwarnings("ignore:radius_m has no effect")
@pytest.mark.parametrize("wraps", [True, False])
def test_the_engines_agree_on_moving_ues_in_a_square(wraps):
    square = {"placement": "square", "side_m": 300, "wrap_around": wraps, "speed_mps": 900, "step_s": 0.1}
    envs = [make(engine=engine, **square) for engine in ("compiled", "reference")]
    np.testing.assert_allclose(*([step[1] for step in play(env)] for env in envs), atol=1e-3)
    assert np.abs(envs[0].unwrapped.snapshot()["ul_xy"]).max() <= 150


@pytest.mark.parametrize(
    ("scenario", "keyword"),
    [
        ("ngo-uplink", "total_ap_power_dbm"),
        ("ngo-uplink", "radius_m"),
        (None, "side_m"),
        (None, "bound_blocks"),
    ],
)
def test_a_void_keyword_gets_a_warning(scenario, keyword):
    with pytest.warns(UserWarning, match=f"{keyword} has no effect"):
        named(scenario, **{keyword: 44})


def test_only_a_square_wraps():
    with pytest.raises(ValueError, match="placement='square'"):
        make(wrap_around="true")


@pytest.mark.filterwarnings("error")
def test_munich_is_a_small_map_with_its_licence_on_which_ues_hear_a_few_aps():
    env = gym.make("FDCellFreeCluster-v0", scenario="munich")
    radio_map = env.unwrapped.scenario.radio_map
    assert Path(radio_map.name).stat().st_size < 500_000 and "ODbL" in Path(radio_map.name).with_suffix(
        ".txt"
    ).read_text("utf-8")
    assert 5 < np.median((radio_map.gains[radio_map.is_open] > 0).sum(1)) < 20
    assert play(env, "strongest")[-1][4]["sum_se"] > 20 < play(named("munich"), "equal")[-1][4]["sum_se"]
