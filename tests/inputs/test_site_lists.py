"""Layouts from memory, from a file for each kind, and from registers of sites."""

import gymnasium as gym
import numpy as np
import pytest
import scipy.io

from fdcf_gym import Scenario

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

XY = np.array([[-120.5, 40], [80, -60.25], [35, 110]])
POINTS = XY @ [1, 1j]
ROWS = [f"{x:g},{y:g}" for x, y in XY]


def placed(layout, **settings):
    return Scenario(layout=layout, beamforming="mr", **settings).layout.positions


def table(path, *lines):
    path.write_text("\n".join(lines), encoding="utf-8")
    return path


@pytest.mark.parametrize("given", [XY, XY.tolist(), np.asfortranarray(XY), POINTS, POINTS[:, None]])
def test_positions_from_memory_are_played(given):
    env = gym.make("FDCellFree-v0", layout={"AP": given, "dl": [], "ul": [5, 6]}, duplex="simplex")
    env.reset(seed=0)
    env.step(np.ones(1))
    block = env.unwrapped.snapshot()
    assert [block[f"{kind}_xy"].tolist() for kind in ("ap", "dl", "ul")] == [XY.tolist(), [], [[5, 6]]]


def test_positions_are_copied():
    positions = placed({"ap": (given := POINTS.copy())})
    given += 1
    np.testing.assert_array_equal(positions["ap"], POINTS)


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ({}, "no node"),
        ({"aps": XY}, "Did you mean 'ap'"),
        ({"ap": XY.T}, "Transpose"),
        ({"ap": np.ones((4, 3))}, "Heights"),
        ({"ap": [[0, 1], [np.nan, 2]]}, r"\[1\] is nan"),
        ({"ap": None}, "array of numbers"),
    ],
)
def test_wrong_positions(layout, message):
    with pytest.raises(ValueError, match=message):
        placed(layout)


@pytest.mark.parametrize(
    "lines",
    [
        ["X,Y", *ROWS],
        ["Sites, x, y", "x (m),y (m)", *ROWS, "#1,2"],
        ["# x y", *(row.replace(",", " ") for row in ROWS)],
        ["kind,x,y", *(f"rooftop,{row}" for row in ROWS)],
        ["kind,x,y", "dl,1,2", *(f"ap,{row}" for row in ROWS)],
        ["id,type,x,y", *(f"#{n},BS,{row}" for n, row in enumerate(ROWS))],
    ],
)
def test_a_table_of_one_kind(tmp_path, lines):
    positions = placed({"ap": table(tmp_path / "sites.csv", *lines)})
    assert {kind: each.tolist() for kind, each in positions.items()} == {"ap": POINTS.tolist()}


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["type,x,y", "ap,0,0", "ue,50,50"], "'type' seems to give each node's kind"),
        (["X (m) Y (m) Z (m)", "10 20 30"], "3 cells under a header of 6"),
        (["x,y,name", '0,0,"roof', "50,50,mast"], "line 2: a quote is left open"),
        (["x,y", "#DIV/0!,5", "50,50"], "line 2: x '#DIV/0!' is not a finite number"),
        (["name,x,y", "#1 Main St,0,0", "Mast,50,50"], "line 2: .*a node or a comment"),
        (["name,x,y", "A,20,0", "B,50,50", "Total,70,50"], "line 4: .*a summary"),
        (["lat,lon", "151.2,-33.8"], "swapped"),
        (["lat,lon", "33°52'S,151.2"], "decimal degrees"),
        (["lat,lon", "48.1,11.5", "0,0", "48.2,11.5"], "latitude 0, longitude 0 is .* km from the others"),
    ],
)
def test_wrong_site_lists(tmp_path, lines, message):
    with pytest.raises(ValueError, match=f"sites.csv.*{message}"):
        placed(table(tmp_path / "sites.csv", *lines))


@pytest.mark.parametrize("header", ["lat;lng", "Latitude (°);Longitude (°)", "SITE_LAT;SITE_LONG"])
@pytest.mark.parametrize(("west", "east"), [("9.995", "10,005"), ("179.995", "-179.995")])
def test_degrees_become_metres_about_the_aps(tmp_path, header, west, east):
    """At 45°, a degree is 111,132 m of latitude and 78,847 m of longitude."""
    aps = table(tmp_path / "aps.csv", header, f"45.000;{west}", f"45.000;{east}")
    ues = table(tmp_path / "ues.csv", header, f"45.002;{west}")
    positions = placed({"ap": aps, "ul": ues})
    np.testing.assert_allclose(positions["ap"], [-394.235, 394.235], atol=0.05)
    np.testing.assert_allclose(positions["ul"], [-394.235 + 222.264j], atol=0.05)
    np.testing.assert_array_equal(placed(aps)["ap"], positions["ap"])
    with pytest.raises(ValueError, match="unknown origin"):
        placed({"ap": XY, "ul": ues})


def test_positions_in_matlab_and_numpy_files(tmp_path):
    scipy.io.savemat(tmp_path / "aps.mat", {"APpositions": POINTS[:, None], "L": 3})
    scipy.io.savemat(tmp_path / "all.mat", {"ap_xy": POINTS, "UL_xy": -XY})
    np.save(tmp_path / "ues.npy", -XY)
    apart = placed({"ap": tmp_path / "aps.mat", "ul": tmp_path / "ues.npy"})
    for positions in (apart, placed(tmp_path / "all.mat")):
        np.testing.assert_array_equal([positions["ap"], positions["ul"]], [POINTS, -POINTS])


def test_a_file_of_several_arrays_is_listed(tmp_path):
    scipy.io.savemat(tmp_path / "setup.mat", {"UEpositions": -XY, "APpositions": XY})
    with pytest.raises(ValueError, match=r"UEpositions \(3, 2\), APpositions") as refusal:
        placed({"ap": tmp_path / "setup.mat"})
    exec(str(refusal.value).splitlines()[-1].strip(), names := {"scipy": scipy})
    np.testing.assert_array_equal(placed(names["layout"])["ap"], POINTS)


@pytest.mark.parametrize(
    "form", ['layout = {{ ap = "{}", UL = [[5, 6]] }}', '[layout]\nap = "{}"\nul = [5, 6]']
)
def test_a_scenario_file_names_a_file_for_each_kind(tmp_path, form):
    table(tmp_path / "sites.csv", "x,y", *ROWS)
    path = table(tmp_path / "site.toml", "num_dl = 2", form.format("sites.csv"))
    scenario = gym.make("FDCellFree-v0", scenario=path).unwrapped.scenario
    assert scenario == Scenario(layout={"ap": XY, "ul": [5 + 6j]}, num_dl=2)


def test_a_site_in_kilometres_gets_a_warning(tmp_path):
    rows = [f"{x},{y}" for x, y in XY / 1000]
    for layout in (table(tmp_path / "sites.csv", "x,y", *rows), {"ap": XY / 1000}):
        with pytest.warns(UserWarning, match="implausibly small"):
            placed(layout)
    placed(table(tmp_path / "sites.csv", "x_m,y_m", *rows))


def test_an_origin_in_a_corner_gets_a_warning_if_some_nodes_are_random():
    square = np.array([[0, 0], [800, 0], [0, 600], [800, 600]])
    with pytest.warns(UserWarning, match=r"around \(400, 300\) m"):
        placed({"ap": square})
    placed({"ap": square - [350, 350]})
    placed({"ap": square, "dl": square + 10}, num_ul=0)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,id,x,y", "{t},walker{k},{x},{y}"),
        ("id,Timestamp (ms),x_m,y_m", "{row},{t}000,{x},{y}"),
        ("frame,x,y", "{t},{x},{y}"),
    ],
)
def test_a_log_of_tracks_is_warned_of(header, row, tmp_path):
    rows = [
        row.format(t=t, k=k, x=30 * t - 30, y=40 * k - 20, row=2 * t + k) for t in range(3) for k in range(2)
    ]
    with pytest.warns(UserWarning, match="log of moving nodes, but each of its 6 rows"):
        placed(table(tmp_path / "tracks.csv", header, *rows))


@pytest.mark.parametrize("label", ["site{0},10:0{0}", "{0},10:00"])
def test_a_register_may_date_its_sites(label, tmp_path):
    rows = [f"{label.format(number)},{row}" for number, row in enumerate(ROWS)]
    np.testing.assert_array_equal(placed(table(tmp_path / "aps.csv", "id,time,x,y", *rows))["ap"], POINTS)


def test_an_hdf5_layout_is_not_read_as_text(tmp_path):
    (path := tmp_path / "site.h5").write_bytes(b"\x89HDF\r\n")
    with pytest.raises(ValueError, match="h5py"):
        placed(path)
