"""The agent of the cluster task: its forecast, its play, and its training."""

import csv
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import safetensors.numpy
import torch
from helpers import SMALL_FLAGS, make, make_batch, mean_reward, play, python, street_map

from fdcf_gym import compare, make_policy
from fdcf_gym.agents.kinds.clusters import _deviance
from fdcf_gym.agents.modules import module_for
from fdcf_gym.agents.networks import cluster
from fdcf_gym.agents.networks.layers import Weights
from fdcf_gym.cli import main
from fdcf_gym.policies.access import spaces_of
from fdcf_gym.policies.catalogue import shipped_run
from fdcf_gym.policies.runs import read_run


def after_a_step(envs):
    envs.step(make_policy("stay", envs).predict(envs.reset(seed=0)[0])[0])
    return envs.knowledge()


def test_numpy_forecasts_as_torch_does():
    envs = make_batch(2, "cluster")
    scenario = spaces_of(envs).scenario
    layout = {"cluster": cluster.LAYOUT, "memory": cluster.memory_layout(scenario.num_aps)}
    torch.manual_seed(0)
    module = module_for(layout).requires_grad_(False)
    arrays = {
        f"policy/networks.{name}": each.normal_(0, 0.1).numpy() for name, each in module.state_dict().items()
    }
    weights = Weights(replace(read_run(shipped_run(spaces_of(envs))), weights=safetensors.numpy.save(arrays)))
    seen = cluster.seen_in(scenario, after_a_step(envs))
    got = cluster.forward(*(weights.layers(*each) for each in layout.items()), scenario, seen, 3)
    expected = cluster.forward(module.cluster, module.memory, scenario, seen, 3)
    assert abs(got[0] - seen.level).mean() > 0.1
    for ours, theirs in zip(got, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-4)


def test_the_loss_is_least_at_the_mean_amplitude():
    amplitudes = torch.tensor([1.0, 2.0, 9.0]).reshape(3, 1)
    expected = (2 * amplitudes.mean().log()).requires_grad_()
    _deviance(expected.expand(3, 1), 2 * amplitudes.log(), torch.zeros(1)).backward()
    assert expected.grad.item() == pytest.approx(0, abs=1e-6)


def test_the_forecast_is_nearer_than_the_last_gains():
    envs = gym.make_vec("FDCellFreeCluster-v0", 8, speed_mps=20)
    knowledge, agent = after_a_step(envs), make_policy("pretrained", envs)
    forecast = np.array([each.beta[2] for each in agent.forecasts(knowledge)])
    now = envs.runner.network.beta.copy()
    for _ in range(3):
        envs.step(envs.action_space.sample())
    errors = [np.mean((gains**0.25 - envs.runner.network.beta**0.25) ** 2) for gains in (forecast, now)]
    assert errors[0] < 0.7 * errors[1]


@pytest.mark.slow
def test_it_earns_as_much_as_priced_and_starves_no_more_ues():
    envs = gym.make_vec("FDCellFreeCluster-v0", 8)
    ours, priced = (play(envs, name, 10**11) for name in ("pretrained", "priced"))
    assert np.mean([step[1] for step in ours]) >= 0.98 * np.mean([step[1] for step in priced])
    outage = [np.mean([step[4]["rate"] < 0.5 for step in steps]) for steps in (ours, priced)]
    assert outage[0] <= outage[1] + 0.01


@pytest.mark.parametrize(
    "settings",
    [
        {"num_ul": 0},
        {"num_dl": 0},
        {"num_aps": 1},
        {"speed_mps": 0},
        {"handover_s": 0, "handover_ap_s": 0},
        {"objective": "fair"},
        {"objective": "min"},
        {"task": "link-power", "cluster_rule": "pretrained", "max_aps_per_ue": 2},
        {"task": "link-power", "cluster_rule": "pretrained", "speed_mps": 3},
    ],
    ids=str,
)
def test_it_serves_every_ue_in_any_network_and_as_a_rule(settings):
    env = make(**{"task": "cluster", "episode_blocks": 1 if settings.get("speed_mps") == 0 else 3} | settings)
    steps = play(env, "equal" if "task" in settings else "pretrained")
    assert all((step[4]["rate"] > 0).all() for step in steps)


def test_an_action_does_not_depend_on_its_batch():
    batch = play(make_batch(3, "cluster", episode_blocks=4), "pretrained")
    single = play(make("cluster", episode_blocks=4), "pretrained", seed=2)
    np.testing.assert_array_equal(batch[-1][4]["clusters"][2], single[-1][4]["clusters"])


def test_as_a_rule_it_needs_local_beams():
    with pytest.raises(ValueError, match="predicts the rates of local beams"):
        make(cluster_rule="pretrained").reset(seed=0)


@pytest.mark.parametrize(
    ("flags", "message"), [(["--set", "speed_mps=0"], "stand still"), (["--algo", "ppo"], "--algo gradient")]
)
def test_what_it_cannot_learn_is_refused_before_anything_is_written(flags, message, tmp_path, capsys):
    assert main(["train", "--task", "cluster", *flags, "--out", str(tmp_path / "run")]) != 0
    assert message in capsys.readouterr().err and not (tmp_path / "run").exists()


@pytest.mark.slow
def test_training_raises_the_reward_and_the_run_plays_without_torch(tmp_path):
    flags = "--set", "speed_mps=30", "--set", "episode_blocks=8", "--steps", "1500"
    assert main(["train", "--task", "cluster", *SMALL_FLAGS.split(), *flags, "--out", str(tmp_path)]) == 0
    first, last = (
        float(row["reward"]) for row in csv.DictReader((tmp_path / "validation.csv").read_text().splitlines())
    )
    assert last > first + 0.02 * abs(first)
    python(
        "-c",
        "import sys; sys.modules['torch'] = None; import fdcf_gym, gymnasium as gym\n"
        "env = gym.make('FDCellFreeCluster-v0', num_aps=9)\n"
        "env.step(fdcf_gym.make_policy(sys.argv[1], env).predict(env.reset(seed=0)[0])[0])",
        tmp_path,
    )


def test_in_munich_it_has_learnt_the_city():
    envs = gym.make_vec("FDCellFreeCluster-v0", 6, scenario="munich")
    assert mean_reward(envs, "pretrained") >= 1.02 * mean_reward(envs, "priced")


def munich(**settings):
    return gym.make(
        "FDCellFreeCluster-v0", scenario="munich", episode_blocks=2, num_dl=2, num_ul=3, **settings
    )


def test_the_city_agent_is_picked_by_the_maps_content_and_refused_on_another():
    spaces = spaces_of(munich())
    arrays = spaces.scenario.radio_map.as_arrays()
    same, other = munich(radio_map=arrays), munich(radio_map=arrays | {"path_gain": arrays["path_gain"] / 2})
    methods = [
        compare(env, ["pretrained"], episodes=2).policies["pretrained"]["method"] for env in (same, other)
    ]
    assert methods == ["gradient, on this map", "gradient"]
    for env, cause in ((other, "has another"), (make("cluster"), "has none")):
        with pytest.raises(ValueError, match=f"has learnt one radio map, and this network {cause}"):
            make_policy(shipped_run(spaces), env)


def test_the_memory_of_a_site_holds_at_any_power_and_noise():
    forecasts = []
    for env in (munich(), munich(ul_power_dbm=0, noise_dbm=-80)):
        env.reset(seed=0)
        forecasts += make_policy("pretrained", env).forecasts([env.unwrapped.knowledge()])
    np.testing.assert_allclose(forecasts[0].beta, forecasts[1].beta)


def test_the_city_agent_does_not_read_the_map():
    env = munich()
    observation, agent = env.reset(seed=0)[0], make_policy("pretrained", env)
    expected = agent.predict(observation)[0]
    hidden = replace(agent.scenario.radio_map, gains=None, points=None, is_open=None)
    agent.scenario = agent.scenario.unchecked(radio_map=hidden)
    np.testing.assert_array_equal(agent.predict(observation)[0], expected)


@pytest.mark.slow
def test_a_users_map_is_learnt_on_top_of_the_general_agent(tmp_path, capsys):
    np.savez(tmp_path / "map.npz", **street_map())
    train = ["train", "--task", "cluster", "--steps", "200", "--set", "num_dl=2", "--set", "episode_blocks=5"]
    on_map = [*train, "--set", f"radio_map={tmp_path / 'map.npz'}"]
    first, second, third = (str(tmp_path / name) for name in "abc")
    assert main([*on_map, "--init", "pretrained", "--out", first]) == 0
    assert main([*on_map, "--init", first, "--out", second]) == 0
    agent = make_policy(second, gym.make("FDCellFreeCluster-v0", radio_map=street_map()))
    assert agent.memory[1].last.weight.any()  # which is 0 before training
    assert main([*train, "--init", first, "--out", third]) == 2
    assert "has learnt one radio map" in capsys.readouterr().err
