"""Challenges: what is pinned, how they score, and what they refuse."""

import copy
import itertools
import json
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from helpers import results, rows

import fdcf_gym
from fdcf_gym.benchmark import challenges as table
from fdcf_gym.benchmark.statistics import scaled_score
from fdcf_gym.jobs import functions
from fdcf_gym.jobs.shards import MAX_EPISODES, evaluation_seeds, validation_seeds

# A released challenge never changes. If a default does, give the challenge's row the value below.
SHARED = json.loads("""{
    "num_aps": 64, "antennas_per_ap": 2, "num_dl": 20, "num_ul": 20, "num_pilots": 8,
    "coherence_symbols": 200, "radius_m": 1000, "placement": "area", "shadowing": "lognormal",
    "shadowing_db": 8, "noise_dbm": -104, "ul_power_dbm": 23, "pilot_power_dbm": 23,
    "total_ap_power_dbm": 43, "residual_si_db": -110, "ap_cancellation_db": 0, "rician_k_db": 5,
    "bandwidth_hz": 1e7, "min_rate": 0.5, "qos_penalty": 10, "duplex": "full", "csi": "estimated",
    "beamforming": "zf", "objective": "sum", "speed_mps": 0, "step_s": 0.01, "carrier_hz": 1.9e9,
    "shadowing_distance_m": 50, "ap_duplex": "full", "watt_price": 0, "amplifier_efficiency": 0.4,
    "antenna_w": 0.2, "ap_fixed_w": 0.825, "fronthaul_w_per_gbps": 0.25, "dl_traffic_mbps": 30,
    "ul_traffic_mbps": 30, "packet_mbit": 2, "deadline_s": 0.1, "ap_csi_error_db": null,
    "angular_spread_deg": null, "ap_height_m": 0, "ap_power_dbm": null, "side_m": 1000,
    "wrap_around": false, "bound": "instantaneous", "bound_blocks": 200, "layout": null, "gains": null,
    "channels": null, "path_loss": null, "pilot_rule": "heap", "mode_rule": "both", "link_rule": "all",
    "power_rule": "newton", "episode_blocks": 1, "view": "full"
}""")
TRAFFIC = {"num_dl": 10, "num_ul": 10, "objective": "deadline", "episode_blocks": 100}
LOCAL = {"num_dl": 10, "num_ul": 10, "beamforming": "local-mr", "bound": "hardening", "power_rule": "equal"}
NGO = LOCAL | json.loads("""{
    "num_aps": 100, "antennas_per_ap": 1, "num_dl": 40, "num_ul": 0, "num_pilots": 20, "placement": "square",
    "noise_dbm": -92, "ul_power_dbm": 20, "pilot_power_dbm": 20, "bandwidth_hz": 2e7, "qos_penalty": 0,
    "duplex": "simplex", "objective": "min", "wrap_around": true, "pilot_rule": "dcc",
    "ap_power_dbm": 23.0103
}""")
MOVING = LOCAL | {"speed_mps": 10, "step_s": 1, "episode_blocks": 30, "power_rule": "fractional"}
MUNICH = MOVING | json.loads("""{
    "num_aps": 32, "antennas_per_ap": 4, "num_pilots": 10, "shadowing": "correlated", "shadowing_db": 4,
    "noise_dbm": -94, "ul_power_dbm": 20, "pilot_power_dbm": 20, "bandwidth_hz": 2e7, "carrier_hz": 3.5e9,
    "shadowing_distance_m": 12.98, "ap_height_m": 8, "ap_power_dbm": 23.0103, "path_loss": "umi"
}""")
RELEASED = {
    "power": ("power", "equal", "newton", 600_000_000_000, 300, {"power_rule": "equal"}),
    "pilot": ("pilot", "heap", "overlap", 600_001_000_000, 500, {"power_rule": "equal"}),
    "mode": ("mode", "both", "greedy", 600_002_000_000, 300, {"mode_rule": None}),
    "link": ("link", "all", "greedy", 600_003_000_000, 300, {"link_rule": None}),
    "schedule": ("schedule", "all", "triage", 600_004_000_000, 100, TRAFFIC),
    "link-power": ("link-power", "fractional", "lbfgs", 600_005_000_000, 200, LOCAL),
    "ngo-downlink": ("link-power", "fractional", "lbfgs", 600_006_000_000, 100, NGO),
    "handover": ("cluster", "strongest", "priced", 600_007_000_000, 100, MOVING),
    "handover-munich": ("cluster", "strongest", "priced", 600_008_000_000, 100, MUNICH),
}


@pytest.fixture
def few_drops(monkeypatch):
    monkeypatch.setattr(table, "_TABLE", [(*row[:-1], 3) for row in table._TABLE])
    return fdcf_gym.challenges()


class Constant:
    def __init__(self, env, value):
        self.action = np.full(env.action_space.shape, value, env.action_space.dtype)

    def predict(self, observation, **_):
        return self.action, None


def test_every_challenge_is_pinned():
    assert list(fdcf_gym.challenges()) == list(RELEASED)


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_challenge_never_changes(name):
    task, plain, best, first_seed, drops, settings = RELEASED[name]
    fdcf_gym.challenges()[name].settings["num_aps"] = 3  # a user's edit stays in that user's copy
    challenge = fdcf_gym.challenges()[name]
    assert (challenge.make().unwrapped.task, challenge.plain, challenge.best) == (task, plain, best)
    assert challenge.seeds == range(first_seed, first_seed + drops)
    record = challenge.all_settings().record()
    assert {setting: record.get(setting) for setting in SHARED} == SHARED | settings


@pytest.mark.parametrize(
    ("name", "map_digest"), [("handover", None), ("handover-munich", "39e7ad34b6b01e7a")]
)
def test_a_handover_challenge_keeps_its_caps_costs_and_map(name, map_digest):
    pinned = {"max_aps_per_ue": 4, "max_ues_per_ap": None, "handover_s": 0.2, "handover_ap_s": 0.05}
    settings = fdcf_gym.challenges()[name].all_settings()
    assert pinned.items() <= settings.record().items() and settings.digests().get("radio_map") == map_digest


def test_nothing_else_meets_a_challenges_seeds():
    evaluation = range(evaluation_seeds(0, 1).start, evaluation_seeds(2**32 - 1, MAX_EPISODES).stop)
    sample = range(functions._SAMPLE_SEED, functions._SAMPLE_SEED + 1)
    ranges = [range(2**32), sample, validation_seeds(MAX_EPISODES), evaluation]
    ranges += [challenge.seeds for challenge in fdcf_gym.challenges().values()]
    for first, second in itertools.combinations(ranges, 2):
        assert first.stop <= second.start or second.stop <= first.start


@pytest.mark.parametrize(("name", "key"), [("power", "reward"), ("schedule", "lost")])
def test_the_score_is_scaled_between_the_references(few_drops, name, key):
    challenge = few_drops[name]
    result = challenge.score({"mine": "random"})
    plain, best, mine = (result.policies[label] for label in (challenge.plain, challenge.best, "mine"))
    assert (plain["score"], plain["score_interval"]) == (0, [0, 0])
    assert [best["score"], *best["score_interval"]] == pytest.approx([100] * 3)
    assert mine["score"] == pytest.approx(100 * (mine[key] - plain[key]) / (best[key] - plain[key]), 1e-4)
    assert mine["score_interval"][0] < mine["score"] < mine["score_interval"][1]
    assert "Never tune" in str(result) and "score [95 %]" in str(result)
    assert (result.record["challenge"], result.record["first_seed"]) == (name, challenge.seeds.start)
    assert "[" in result.to_latex(["score"])


@pytest.mark.parametrize(("seeds", "spread"), [(1, 0), (2, 0.1), (3, 0.02), (5, 0.1)])
def test_the_interval_covers_the_true_score(seeds, spread):
    """Drops differ widely, the references' gap is skewed, and each training seed has its own true score."""
    rng, covered, trials, drops = np.random.default_rng(0), 0, 1000, 100
    for _ in range(trials):
        plain, gap = rng.normal(100, 20, drops), rng.gamma(2, 5, drops)
        own = plain + 10 * rng.normal(0.7, spread, (seeds, 1)) + rng.normal(0, 2, (seeds, drops))
        low, high = scaled_score(own, plain, plain + gap)["score_interval"]
        covered += low <= 70 <= high
    assert 0.93 <= covered / trials <= (0.97 if seeds == 1 else 1)


def test_rows_tell_their_view_their_steps_and_each_seeds_score(few_drops, tmp_path):
    challenge = few_drops["power"]
    env = challenge.make(view="compact")
    first, second, silent = (Constant(env, value) for value in (0, -0.3, 0.2))
    first.trained_steps, second.num_timesteps = 500, 700
    entries = {"both": [first, second], "first": first, "second": second, "partly": [first, silent]}
    result = challenge.score(entries | {"agent": "pretrained", "untrained": "untrained"}, env)
    got = result.policies
    assert got["both"]["score_by_seed"] == pytest.approx([got["first"]["score"], got["second"]["score"]])
    assert "score_by_seed" not in got["first"]
    assert [row.get("trained_steps") for row in got.values()] == [
        None,
        None,
        700,
        500,
        700,
        None,
        500_000,
        None,
    ]
    assert [label for label in got if got[label]["view"] == "full"] == ["equal", "newton", "agent"]
    assert got["untrained"]["view"] == got["both"]["view"] == "compact"
    bars = result.plot("score").axes[0].patches
    assert [bar.get_height() for bar in bars] == pytest.approx([row["score"] for row in got.values()])
    result.save(tmp_path / "saved")
    assert results(tmp_path / "saved")["both"]["score_by_seed"] == got["both"]["score_by_seed"]
    with pytest.raises(ValueError, match="Only a challenge"):
        fdcf_gym.compare(env, ["equal"], episodes=1).plot("score")


@pytest.mark.slow
def test_a_model_and_its_zip_tell_their_steps(few_drops, tmp_path):
    from stable_baselines3 import PPO

    challenge = few_drops["power"]
    env = challenge.make(view="compact")
    model = PPO("MlpPolicy", env, n_steps=64).learn(128)
    model.save(tmp_path / "model.zip")
    got = challenge.score({"model": model, "zip": tmp_path / "model.zip"}, env).policies
    assert got["model"]["trained_steps"] == got["zip"]["trained_steps"] == 128


def test_seeds_views_and_wrappers_are_scored_on_the_same_scale(few_drops):
    challenge = few_drops["power"]
    env = gym.wrappers.ClipAction(challenge.make(view="large-scale"))
    seeds = [Constant(env, 0), Constant(env, 0.5)]
    got = challenge.score({"both": seeds, "first": seeds[0], "second": seeds[1]}, env).policies
    assert got["both"]["score"] == pytest.approx((got["first"]["score"] + got["second"]["score"]) / 2)
    alone = challenge.score(["newton"]).policies
    assert [got[name]["reward"] for name in alone] == [row["reward"] for row in alone.values()]


@pytest.mark.parametrize("change", [{"num_dl": 5}, {"pilot_rule": "overlap"}, {"episode_blocks": 2}])
def test_other_settings_and_rules_are_refused(few_drops, change):
    challenge = few_drops["power"]
    other = gym.make("FDCellFree-v0", **challenge.settings | change)
    for attempt in (
        lambda: challenge.make(**change),
        lambda: challenge.score(["equal"], other),
        lambda: challenge.score({"mine": ("equal", other)}),
        lambda: challenge.score({"mine": ["equal", ("equal", other)]}),
    ):
        with pytest.raises(ValueError, match=f"differs from the challenge 'power' in {next(iter(change))}"):
            attempt()


@pytest.mark.parametrize("label", ["equal", "newton"])
def test_a_label_cannot_replace_a_reference(few_drops, label):
    with pytest.raises(ValueError, match="another label"):
        few_drops["power"].score({label: "random"})


@pytest.fixture
def short_handover(few_drops):
    return replace(few_drops["handover"], settings={"num_aps": 8, "num_dl": 2, "episode_blocks": 3})


class Staying:
    def predict(self, rows, **_):
        return np.zeros(len(rows), int), None


def test_a_challenge_is_played_in_its_parallel_env(short_handover):
    many = short_handover.make_parallel(reward="own")
    got = short_handover.score({"mine": Staying(), "stay": "stay"}, many).policies
    paired = short_handover.score({"mine": (Staying(), many)}).policies
    assert got["mine"]["score"] == pytest.approx(got["stay"]["score"]) == paired["mine"]["score"]
    with pytest.raises(ValueError, match="differs from the challenge 'handover' in speed_mps"):
        short_handover.make_parallel(speed_mps=3)
    with pytest.raises(ValueError, match="Many agents can play"):
        fdcf_gym.challenges()["mode"].make_parallel()


class Tries(Constant):
    """Steps the simulator that `simulator_of` makes from its environment, and then acts."""

    def __init__(self, env, simulator_of):
        super().__init__(env, 1)
        self.env, self.simulator_of = env, simulator_of

    def predict(self, observation, **_):
        self.simulator_of(self.env).step(self.action)
        return self.action, None


def on_another_drop(env):
    (twin := copy.deepcopy(env)).reset(seed=5)
    return twin


def test_stepping_a_copy_is_marked_on_a_sequential_challenge(short_handover, few_drops):
    env = short_handover.make()
    entries = {"copy": Tries(env, copy.deepcopy), "own": Tries(env, on_another_drop), "told": "foresight"}
    result = short_handover.score(entries, env)
    assert [label for label, row in result.policies.items() if row.get("sees_future")] == ["copy", "told"]
    assert result.policies["copy"]["method"] == "user's, sees the future"
    assert "as no real policy can: copy, told." in str(result)
    one_step = few_drops["power"].make()
    result = few_drops["power"].score({"copy": Tries(one_step, copy.deepcopy)}, one_step)
    assert result.policies["copy"]["method"] == "user's"


def test_a_challenge_may_name_a_scenario(few_drops):
    challenge = replace(few_drops["power"], settings={"scenario": "ngo-uplink"})
    assert challenge.make().unwrapped.scenario == challenge.all_settings().scenario != fdcf_gym.Scenario()


def test_the_command_scores_as_python_does_and_resumes(fdcf, few_drops, tmp_path):
    line = "benchmark --challenge pilot --policies dcc,overlap --out run"
    assert "Never tune" in fdcf(line)[0]
    expected = few_drops["pilot"].score(["dcc"]).policies["dcc"]["score"]
    assert list(results("run")) == ["heap", "overlap", "dcc"]
    kept = sorted((tmp_path / "run/parts").iterdir())
    kept.pop().unlink()
    written = [part.stat().st_mtime_ns for part in kept]
    fdcf(line, "--resume")
    assert [part.stat().st_mtime_ns for part in kept] == written
    assert results("run")["dcc"]["score"] == expected
    assert float(rows("run/summary.csv")[-1]["score"]) == pytest.approx(expected, 1e-4)
    # The same settings on the usual drops must not take over the challenge's parts.
    usual = "--task pilot --set num_dl=20 --set num_ul=20 --set episode_blocks=1 --episodes 3"
    fdcf(f"benchmark {usual} --policies heap,overlap,dcc --out run --resume", status=2)


@pytest.mark.parametrize(
    "flag",
    [
        "--task power",
        "--scenario ngo-uplink",
        "--set num_dl=2",
        "--sweep num_dl=2,3",
        "--episodes 20",
        "--seed 0",
    ],
)
def test_the_command_refuses_flags_that_would_change_a_challenge(fdcf, flag):
    assert f"leave out {flag.split()[0]}." in fdcf(f"benchmark --challenge mode {flag}", status=2)[1]


def test_an_unknown_challenge_gets_the_choices(fdcf):
    assert "schedule" in fdcf("benchmark --challenge zzz", status=2)[1]
