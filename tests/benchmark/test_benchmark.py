"""`fdcf benchmark`, in this process."""

import json
import shutil
import sys

import numpy as np
import pytest
from helpers import FIXTURES, SMALL_FLAGS, make, play, results, rows
from matplotlib.image import imread
from scipy import stats

from fdcf_gym.benchmark.statistics import interval

BENCHMARK = f"benchmark {SMALL_FLAGS} --episodes 4"


def test_figures_equal_a_plain_loop_over_the_same_seeds(fdcf, tmp_path):
    record = json.loads(fdcf(f"{BENCHMARK} --policies equal,zf-ia,own_policies:Constant --json --out out")[0])
    seeds = range(record["first_seed"], record["first_seed"] + 4)
    assert seeds.start > 2**32
    steps = [step for seed in seeds for step in play(make(), "equal", seed)]
    se, equal = np.array([step[4]["se"] for step in steps]), record["policies"]["equal"]
    expected = {
        "reward": np.mean([step[1] for step in steps]),
        "outage": np.mean([step[4]["outage"] for step in steps]),
        "sum_se": se.sum(1).mean(),
        "dl_se": se[:, :3].sum(1).mean(),
        "sum_mbps": 10 * se.sum(1).mean(),
        "ue_se_p5": np.percentile(se, 5),
        "difference": equal["reward"] - record["policies"]["zf-ia"]["reward"],
    }
    assert {name: equal[name] for name in expected} == pytest.approx(expected)
    assert equal["difference_interval"][0] < equal["difference"] < equal["difference_interval"][1] < 0
    assert (record["format"], record["baseline"], record["scenario"]["num_aps"]) == (1, "zf-ia", 6)
    assert record == json.loads((tmp_path / "out/results.json").read_text())
    blocks = [float(row["reward"]) for row in rows("out/blocks.csv") if row["policy"] == "equal"]
    assert blocks == [step[1] for step in steps]
    assert imread("out/plot.png").std() > 0.05


def test_interval_is_near_the_t_interval():
    sample = np.random.default_rng(0).normal(5, 2, 400)
    assert interval(sample) == pytest.approx(
        stats.t.interval(0.95, 399, sample.mean(), stats.sem(sample)), abs=0.01
    )


def test_sequential_task_is_scored_per_block_and_one_drop_has_no_interval(fdcf):
    for task in ("pilot", "pilot-sequential"):
        fdcf(f"{BENCHMARK} --episodes 1 --task {task} --policies overlap,heap --out {task}")
    assert results("pilot") == results("pilot-sequential")
    assert results("pilot")["overlap"]["difference_interval"] is None


@pytest.mark.parametrize(
    ("sweep", "last"),
    [("num_dl+num_ul=2,4", "--set num_dl=4 --set num_ul=4"), ("duplex=full,half", "--set duplex=half")],
)
def test_a_sweep_equals_separate_runs(fdcf, sweep, last):
    command = "benchmark --set num_aps=8 --set episode_blocks=1 --episodes 3 --policies equal,newton"
    fdcf(f"{command} --sweep {sweep} --out swept")
    fdcf(f"{command} {last} --out last")
    key, values = sweep.split("=")
    table = rows("swept/summary.csv")
    assert [(row[key], row["policy"]) for row in table] == [
        (v, p) for v in values.split(",") for p in ("equal", "newton")
    ]
    assert float(table[-1]["difference"]) == results("last")["newton"]["difference"]


@pytest.mark.parametrize(("name", "episode", "cause"), [("Raises", 2, "on purpose"), ("GivesNan", 0, "NaN")])
def test_a_failing_policy_is_named_and_the_others_are_kept(fdcf, name, episode, cause):
    out, err = fdcf(f"{BENCHMARK} --policies own_policies:{name},equal --out out", status=1)
    assert f"'own_policies:{name}' failed in the episode with seed {10**12 + episode}" in err
    assert cause in err
    assert "equal" in out
    assert list(results("out")) == ["equal"]


def test_a_mended_policy_is_scored_anew_and_the_others_are_not(fdcf, tmp_path):
    code = "class P:\n def __init__(s, env): s.env = env\n def predict(s, o): return [{}] * 6, None\n"
    (tmp_path / "mended.py").write_text(code.format("-1 / (s.env.np_random_seed % 10 < 2)"))
    command = f"{BENCHMARK} --policies equal,mended:P"
    fdcf(f"{command} --out out", status=1)
    kept = json.loads((tmp_path / "out/results.json").read_text())["policies"]["equal"]
    (tmp_path / "mended.py").write_text(code.format("1"))
    del sys.modules["mended"]
    assert json.loads(fdcf(f"{command} --out out --resume --json")[0])["policies"]["equal"] == kept
    fdcf(f"{command} --out fresh")
    assert results("out") == results("fresh")


def test_an_own_policy_serves_as_a_rule(fdcf):
    command = f"{BENCHMARK} --task pilot --policies heap --set power_rule=own_policies:"
    fdcf(f"{command}Constant --out rule")
    fdcf(f"{BENCHMARK} --set episode_blocks=1 --policies own_policies:Constant --out policy")
    assert results("rule")["heap"]["reward"] == results("policy")["own_policies:Constant"]["reward"]
    assert "power_rule 'own_policies:GivesNan'" in fdcf(f"{command}GivesNan", status=1)[1]


def test_sweeps_of_lists_and_of_idle_settings(fdcf):
    command = f"{BENCHMARK} --policies equal --sweep"
    assert "(1, 1, 1, 2, 2, 3)" in fdcf(f"{command} antennas_per_ap=[1,1,1,2,2,3],2")[0]
    assert "no effect" in fdcf(f"{command} carrier_hz=[1e9,2e9]")[1]


def test_names_stay_text(fdcf):
    names = ["=1+1", "_$x^{$", "@a\x1b[31m"]
    for name in names:
        shutil.copytree(FIXTURES / "format-1" / "mlp-run", name)
    out, _ = fdcf(f"{BENCHMARK} --out out --policies", ",".join(names))
    assert "\x1b" not in out
    assert "_$x^{$" in out
    assert [row["policy"] for row in rows("out/summary.csv")] == ["'=1+1", "_$x^{$", "'@a\x1b[31m"]


def test_the_default_leaves_out_the_search_and_says_how_to_add_it(fdcf):
    line = f"benchmark --task mode --episodes 1 {SMALL_FLAGS}"
    asking = fdcf(f"{line} --out quick")[1].split("--policies ")[1].split()[0]
    fdcf(f"{line} --policies {asking} --out slow")
    assert list(results("slow")) == [*results("quick"), "search"]
