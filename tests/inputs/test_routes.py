"""`routes=`: reading travellers' logs, and UEs that follow them."""

import pickle
from datetime import datetime, timedelta

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from helpers import SMALL, make, make_batch, play, street_map
from replays import TRAFFIC

import fdcf_gym
from fdcf_gym.inputs.routes import read_routes
from fdcf_gym.tasks.table import TASKS

# Three travellers, who set out a second apart and go east at 5, 10 and 15 m/s, each on a line of its own.
ROUTES = [np.array([[t + n, -150 + 5 * (n + 1) * t + 0.25, 40 * n] for t in range(20)]) for n in range(3)]
ROWS = sorted((t, f"car {n}", x, y) for n, route in enumerate(ROUTES) for t, x, y in route.tolist())
START = datetime(2026, 3, 12, 23, 59, 50)


def table(header="id,time_s,x_m,y_m", row="{who},{t},{x},{y}", rows=ROWS, start=START):
    lines = [
        row.format(t=t, at=start + timedelta(seconds=t), who=who, x=x, y=y, n=n)
        for n, (t, who, x, y) in enumerate(rows)
    ]
    return "\n".join([header, *lines]) + "\n"


def sumo():
    steps = (
        f'<timestep time="{t}">\n<person id="{who}" x="{x}" y="{y}"/>\n</timestep>\n' for t, who, x, y in ROWS
    )
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<fcd-export>\n{"".join(steps)}</fcd-export>\n'


def read(text, tmp_path, **options):
    (path := tmp_path / "routes.txt").write_text(text, "utf-8")
    return read_routes(path, **options)


@pytest.mark.parametrize(
    "text",
    [
        table(),
        table(rows=ROWS[::-1]),
        table(rows=[*ROWS, (5, "car 0", 0, 0)]),
        "Fleet log\n\n" + table().replace(",", ";").replace(".", ","),
        table("timestep_time;vehicle_id;vehicle_x;vehicle_y\n-1;;;", "{t};{who};{x};{y}"),
        table("id,Vehicle ID,timestamp,x,y", "{n},{who},{at:%Y-%m-%dT%H:%M:%S}Z,{x},{y}"),
        table(row="{who},{at:%d.%m.%Y %H:%M:%S},{x},{y}"),
        table(row="{who},{at:%m/%d/%y %I:%M:%S %p},{x},{y}"),
        table(row="{who},{at:%Y/%m/%d %H:%M:%S},{x},{y}"),
        table(row="{who},{at:%d %b %Y %H:%M:%S},{x},{y}").replace("car 0", "car\xa00", 1),
        sumo(),
    ],
    ids=range(11),
)
def test_every_form_gives_the_same_routes(text, tmp_path):
    assert read(text, tmp_path) == read_routes(ROUTES)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table(row="{who},{at:%d/%m/%Y %H:%M:%S},{x},{y}", start=datetime(2026, 3, 4)), "line 2: .* swapped"),
        (table(row="{n},{t},{x},{y}"), "line 1: no value of the column 'id' repeats"),
        (table(row="{who},soon,{x},{y}"), "line 2: 'soon' is no time"),
        (table(row="{who},{t},nan,{y}"), "line 2: x_m 'nan' is not a finite"),
        (table(row="{who},{t},{x},"), "line 2: y_m '' is not a finite"),
        (table("id,when,x,y"), "line 1: routes need a column of times"),
        (table(row="{who},17000000000{t},{x},{y}"), "milliseconds"),
        (table(rows=[(46101 + t / 86400, *rest) for t, *rest in ROWS]), "spreadsheet's days"),
        (table(rows=[]), "holds no position"),
        (sumo()[:300], r"line \d+: .* cut off"),
        (
            sumo().replace("<fcd-export>", '<!DOCTYPE a [<!ENTITY b "c">]>\n<fcd-export>'),
            "line 2: .* entities",
        ),
        ("<routes><vehicle/></routes>", "--fcd-output"),
        ('<?xml version="1.0"?>\n<gpx version="1.1"></gpx>', "GPX file. Convert"),
        ("$node_(0) set X_ 1.0\n", "ns-2"),
        ("0.0 1.5 2.5 10.0 3.5 4.5\n", "BonnMotion"),
    ],
    ids=range(15),
)
def test_a_file_that_cannot_be_read_rightly_is_refused(text, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        read(text, tmp_path)


def test_degrees_share_their_origin_with_the_aps(tmp_path):
    (tmp_path / "aps.csv").write_text("latitude,longitude\n48.14,11.57\n48.142,11.573\n")
    (tmp_path / "gps.csv").write_text("time,latitude,longitude\n0,48.14,11.57\n60,48.142,11.573\n")
    scenario = fdcf_gym.Scenario(layout=tmp_path / "aps.csv", routes=tmp_path / "gps.csv", beamforming="mr")
    np.testing.assert_allclose(scenario.routes.position, scenario.layout.positions["ap"], atol=1e-3)
    assert abs(fdcf_gym.Scenario(routes=tmp_path / "gps.csv").routes.position.mean()) < 0.1
    with pytest.raises(ValueError, match="unknown origin"):
        fdcf_gym.Scenario(radio_map=street_map(), routes=tmp_path / "gps.csv", beamforming="mr")
    with pytest.warns(UserWarning, match="look like degrees"):
        read("t,x,y\n0,11.57,48.14\n1,11.571,48.14\n", tmp_path)


def ways(env, seed):
    """The DL UEs' positions (steps + 1, K, 2) in an episode, and their last velocities."""
    env.reset(seed=seed)
    places = [env.unwrapped.knowledge()["dl_xy"]]
    for _ in range(env.unwrapped.settings.episode_blocks):
        env.step(np.ones(env.action_space.shape))
        places.append(env.unwrapped.knowledge()["dl_xy"])
    return np.array(places), env.unwrapped.knowledge()["dl_velocity"]


def test_each_ue_follows_a_route_from_a_random_start():
    env, starts = make("cluster", routes=ROUTES, step_s=1.5), set()
    for seed in range(10):
        places, velocity = ways(env, seed)
        speed_mps = 5 * (places[0, :, 1] / 40 + 1)
        np.testing.assert_allclose(np.diff(places[..., 0], axis=0), [1.5 * speed_mps] * 3)
        np.testing.assert_allclose(velocity, np.outer(speed_mps, [1, 0]), atol=1e-6)
        starts |= set(map(tuple, places[0]))
    assert len(starts) == 30 and {y for _, y in starts} == {0, 40, 80}


def test_routes_are_cut_at_gaps_and_off_the_map():
    with_gap = ROUTES[0] + np.outer(np.arange(20) >= 10, [100, 0, 0])
    with pytest.raises(ValueError, match=r"all 1 routes are too short .* lasts 9 s. Lower episode_blocks"):
        make("cluster", routes=[with_gap], episode_blocks=10)
    with pytest.warns(UserWarning, match="1 of 2 routes"):
        assert (
            ways(make("cluster", routes=[with_gap, ROUTES[1]], episode_blocks=10), 0)[0][..., 1] == 40
        ).all()
    across = [np.array([[0, -500, 4], [100, 500, 4]])]
    env = gym.make("FDCellFreeCluster-v0", radio_map=street_map(), routes=across, episode_blocks=5)
    assert all(np.abs(ways(env, seed)[0][..., 0] - 48).max() <= 52 for seed in range(3))
    with pytest.raises(ValueError, match="nowhere on the radio map"):
        gym.make("FDCellFreeCluster-v0", radio_map=street_map(), routes=[across[0] + [0, 0, 900]])


def test_shadowing_ages_by_the_distance_that_each_ue_has_gone():
    (envs := make_batch(300, "cluster", routes=[*ROUTES, [[0, 0, -50], [50, 0, -50]]])).reset(seed=0)
    before = envs.unwrapped.runner.network.drops.arrays
    envs.step(np.ones(envs.action_space.shape))
    after = envs.unwrapped.runner.network.drops.arrays
    for y_m, gone_m in ((-50, 0), (0, 5), (80, 15)):
        shadows = (arrays["shadow"][before["ue_position"].imag == y_m].ravel() for arrays in (before, after))
        assert np.corrcoef(*shadows)[0, 1] == pytest.approx(np.exp(-gone_m / 50), abs=0.03)


@pytest.mark.parametrize("task", TASKS)
def test_every_task_plays_routes_in_both_engines(task):
    settings = {"routes": ROUTES, "power_rule": "equal"} | (TRAFFIC if task == "schedule" else {})
    compiled, readable = (
        [step[1] for step in play(make(task, engine=name, **settings))] for name in ("compiled", "reference")
    )
    np.testing.assert_allclose(compiled, readable, atol=1e-3, equal_nan=False)


def test_routes_are_stored_and_copied(tmp_path):
    env = make("cluster", routes=[ROUTES[0][:9], *ROUTES])
    fdcf_gym.compare(env, ["strongest"], episodes=1).save(tmp_path)
    spec = EnvSpec.from_json(env.unwrapped.spec.to_json())
    for other in (
        gym.make("FDCellFreeCluster-v0", scenario=tmp_path),
        pickle.loads(pickle.dumps(env)),
        gym.make(spec),
    ):
        np.testing.assert_equal(ways(other, 1), ways(env, 1))


@pytest.mark.parametrize(
    ("settings", "fix"),
    [
        ({"layout": {"ap": np.zeros((6, 2)), "dl": [[1, 2]] * 3}}, "Keep only the APs"),
        ({"routes": [ROUTES[0] + [0, 5e5, 0]]}, "one origin"),
        ({"routes": [ROUTES[0][:, 1:]]}, r"\(samples, 3\)"),
        ({"gains": {"beta_dl": np.full((3, 6), 1e-10)}, "num_ul": 0}, "routes could have no effect"),
    ],
)
def test_what_does_not_go_with_routes_is_refused(settings, fix):
    with pytest.raises(ValueError, match=fix):
        gym.make("FDCellFree-v0", **SMALL | {"routes": ROUTES} | settings)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("on_map", [False, True])
def test_the_handover_rules_play_on_routes(on_map):
    routes = [[[0, 0, 4], [12, 96, 4]], [[0, 36, 0], [12, 36, 70]]]
    settings = {"radio_map": street_map()} if on_map else {"num_aps": 6}
    env = gym.make("FDCellFreeCluster-v0", routes=routes, num_dl=2, num_ul=2, episode_blocks=8, **settings)
    rows = fdcf_gym.compare(env, ["stay", "priced", "foresight"], episodes=5).policies
    assert min(rows["priced"]["reward"], rows["foresight"]["reward"]) > rows["stay"]["reward"]
