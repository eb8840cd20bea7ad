"""Gains from memory, and from files as MATLAB and other people's code save them."""

import io
import struct

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from fdcf_gym import Scenario

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

BETA = 10 ** np.random.default_rng(5).uniform(-13, -9, (3, 7))


def drop(gains, index=0, **settings):
    return Scenario(gains=gains, **settings).gains.drop(index)


def mat(folder, **arrays):
    scipy.io.savemat(folder / "drop.mat", arrays)
    return folder / "drop.mat"


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, scipy.sparse.csr_array, np.asfortranarray])
def test_one_direction_from_memory(form):
    scenario = Scenario(gains={"Beta_DL": form(BETA)})
    assert (scenario.num_aps, scenario.num_dl, scenario.num_ul) == (7, 3, 0)
    np.testing.assert_array_equal(scenario.gains.drop(0)["beta_dl"], BETA)


def test_arrays_are_copied_and_told_apart():
    given = {"beta_ul": BETA.copy(), "beta_ap": np.full((7, 7), 1e-9)}
    first = Scenario(gains=given)
    assert given["beta_ap"].all()
    given["beta_ul"] *= 2
    np.testing.assert_array_equal(first.gains.drop(0)["beta_ul"], BETA)
    assert first != Scenario(gains=given) == Scenario(gains=given)


@pytest.mark.parametrize(
    ("gains", "message"),
    [
        ({}, "holds: nothing"),
        ({"Gain": BETA}, "holds: Gain"),
        ({"beta_ul": BETA, "beta_down": BETA}, "lacks beta_dl, but holds beta_down"),
        ({"beta_ul": BETA, "BETA_UL": BETA}, "twice"),
        ({"beta_ul": []}, "no UEs"),
        ({"beta_ul": [[1e-9], []]}, "not an array"),
        ({"beta_ul": "gains.csv"}, "is text or a path"),
        ({"beta_ul": np.ma.masked_less(BETA, 1e-11)}, "masked"),
        ({"beta_ul": BETA[0]}, "must be a matrix"),
        ({"beta_ul": BETA * 1e12}, "divided by the noise"),
        ({"beta_ul": BETA, "beta_dl": BETA[:, :5]}, "do not agree"),
        (BETA, "a mapping such as"),
    ],
)
def test_wrong_mappings(gains, message):
    with pytest.raises(ValueError, match=message):
        Scenario(gains=gains)


def test_a_misspelt_direction_in_a_file_is_not_an_empty_one(tmp_path):
    assert Scenario(gains=mat(tmp_path, beta_ul=BETA, tau_p=4)).num_dl == 0
    with pytest.raises(ValueError, match="lacks beta_dl, but holds betaDL"):
        Scenario(gains=mat(tmp_path, beta_ul=BETA, betaDL=BETA))


@pytest.mark.parametrize(
    ("name", "array"),
    [
        ("gainOverNoisedB", 10 * np.log10(BETA.T) + 90),
        ("PathLoss_dB", -10 * np.log10(BETA)),
        ("BETAA", BETA.T),
    ],
)
@pytest.mark.parametrize("suffix", ["mat", "npz"])
def test_the_line_in_a_refusal_loads_the_gains(tmp_path, suffix, name, array):
    arrays, path = {"L": 7, name: array, "R": np.ones((9, 9))}, tmp_path / f"drop.{suffix}"
    np.savez(path, **arrays) if suffix == "npz" else scipy.io.savemat(path, arrays)
    with pytest.raises(ValueError, match=rf"{name} \({len(array)}, \d\), R \(9, 9\), L") as refusal:
        Scenario(gains=path)
    exec(
        str(refusal.value).splitlines()[-1].strip(), names := {"numpy": np, "scipy": scipy, "noise_dbm": -90}
    )
    np.testing.assert_allclose(drop(names["gains"])["beta_ul"], BETA)


def test_sparse_gains_and_complex_positions(tmp_path):
    sparse, aps = BETA * (BETA > 1e-11), np.arange(7) * (30 + 40j)
    read = drop(mat(tmp_path, beta_ul=scipy.sparse.csc_array(sparse), ap_xy=aps[:, None]))
    np.testing.assert_array_equal(read["beta_ul"], sparse)
    np.testing.assert_array_equal(read["ap_xy"], aps)


@pytest.mark.parametrize(("num_aps", "num_dl", "num_ul"), [(5, 2, 1), (5, 4, 1), (5, 1, 1), (1, 2, 2)])
def test_stacks_whose_last_axis_matlab_dropped(tmp_path, num_aps, num_dl, num_ul):
    shapes = {"dl": (num_dl, num_aps), "ul": (num_ul, num_aps), "cci": (num_dl, num_ul), "ap": (num_aps,) * 2}
    rng = np.random.default_rng(0)
    stacks = {f"beta_{name}": rng.uniform(0, 1e-9, (4, *shape)) for name, shape in shapes.items()}
    saved = {name: stack.copy() for name, stack in stacks.items()}
    for name in saved:
        while saved[name].ndim > 2 and saved[name].shape[-1] == 1:
            saved[name] = saved[name][..., 0]
    read = drop(mat(tmp_path, **saved), 2)
    for name in ("beta_dl", "beta_ul", "beta_cci"):
        np.testing.assert_array_equal(read[name], stacks[name][2])


def matlab_string(name):
    """A variable of MATLAB's class `string`, which SciPy cannot write."""

    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    scipy.io.savemat(file := io.BytesIO(), {"a": np.zeros((6, 1), np.uint32)})
    words = b"".join(element(1, word) for word in (name.encode(), b"MCOS", b"string"))
    return element(14, element(6, struct.pack("<II", 17, 0)) + words + file.getvalue()[128:])


def test_cells_and_objects_are_named_and_do_not_spoil_the_rest(tmp_path):
    cell = np.empty(2, object)
    cell[:] = [BETA, BETA[:2]]
    path = mat(tmp_path, beta_ul=BETA, drops=cell)
    path.write_bytes(path.read_bytes() + matlab_string("Title"))
    with pytest.warns(UserWarning, match="not used: drops"):
        np.testing.assert_array_equal(drop(path)["beta_ul"], BETA)

    path = mat(tmp_path, drops=cell, setup={"M": 7})
    path.write_bytes(path.read_bytes() + matlab_string("Title"))
    with pytest.raises(ValueError, match=r"drops \(a cell.*setup \(a struct.*Title \(a MATLAB object"):
        drop(path)
    with pytest.raises(ValueError, match="beta_ul holds a cell array"):
        drop(mat(tmp_path, beta_ul=cell))


def test_gains_over_the_noise_get_a_warning():
    with pytest.warns(UserWarning, match="divided by the noise"):
        Scenario(gains={"beta_ul": BETA / 10**-8.5})
    Scenario(gains={"beta_ul": BETA / 10**-8.5}, noise_dbm=0)


def test_a_row_for_each_ap_gets_a_warning_unless_confirmed():
    with pytest.warns(UserWarning, match="transpose it"), pytest.raises(ValueError, match="ZF needs"):
        Scenario(gains={"beta_ul": BETA.T})
    Scenario(gains={"beta_ul": BETA.T}, antennas_per_ap=4, num_aps=3)
    Scenario(gains={"beta_ul": BETA.T, "beta_ap": np.zeros((3, 3))}, antennas_per_ap=4)
