"""Queues, silent UEs and the schedule task."""

import copy
import warnings
from collections import deque
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import SMALL, make, make_batch, play, results
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.stats import chisquare, poisson
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env as check_for_sb3

import fdcf_gym
from fdcf_gym.agents import FDCellFreeVecEnv
from fdcf_gym.model.traffic import Arrivals
from fdcf_gym.policies.catalogue import baselines_for

BUSY = {"deadline_s": 0.03, "episode_blocks": 15, "packet_mbit": 0.5, "dl_traffic_mbps": 50}
FLAGS = " ".join(f"--set {name}={value}" for name, value in (SMALL | BUSY).items())


def busy(task="schedule", **settings):
    return make(task, **BUSY | {"objective": "deadline"} | settings)


@pytest.mark.filterwarnings("ignore:A packet of")
@given(st.integers(0, 99), st.floats(0.01, 2), st.sampled_from([0, 5, 60, 200]), st.integers(1, 4))
def test_the_queues_follow_a_packet_by_packet_simulation_and_keep_every_packet(seed, mbit, mbps, blocks):
    own = {"packet_mbit": mbit, "ul_traffic_mbps": mbps, "deadline_s": blocks / 100, "episode_blocks": 20}
    queues, balance = [deque() for _ in range(6)], 0
    for block, (_, reward, _, _, info) in enumerate(play(busy(**own), "random", seed)):
        for ue, queue in enumerate(queues):
            queue.extend([block, 1e6 * mbit] for _ in range(info["arrived"][ue]))
            assert queue or not info["scheduled"][ue]
            bits, delays = 1e5 * info["se"][ue], []
            while queue and bits >= queue[0][1]:
                born, size = queue.popleft()
                bits, delays = bits - size, [*delays, (block - born + 1) / 100]
            if queue:
                queue[0][1] -= bits
            lost = [queue.popleft() for born, _ in list(queue) if block - born + 1 == blocks]
            expected = len(delays), len(lost), sum(delays), sum(size for _, size in queue)
            assert [
                info[name][ue] for name in ("delivered", "lost", "delay_s", "backlog_bits")
            ] == pytest.approx(expected)
        assert reward == pytest.approx(info["delivered"].sum() * 10 * mbit)
        balance += info["arrived"] - info["delivered"] - info["lost"]
        assert balance.tolist() == [len(queue) for queue in queues]


@pytest.mark.parametrize("mean", [0.15, 7, 3000])
def test_arrivals_are_poisson(mean):
    arrivals = Arrivals(fdcf_gym.Scenario(dl_traffic_mbps=200 * mean, ul_traffic_mbps=0))
    drawn = np.concatenate([arrivals.before(list(range(100)), block) for block in range(20)])
    edges = np.unique(poisson.ppf([0.1, 0.3, 0.5, 0.7, 0.9], mean))
    counts = np.bincount(edges.searchsorted(drawn[:, :10].ravel()))
    assert chisquare(counts, 20_000 * np.diff([0, *poisson.cdf(edges, mean), 1])).pvalue > 0.001
    assert not drawn[:, 10:].any()


def test_no_action_changes_the_arrivals_or_the_channels():
    envs = busy(), busy(), make(episode_blocks=15)
    first, second, _ = (play(env, name) for env, name in zip(envs, ("all", "random", "equal"), strict=True))
    np.testing.assert_equal(*([step[4]["arrived"] for step in steps] for steps in (first, second)))
    for name in ("h_dl", "h_ul", "g_cci"):
        np.testing.assert_equal(envs[0].unwrapped.snapshot()[name], envs[2].unwrapped.snapshot()[name])


@pytest.mark.parametrize("engine", ["compiled", "reference"])
@pytest.mark.parametrize(
    "settings",
    [{}, {"beamforming": "mmse", "speed_mps": 3}, {"beamforming": "mr", "duplex": "half"}],
    ids=str,
)
def test_the_served_ues_get_the_rates_of_a_network_that_holds_only_them(engine, settings):
    env = busy(engine=engine, dl_traffic_mbps=400, ul_traffic_mbps=400, **settings)
    env.reset(seed=0)
    info, block = env.step([0.3, -1, 1, -1, 0, 0.5])[4], env.unwrapped.snapshot()
    dl, ul, served = [0, 2], [1, 2], info["scheduled"]
    assert served.tolist() == [True, False, True, False, True, True]
    assert not any(
        np.any(each) for each in (info["se"][~served], block["power_w"][~served], block["h_dl_est"][1])
    )
    scenario = replace(env.unwrapped.scenario, num_dl=2, num_ul=2, objective="sum")
    known = {
        "g_ap": block["g_ap"],
        "g_cci_est": block["g_cci_est"][dl][:, ul],
        "err_cci": block["err_cci"][dl][:, ul],
    }
    beta, slots = np.concatenate([block["beta_dl"][dl], block["beta_ul"][ul]]), block["pilots"][served]
    slots = slots + 2 * scenario.training_phase
    others = ((slots[:, None] == slots) - np.eye(4)) @ beta + scenario.noise_w / scenario.pilot_energy
    known["err_dl"], known["err_ul"] = np.split(
        beta * others / (beta + others), 2
    )  # no silent UE contaminates
    known |= {"h_dl_est": block["h_dl_est"][dl], "h_ul_est": block["h_ul_est"][ul]}
    problem = fdcf_gym.power_problem(scenario, known)
    np.testing.assert_allclose(
        problem.rates(info["power_w"][served] / problem.cap_w), info["rate"][served], rtol=1e-4
    )


@pytest.mark.parametrize(
    "settings",
    [
        {"speed_mps": 3, "pilot_rule": "overlap", "mode_rule": "greedy", "link_rule": "greedy"},
        {"mode_rule": "pretrained", "link_rule": "pretrained", "ap_duplex": "half"},
        {"link_rule": "search", "pilot_rule": "search", "num_aps": 3, "power_rule": "equal"},
        {"link_rule": "ratio", "csi": "perfect", "power_rule": "wmmse"},
        {"num_dl": 0, "duplex": "simplex"},
        {"dl_traffic_mbps": 0},
        {"view": "compact", "speed_mps": 3},
        {"objective": lambda info: -info["lost"].sum() - info["delay_s"].sum()},
    ],
    ids=lambda settings: next(iter(settings)),
)
def test_the_engines_and_a_batch_agree(settings):
    own = BUSY | settings
    steps = [play(make("schedule", engine=engine, **own), "random") for engine in ("compiled", "reference")]
    np.testing.assert_allclose(*([step[4]["se"] for step in each] for each in steps), atol=0.05)
    assert sum(step[4]["delivered"].sum() for step in steps[0]) > 0
    batch, single = make_batch(2, "schedule", **own), make("schedule", **own)
    batch.reset(seed=0), single.reset(seed=1)
    for _ in range(4):
        np.testing.assert_allclose(
            batch.step(np.zeros(batch.action_space.shape))[0][1],
            single.step(0 * single.action_space.sample())[0],
            atol=1e-3,
        )


def test_the_checkers_pass_and_a_copy_keeps_its_queues():
    for env in (busy(), busy(view="compact"), busy("power")):
        check_env(env.unwrapped, skip_render_check=True)
        check_for_sb3(env)
        env.reset(seed=0), env.step(action := np.zeros(6))
        twin = copy.deepcopy(env)
        np.testing.assert_equal([twin.step(action) for _ in range(5)], [env.step(action) for _ in range(5)])
    vec_env = FDCellFreeVecEnv(2, "schedule", **SMALL | BUSY)
    vec_env.reset()
    assert "lost" in vec_env.step(np.zeros((2, 6)))[3][1]


def test_an_observation_holds_the_coming_arrivals():
    (env := busy()).reset(seed=0)
    for _ in range(4):
        due_last = env.unwrapped.knowledge()["queue_bits"][:, -1]
        np.testing.assert_allclose(due_last, 5e5 * env.step(np.zeros(6))[4]["arrived"])


def test_newton_nearly_maximises_the_weighted_se_that_the_queues_can_use():
    env, reached, best = busy("power", schedule_rule="m-lwdf"), 0, 0
    policy, observation = fdcf_gym.make_policy("newton", env), env.reset(seed=0)[0]
    for _ in range(8):
        fields, problem = env.unwrapped.split(observation), env.unwrapped.decode(observation)

        def worth(action, fields=fields, problem=problem):
            se = problem.scenario.prelog * problem.rates(problem.from_action(action))
            return fields["weight"] @ np.minimum(se, 1000.0 ** fields["backlog"] - 1)

        action = policy.predict(observation)[0]
        tries = (
            minimize(lambda a: -worth(a), start, method="Nelder-Mead").fun for start in (action, np.zeros(6))
        )
        reached, best = reached + worth(action), best - min(tries)
        observation = env.step(action)[0]
    assert reached > 0.99 * best > 0


@pytest.mark.parametrize("name", ["equal", "fractional", "max-min", "wmmse"])
def test_other_power_policies_leave_the_silent_out(name):
    for _, _, _, _, info in play(busy("power", dl_traffic_mbps=20, ul_traffic_mbps=20), name):
        served, ul = info["scheduled"], info["power_w"][3:]
        assert not info["power_w"][~served].any()
        if name in ("equal", "fractional") and served[3:].any():
            assert ul.max() == pytest.approx(
                0.1995, abs=1e-3
            )  # the neediest one that is served has its budget


def test_a_model_from_without_traffic_gets_the_observation_that_it_knows(tmp_path):
    model = PPO("MlpPolicy", make(), seed=0)
    model.save(file := tmp_path / "model.zip")
    got = fdcf_gym.compare(
        busy("power"), {"model": model, "file": file, "newton": "newton"}, episodes=2
    ).policies
    assert got["model"]["lost"] == got["file"]["lost"] > got["newton"]["lost"]
    assert [each["method"] for each in got.values()] == ["user's, other objective"] * 2 + ["classical"]
    as_rule = fdcf_gym.compare(busy(power_rule=file), ["triage"], episodes=2).policies["triage"]
    assert as_rule["lost"] == got["file"]["lost"]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"dl_traffic_mbps": -1}, "dl_traffic_mbps must be from 0"),
        ({"ul_traffic_mbps": np.inf}, "must be finite"),
        ({"packet_mbit": 0}, "packet_mbit must be"),
        ({"deadline_s": 0.001}, "from 1 to 1,000 blocks"),
        ({"deadline_s": 100}, "from 1 to 1,000 blocks"),
        ({"step_s": 0}, "from 1 to 1,000 blocks"),
        ({"episode_blocks": 2}, "before the first deadline"),
        ({"objective": "sum"}, "needs objective='deadline'"),
        ({"watt_price": 1, "objective": "own_policies:few_lost"}, "function"),
        ({"power_rule": "zf-ia"}, "cannot leave silent ones out"),
        ({"schedule_rule": "all"}, "could have no effect"),
        ({"task": "link"}, "cannot have objective='deadline'"),
        ({"task": "power", "view": "compact"}, "view='full'"),
        ({"task": "power", "view": "large-scale"}, "view='full'"),
    ],
)
def test_what_cannot_work_is_refused_when_it_is_made(settings, cause):
    with pytest.raises(ValueError, match=cause):
        busy(**settings)


@pytest.mark.parametrize(
    ("settings", "hint"),
    [
        ({"dl_traffic_mbps": 30_000}, "not kbit/s"),
        ({"packet_mbit": 1500}, "not bits or bytes"),
        ({"episode_blocks": 14}, "under five deadlines"),
        ({"task": "power", "objective": "sum"}, "There is no traffic here"),
    ],
)
def test_likely_mistakes_get_a_warning(settings, hint):
    with pytest.warns(UserWarning, match=hint):
        busy(**settings)


def test_a_scenario_yields_to_the_task(tmp_path):
    fdcf_gym.compare(make(), ["equal"], episodes=1).save(tmp_path / "sum")
    fdcf_gym.compare(busy("power"), ["equal"], episodes=1).save(tmp_path / "deadline")
    with warnings.catch_warnings(action="error"):
        for scenario in (tmp_path / "sum", fdcf_gym.Scenario()):
            assert (
                gym.make("FDCellFreeSchedule-v0", scenario=scenario).unwrapped.settings.episode_blocks == 100
            )
        assert (
            gym.make("FDCellFreeMode-v0", scenario=tmp_path / "deadline").unwrapped.scenario.objective
            == "sum"
        )


def test_results_count_the_packets_that_the_steps_reported():
    env = busy()
    result = fdcf_gym.compare(env, ["triage", "all"], episodes=6)
    infos = [[step[4] for step in play(env, "triage", 10**12 + drop)] for drop in range(6)]
    lost, delivered, delay_s = (
        np.array([sum(info[key] for info in each) for each in infos])
        for key in ("lost", "delivered", "delay_s")
    )
    got, ended = result.policies["triage"], lost + delivered
    expected = (
        lost.sum() / ended.sum(),
        np.percentile((lost / ended)[ended > 0], 90),
        1e3 * delay_s.sum() / delivered.sum(),
    )
    assert [got[key] for key in ("lost", "ue_lost_p90", "delay_ms")] == pytest.approx(expected)
    assert got["lost_difference"] == pytest.approx(got["lost"] - result.policies["all"]["lost"])
    assert got["lost_interval"][0] < got["lost"] < got["lost_interval"][1]
    assert "lost" in str(result) and "outage" not in str(result)


def test_a_sweep_from_no_traffic_gives_null_shares_and_resumes(fdcf):
    flags = FLAGS.removesuffix("--set dl_traffic_mbps=50")
    command = f"benchmark --task schedule {flags} --episodes 2 --out out"
    fdcf(command, "--sweep", "dl_traffic_mbps+ul_traffic_mbps=0,60")
    first = results("out")
    fdcf(command, "--sweep", "dl_traffic_mbps+ul_traffic_mbps=0,60", "--resume")
    assert results("out") == first
    assert [each["lost"] is None for each in first.values()] == [True] * 8 + [False] * 8


@pytest.mark.parametrize(
    "name", [name for name in baselines_for("schedule") if name not in ("random", "triage", "untrained")]
)
def test_each_usual_scheduler_weighs_as_its_formula_says(name):
    env = busy()
    policy, observation = fdcf_gym.make_policy(name, env), env.reset(seed=1)[0]
    for _ in range(10):
        known, action = env.unwrapped.knowledge(), policy.predict(observation)[0]
        waiting, left, mean = (
            known["queue_bits"].any(-1),
            (known["queue_bits"] > 0).argmax(-1) + 1,
            known["mean_se"] + 0.01,
        )
        weight = {
            "all": left**0,
            "max-weight": known["queue_bits"].sum(-1),
            "proportional-fair": 1 / mean,
            "m-lwdf": (4 - left) / mean,
            "earliest-deadline": 1 / left,
        }[name][waiting]
        np.testing.assert_allclose(
            action[waiting], np.maximum(1 + np.log(weight / weight.max()) / 3, -0.99), atol=1e-4
        )
        observation = env.step(action)[0]


def test_triage_and_the_agent_lose_fewer_packets_than_the_usual_rules():
    envs = gym.make_vec("FDCellFreeSchedule-v0", 8, episode_blocks=50)
    lost = {
        name: sum(step[4]["lost"].sum() for step in play(envs, name))
        for name in ("m-lwdf", "triage", "pretrained")
    }
    assert max(lost["triage"], lost["pretrained"]) < 0.85 * lost["m-lwdf"]


@pytest.mark.parametrize("flags", ["--gamma 0", "--policy mlp", "--algo ppo"])
def test_fdcf_train_makes_an_agent_that_plays_and_rules(flags, fdcf):
    fdcf(f"train --task schedule {flags} --steps 1 {FLAGS} --out run")
    alone, ruling = play(busy(), "./run"), play(busy("power", schedule_rule="./run"), "newton")
    np.testing.assert_equal(*([step[4]["lost"] for step in steps] for steps in (alone, ruling)))
    assert (
        "gamma was"
        in fdcf(f"train --task schedule {flags} --gamma 0.5 --steps 1 {FLAGS} --out run --resume", status=2)[
            1
        ]
    )


def test_the_compact_view_is_all_at_zero_and_silences_only_what_is_out_of_reach():
    env, silenced = busy(view="compact", packet_mbit=2), 0
    env.reset(seed=0)
    for step in play(busy(packet_mbit=2), "all"):
        _, reward, _, _, info = env.step(np.zeros(6))
        assert (reward, info["lost"].tolist()) == (0, step[4]["lost"].tolist())
    observation = env.reset(seed=0)[0]
    for _ in range(15):
        waiting, out_of_reach = (env.unwrapped.split(observation)["ues"][:, [0, 3]] > 0).sum(0)
        observation, _, _, _, info = env.step(-np.ones(6))
        assert info["scheduled"].sum() == waiting - out_of_reach
        silenced += out_of_reach
    assert silenced


def test_a_run_for_a_function_loads_and_its_default_length_follows_a_new_deadline(fdcf):
    flags = "--task schedule --set num_aps=6 --set num_dl=2 --set num_ul=2 --set deadline_s=0.02"
    fdcf(f"train {flags} --set objective=own_policies:few_lost --policy mlp --steps 1 --out run")
    assert len(play(gym.make("FDCellFreeSchedule-v0", scenario="run"), "./run")) == 20
    assert (
        gym.make("FDCellFreeSchedule-v0", scenario="run", deadline_s=0.5).unwrapped.settings.episode_blocks
        == 500
    )
    assert "apart" in fdcf("benchmark --sweep objective=sum,deadline --policies equal", status=2)[1]
