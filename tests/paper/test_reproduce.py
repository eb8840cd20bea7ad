"""`fdcf reproduce`, in this process."""

import numpy as np
import pytest
from helpers import make, play, rows
from matplotlib.image import imread

from fdcf_gym.envs.settings import make_settings
from fdcf_gym.envs.single import FDCellFreeEnv


@pytest.mark.slow
def test_reproduce_writes_every_figure(fdcf, tmp_path, monkeypatch):
    monkeypatch.setattr("fdcf_gym.paper.se._UES", (2, 3))
    monkeypatch.setattr("fdcf_gym.paper.nmse._UES", (2, 10, 20))
    fdcf("reproduce --episodes 2 --set num_aps=12 --set radius_m=400 --out out")
    for name in ("nmse", "se", "service-map"):
        assert (tmp_path / f"out/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert imread(f"out/{name}.png").std() > 0.05

    settings, ratios, sums = {"num_aps": 12, "radius_m": 400, "episode_blocks": 1, "num_pilots": 8}, [], []
    for seed in (10**12, 10**12 + 1):
        play(env := make(num_dl=10, num_ul=10, duplex="half", **settings), seed=seed)
        total = {name: array.sum() for name, array in env.unwrapped.snapshot().items()}
        ratios.append((total["err_dl"] + total["err_ul"]) / (total["beta_dl"] + total["beta_ul"]))
        sums.append(play(make("association", **settings), "zf-ia", seed)[0][4]["sum_se"])
    nmse = {tuple(row.values())[:3]: float(row["nmse_db"]) for row in rows("out/nmse.csv")}
    assert nmse["Heap-HD", "8", "10"] == pytest.approx(10 * np.log10(np.mean(ratios)))
    assert float(rows("out/se.csv")[1]["sum_se"]) == pytest.approx(np.mean(sums), rel=1e-3)


def test_the_field_figure_scores_the_named_scenarios_and_resumes(fdcf, tmp_path, monkeypatch):
    tiny = {"num_aps": 6, "side_m": 250, "num_ul": 3, "num_pilots": 2}

    def tiny_settings(task, scenario, **keywords):
        sizes = {"num_dl": 3} if "duplex" in scenario else {}
        sizes |= {"num_dl": 3, "num_ul": 0} if "downlink" in scenario else {}
        sizes |= {} if "bound" in keywords else {"bound_blocks": 4}
        return make_settings(task, scenario, **tiny | sizes | keywords)

    monkeypatch.setattr("fdcf_gym.paper.field.make_settings", tiny_settings)
    monkeypatch.setattr("fdcf_gym.paper.field._SAMPLE_BLOCKS", (2, 50))
    monkeypatch.setattr("fdcf_gym.paper.field._REFERENCE_BLOCKS", 400)
    fdcf("reproduce field --episodes 1 --out out")
    assert imread("out/field.png").std() > 0.05
    env = FDCellFreeEnv(scenario="ngo-uplink", **tiny)
    expected = play(env, "max-min", 10**12)[0][4]["se"].mean()
    table = {(row["scenario"], row["policy"]): row for row in rows("out/field.csv")}
    assert float(table["ngo-uplink", "max-min"]["mean"]) == pytest.approx(expected)
    errors = [float(row["ue_rms_error"]) for row in rows("out/field-sampling.csv")]
    assert errors[0] > errors[1] > errors[2] == 0

    summary = (tmp_path / "out/summary.txt").read_text()
    monkeypatch.setattr("fdcf_gym.jobs.shards._measure_and_save", pytest.fail)
    fdcf("reproduce field --episodes 1 --out out --resume")
    assert (tmp_path / "out/summary.txt").read_text() == summary
