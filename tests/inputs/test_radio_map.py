"""`radio_map=`: reading a map, dropping UEs on it, and moving them along its streets."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from helpers import play, street_map
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from replays import TRAFFIC
from scipy.io import savemat

import fdcf_gym
from fdcf_gym.envs.picture import draw_frame
from fdcf_gym.tasks.table import TASKS

MAP = street_map()
UES = {"num_dl": 3, "num_ul": 3, "num_pilots": 2, "episode_blocks": 3}
FLAT = MAP | {
    "path_gain": MAP["path_gain"].reshape(5, -1),
    "cell_centers": MAP["cell_centers"].reshape(-1, 3)[:, :2],
    "outdoor": MAP["outdoor"].ravel(),
}


def on(radio_map=MAP, task="power", **settings):
    return gym.make("FDCellFree-v0", task=task, radio_map=radio_map, **UES | settings)


def rewards(env):
    return [step[1] for step in play(env)]


def cells_of(xy):
    """The row and the column of the cell nearest to each position."""
    return tuple(np.rint(xy / 4).astype(int).T[::-1])


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("task", TASKS)
def test_both_engines_and_a_batch_play_every_task_alike(task):
    settings = {"speed_mps": 10, "step_s": 1} if task != "schedule" else TRAFFIC | {"speed_mps": 900}
    settings |= {
        "power_rule": "equal",
        "beamforming": "local-mr" if TASKS[task].form.needs_local_beams else "mmse",
    }
    compiled, readable = (
        rewards(on(task=task, engine=name, **settings)) for name in ("compiled", "reference")
    )
    np.testing.assert_allclose(compiled, readable, atol=1e-3, equal_nan=False)
    batch, single = (
        gym.make_vec("FDCellFree-v0", 2, task=task, radio_map=MAP, **UES | settings),
        on(task=task, **settings),
    )
    np.testing.assert_allclose(batch.reset(seed=0)[0][1], single.reset(seed=1)[0], atol=1e-5)


@given(st.integers(0, 10**6), st.sampled_from([1, 4, 10]), st.sampled_from(["compiled", "reference"]))
def test_ues_keep_to_the_streets_and_have_the_nearest_points_gains(seed, speed_mps, engine):
    (env := on(task="cluster", speed_mps=speed_mps, engine=engine).unwrapped).reset(seed=seed)
    last = env.knowledge()["dl_xy"]
    for _ in range(10):
        env.step(np.ones(30))
        known = env.knowledge()
        rows, columns = (
            index.clip(0, size - 1) for index, size in zip(cells_of(known["dl_xy"]), (20, 25), strict=True)
        )
        assert MAP["outdoor"][rows, columns].all()
        np.testing.assert_allclose(known["beta_dl"], MAP["path_gain"][:, rows, columns].T)
        gone_m, last = np.linalg.norm(known["dl_xy"] - last, axis=1), known["dl_xy"]
        assert (gone_m <= speed_mps + 1e-9).all() and (speed_mps > 4 or np.allclose(gone_m, speed_mps))


def test_ues_are_dropped_evenly_on_the_open_points():
    (envs := gym.make_vec("FDCellFree-v0", 400, task="cluster", radio_map=MAP, **UES)).reset(seed=0)
    counts = np.zeros((20, 25))
    np.add.at(counts, cells_of(np.concatenate([known["ul_xy"] for known in envs.knowledge()])), 1)
    is_open = MAP["outdoor"] & MAP["path_gain"].any(0)
    assert not counts[~is_open].any()
    assert counts[is_open].var() == pytest.approx(counts[is_open].mean(), rel=0.3)  # as of a Poisson count


@pytest.mark.parametrize("origin_m", [0, 5e6])
def test_rounding_does_not_decide_whether_a_stride_of_one_spacing_leaves_the_map(origin_m):
    site = MAP | {name: MAP[name] + origin_m for name in ("cell_centers", "ap_xy")}
    settings = UES | {"task": "cluster", "radio_map": site, "speed_mps": 4, "num_dl": 20}
    places = []
    for engine in ("compiled", "reference"):
        (envs := gym.make_vec("FDCellFree-v0", 50, engine=engine, **settings)).reset(seed=0)
        envs.step(np.ones(envs.action_space.shape))
        places.append([known["dl_xy"] for known in envs.knowledge()])
    np.testing.assert_allclose(*places, rtol=0, atol=1e-6)


def test_a_ue_with_nowhere_to_go_stands():
    line = {"path_gain": [[1e-9, 0, 0]], "cell_centers": [[0, 0], [4, 0], [8, 0]], "ap_xy": [[0, 0]]}
    around = [[x, y] for x in (-4, 0, 4) for y in (-4, 0, 4)]
    walled = line | {"cell_centers": around, "path_gain": [np.eye(9)[4] * 1e-9]}
    for engine in ("compiled", "reference"):
        play(env := on(walled, "cluster", speed_mps=4, engine=engine))
        assert not env.unwrapped.knowledge()["dl_xy"].any()


def test_every_form_of_a_map_plays_alike(tmp_path):
    (
        np.savez(tmp_path / "map.npz", **MAP),
        savemat(tmp_path / "map.mat", MAP),
        savemat(tmp_path / "flat.mat", FLAT),
    )
    (tmp_path / "city.toml").write_text('radio_map = "map.npz"')
    with_nan = MAP | {"path_gain": np.where(MAP["path_gain"] > 0, MAP["path_gain"], np.nan)}
    env = on(speed_mps=300)
    fdcf_gym.compare(env, ["equal"], episodes=1).save(tmp_path / "saved")
    others = [
        on(form, speed_mps=300)
        for form in (FLAT, with_nan, *(tmp_path / name for name in ("map.npz", "map.mat", "flat.mat")))
    ]
    others += [
        gym.make("FDCellFree-v0", scenario=tmp_path / name, speed_mps=300, **UES)
        for name in ("city.toml", "saved")
    ]
    others += [pickle.loads(pickle.dumps(env)), gym.make(EnvSpec.from_json(env.unwrapped.spec.to_json()))]
    for other in others:
        assert rewards(other) == rewards(env)
    assert copy.deepcopy(env).unwrapped.scenario.radio_map is env.unwrapped.scenario.radio_map


def test_given_gains_between_aps_are_played_after_cancellation():
    (env := on(MAP | {"beta_ap": np.full((5, 5), 1e-9)}, ap_cancellation_db=10)).reset(seed=0)
    np.testing.assert_allclose(env.unwrapped.knowledge()["beta_ap"], 1e-10 * (1 - np.eye(5)))


SQUARE = street_map(columns=20)


@pytest.mark.parametrize(
    ("radio_map", "fix"),
    [
        (MAP | {"path_gain": 10 * np.log10(MAP["path_gain"] + 1e-30)}, "look like dB"),
        (MAP | {"path_gain": np.moveaxis(MAP["path_gain"], 0, -1)}, "Put the APs first"),
        (MAP | {"path_gain": MAP["path_gain"].mT}, "Swap the rows and the columns"),
        (SQUARE | {"path_gain": SQUARE["path_gain"].mT}, "Swap the rows and the columns"),
        (MAP | {"ap_xy": MAP["ap_xy"][:4]}, "a row for each of the 5 APs"),
        (MAP | {"beta_ap": np.zeros((4, 4))}, r"beta_ap \(M, M\)"),
        (MAP | {"outdoor": MAP["outdoor"] & False}, "no point for a UE"),
        ({"path_gain": MAP["path_gain"]}, "lacks cell_centers and ap_xy"),
        (MAP["path_gain"], "a file's path or a mapping"),
    ],
)
def test_a_wrong_map_is_refused_with_the_fix(radio_map, fix):
    with pytest.raises(ValueError, match=fix):
        on(radio_map)


def test_what_a_map_overrules_is_refused_or_warned_of():
    with pytest.raises(ValueError, match="cannot go with layout"):
        on(layout={"ap": MAP["ap_xy"]})
    with pytest.warns(UserWarning, match="radius_m has no effect"):
        on(radius_m=50)
    with pytest.warns(UserWarning, match="share their origin"):
        on(MAP | {"ap_xy": MAP["ap_xy"] + 500})


@pytest.mark.parametrize("radio_map", [MAP, FLAT])
def test_the_picture_shows_the_map(radio_map):
    play(env := on(radio_map, scenario="textbook-full-duplex", bound_blocks=4, num_aps=5))
    draw_frame(figure := Figure(), env.unwrapped.runner.state, 0)
    (drawn,) = (each for each in figure.axes[0].collections if each.get_label() == "radio map")
    shade = drawn.get_array().reshape(20, 25)
    assert shade[~MAP["outdoor"]].max() < shade[MAP["outdoor"] & MAP["path_gain"].any(0)].min()
