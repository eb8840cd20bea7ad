"""Layouts, gains, scenario files and path-loss functions."""

import pickle
import zipfile

import gymnasium as gym
import numpy as np
import pytest
import scipy.io
from helpers import FIXTURES, make, play

from fdcf_gym import Scenario

CLEAN = "kind,x_m,y_m\nap,-10.5,20\nap,30,-40.25\ndl,1200,5\nul,-7,0.5\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
GAINS = ("beta_dl", "beta_ul", "beta_cci", "beta_ap")


def snapshot(seed=0, **settings):
    play(env := gym.make("FDCellFree-v0", episode_blocks=1, **settings), seed=seed)
    return env.unwrapped.snapshot()


def written(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


MESSY = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "code page and title": ("Gelände Süd – 2026, draft\n\n" + CLEAN).encode("cp1252"),
    "comments": "# " + CLEAN + "# surveyed in May\n#ap,1,2\n",
    "numbered rows": "".join(f"#{row},{line}\n" for row, line in enumerate(CLEAN.split())),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "decimal commas": "sep=;\n" + SEMICOLONS,
    "tabs and decimal commas": SEMICOLONS.replace(";", "\t"),
    "capitals and spaces": CLEAN.upper().replace(",", " , "),
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "other columns": 'Y (m),note,X (m),Kind\n20,"a, b",−10.5,AP\n-40.25,,3e1,ap\n5,,"1,200.0",dl\n.5,,-7,ul',
}


@pytest.mark.parametrize("form", MESSY)
def test_layouts_as_people_save_them(tmp_path, form):
    block = snapshot(layout=written(tmp_path / "site.csv", MESSY[form]))
    assert [block[f"{kind}_xy"].tolist() for kind in ("ap", "dl", "ul")] == [
        [[-10.5, 20], [30, -40.25]],
        [[1200, 5]],
        [[-7, 0.5]],
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("kind,x_m,y_m\nap,48.137,11.575\nap,48.139,11.58\n", "line 2: .*latitude and longitude"),
        ("kind,x_km,y_km\nap,1,2\n", "line 1: no columns of positions in 'kind,x_km,y_km'"),
        (CLEAN + "ap,3,\n", "line 6: .*y_m is missing"),
        (CLEAN + "\nbs,3,4\n", "line 7: unknown kind 'bs'"),
        (CLEAN + "ap,nan,4\n", "line 6: x_m 'nan' is not a finite number"),
        (CLEAN + "ap,3,5,4,5\n", "line 6: 5 cells"),
        (CLEAN + 'ap,"1,234",4\n', "line 6: .*ambiguous"),
        (SEMICOLONS + "ap;1.234;4\n", "line 6: .*ambiguous"),
        ("kind;x_m;y_m\nap;1.250;300\n", "line 2: .*ambiguous"),
        ('kind,x_m,y_m,note\nap,1,2,"roof\nap,30,40,mast\ndl,5,6,\n', "line 2: a quote is left open"),
        ("kind,x_m,x_m,y_m\nap,1,2,3\n", "appears twice"),
        ("kind,x_m,y_m\n", "no node"),
        ("", "no column"),
        (b"PK\x03\x04", "workbook"),
        ("kind,x_m,y_m\nap,690000,5330000\nap,690100,5330000\n", "Centre the positions"),
        pytest.param(CLEAN * 100_000, "too large", id="too large"),
    ],
)
def test_a_wrong_layout_is_named_with_its_line(tmp_path, content, message):
    with pytest.raises(ValueError, match=f"site.csv.*{message}"):
        Scenario(layout=written(tmp_path / "site.csv", content), beamforming="mr")


@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", "."), (";", ","), ("\t", ",")])
def test_three_decimals_throughout_are_not_thousands(tmp_path, delimiter, mark):
    text = "kind|x_m|y_m\nap|123.456|-7.250\n".replace("|", delimiter).replace(".", mark)
    block = snapshot(layout=written(tmp_path / "site.csv", text), num_dl=1, num_ul=1)
    assert block["ap_xy"].tolist() == [[123.456, -7.25]]


def test_kinds_that_a_layout_leaves_out_are_dropped_at_random(tmp_path):
    path = written(tmp_path / "aps.csv", "kind,x_m,y_m\nap,0,0\nap,100,0\nap,0,100\n")
    first, second = (snapshot(seed, layout=path, num_dl=2, num_ul=4) for seed in (0, 1))
    np.testing.assert_array_equal(first["ap_xy"], second["ap_xy"])
    assert first["ul_xy"].shape == (4, 2)
    assert (first["ul_xy"] != second["ul_xy"]).all()
    with pytest.warns(UserWarning, match="sets num_aps to 3, not 5"):
        Scenario(layout=path, num_aps=5, num_dl=2, num_ul=2)


@pytest.fixture
def block():
    play(env := make(episode_blocks=1))
    return env.unwrapped.snapshot()


@pytest.mark.parametrize("num_ul", [0, 1, 3])
@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_a_snapshot_comes_back_as_gains(tmp_path, suffix, num_ul):
    first, path = snapshot(num_aps=6, num_dl=3, num_ul=num_ul), tmp_path / f"drop.{suffix}"
    np.savez(path, **first) if suffix == "npz" else scipy.io.savemat(path, first)
    env = gym.make("FDCellFree-v0", gains=path, episode_blocks=1)
    path.unlink()
    play(env := pickle.loads(pickle.dumps(env)))
    again = env.unwrapped.snapshot()
    for name in (*GAINS, "ap_xy", "h_dl", "g_ap", "power_w"):
        np.testing.assert_array_equal(again[name], first[name])


def test_a_stack_is_drawn_from_by_seed(tmp_path, block):
    scales = np.array([1, 0.5, 0.25])[:, None, None]
    stack = {name.upper(): block[name] * scales for name in GAINS[:3]}
    np.savez(tmp_path / "drops.npz", **stack, beta_ap=block["beta_ap"])
    envs = gym.make_vec("FDCellFree-v0", 30, gains=tmp_path / "drops.npz")
    envs.reset(seed=0)
    drawn = {tuple(known[name][0, 1] / block[name][0, 1] for name in GAINS) for known in envs.knowledge()}
    assert drawn == {(scale, scale, scale, 1) for scale in (1, 0.5, 0.25)}


@pytest.mark.parametrize("policy", ["equal", "fractional", "max-min", "newton", "zf-ia", "pretrained"])
def test_blocked_links_give_finite_results(tmp_path, block, policy):
    block["beta_dl"][0], block["beta_ul"][1], block["beta_ul"][:, 2] = 0, 0, 0
    np.savez(tmp_path / "drop.npz", **block)
    rate = play(gym.make("FDCellFreeJoint-v0", gains=tmp_path / "drop.npz", episode_blocks=2), policy)[-1][4][
        "rate"
    ]
    assert ((rate > 0) == [False, True, True, True, False, True]).all()


class Trap:
    def __reduce__(self):
        return pytest.fail, ("unpickled",)


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("beta_dl", lambda beta: 10 * np.log10(beta), "look like dB"),
        ("beta_dl", lambda beta: -10 * np.log10(beta), "loss in dB"),
        ("beta_ul", lambda beta: beta * np.nan, r"beta_ul\[0, 0\] is nan"),
        ("beta_ul", lambda beta: beta * 1j, "complex"),
        ("beta_ul", np.transpose, "shapes do not agree"),
        ("beta_ul", None, "lacks beta_ul, but holds beta_cci"),
        ("beta_ap", None, "lacks beta_ap"),
        ("beta_cci", lambda beta: np.array([Trap()]), "never read"),
    ],
)
def test_wrong_gains(tmp_path, block, name, spoil, message):
    given = {key: block[key] for key in GAINS if key != name} | ({name: spoil(block[name])} if spoil else {})
    np.savez(tmp_path / "drop.npz", **given)
    with pytest.raises(ValueError, match=f"drop.npz.*{message}"):
        Scenario(gains=tmp_path / "drop.npz")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"MATLAB 7.3 MAT-file", "v7.3"),
        pytest.param(b"MATLAB 7.0 MAT-file".ljust(512) + b"\x89HDF", "v7.3", id="early HDF5"),
        (b"\x89HDF\r\n", "an HDF5 file.*h5py"),
        pytest.param(bytes(512) + b"\x89HDF", "an HDF5 file.*h5py", id="HDF5 with a user block"),
        (b"PK\x03\x04 cut", "truncated"),
        (b"MATLAB 5.0", "truncated"),
        (pickle.dumps(Trap()), "not an"),
    ],
)
def test_unreadable_gains(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        Scenario(gains=written(tmp_path / "drop.npz", content))


def test_a_small_file_of_huge_arrays_is_refused_unread(tmp_path):
    with zipfile.ZipFile(tmp_path / "drop.npz", "w") as archive, archive.open("beta_dl.npy", "w") as member:
        np.lib.format.write_array_header_1_0(
            member, {"descr": "<f8", "fortran_order": False, "shape": (10**6,) * 2}
        )
    with pytest.raises(ValueError, match="too large"):
        Scenario(gains=tmp_path / "drop.npz")


def test_gains_refuse_what_they_would_override(tmp_path, block):
    np.savez(tmp_path / "drop.npz", **block)
    with pytest.raises(ValueError, match="speed_mps could have no effect"):
        Scenario(gains=tmp_path / "drop.npz", speed_mps=1)


def test_scenario_file_of_format_1(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    env = gym.make("FDCellFree-v0", scenario=FIXTURES / "format-1" / "scenario.toml", num_ul=2)
    scenario = env.unwrapped.scenario
    assert (scenario.num_aps, scenario.num_dl, scenario.num_ul, scenario.duplex) == (3, 1, 2, "half")
    assert len(play(env)) == 5


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_scenario_file_encodings(tmp_path, encoding):
    path = written(tmp_path / "a.toml", "# Süd\r\nNUM_DL = 3\r\n".encode(encoding))
    assert gym.make("FDCellFree-v0", scenario=path).unwrapped.scenario == Scenario(num_dl=3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("num_dl = 3\nnum_uls = 2\n", "line 2: .*Did you mean 'num_ul'"),
        ("duplex = half\n", "line 1"),
        ("[scenario]\nnum_dl = 3\n", "top level"),
        ("format = 2\n", "newer"),
    ],
)
def test_wrong_scenario_files(tmp_path, content, message):
    with pytest.raises(ValueError, match=f"a.toml.*{message}"):
        gym.make("FDCellFree-v0", scenario=written(tmp_path / "a.toml", content))


def test_own_path_loss_serves_every_link():
    block = snapshot(path_loss=lambda distance_m: 30 + 30 * np.log10(distance_m), shadowing_db=0)
    for name, rows, columns in (("beta_dl", "dl", "ap"), ("beta_cci", "dl", "ul"), ("beta_ap", "ap", "ap")):
        distance_m = np.linalg.norm(block[f"{rows}_xy"][:, None] - block[f"{columns}_xy"], axis=-1)
        np.testing.assert_allclose((block[name] * distance_m**3)[distance_m > 0], 1e-3)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda d: -30 * np.log10(d), "not a gain"),
        (lambda d: d**-3.0, "linear gain"),
        (float, "NumPy array"),
        (3, "function"),
    ],
)
def test_wrong_path_loss(function, message):
    with pytest.raises(ValueError, match=message):
        Scenario(path_loss=function)


def test_a_path_loss_for_kilometres_gets_a_warning():
    with pytest.warns(UserWarning, match="kilometres"):
        gym.make("FDCellFree-v0", path_loss=lambda distance: 128.1 + 37.6 * np.log10(distance))
