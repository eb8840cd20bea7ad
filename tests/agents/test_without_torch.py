"""The networks in NumPy, held to the same in torch."""

import shutil
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import safetensors.numpy
import torch
from helpers import FIXTURES, ROOT, SMALL, SMALL_FLAGS, TASKS, make, make_batch, python

from fdcf_gym import make_policy
from fdcf_gym.agents.loading import load_run
from fdcf_gym.agents.networks import agent, link, mode, operations
from fdcf_gym.agents.networks.agent import NumpyAgent
from fdcf_gym.policies.access import spaces_of
from fdcf_gym.policies.catalogue import shipped_run
from fdcf_gym.policies.runs import read_run

UNEVEN = {
    "num_aps": 13,
    "num_dl": 7,
    "num_ul": 4,
    "num_pilots": 3,
    "antennas_per_ap": (1, 2, 3, 4) * 3 + (2,),
}
EVERYWHERE = [UNEVEN, {"num_ul": 0}, {"num_dl": 0}, {"duplex": "half", "beamforming": "mr"}]
ASLEEP = UNEVEN | {"mode_rule": "random", "watt_price": 0.5}
CASES = [
    *((task, settings) for task in TASKS for settings in EVERYWHERE),
    *(("power", settings | {"view": "large-scale"}) for settings in [*EVERYWHERE, ASLEEP]),
    *((task, ASLEEP) for task in ("power", "association", "link")),
    ("power", {"objective": "min"}),
    ("power", {"objective": "fair"}),
    ("power", {"objective": "fair", "view": "large-scale"}),
    ("power", {"min_rate": 0}),
    ("mode", UNEVEN | {"ap_duplex": "half", "watt_price": 0.5}),
    ("mode", {"csi": "perfect", "beamforming": "mmse"}),
    ("pilot", {"num_pilots": 1}),
    *(("schedule", settings | {"episode_blocks": 50, "packet_mbit": 0.5}) for settings in EVERYWHERE),
]
CASES = [case for case in CASES if case not in [(task, {"num_dl": 0}) for task in ("link", "association")]]


def with_weights(saved, change):
    return replace(saved, weights=safetensors.numpy.save(change(safetensors.numpy.load(saved.weights))))


def drawn(arrays):
    """Large enough that every feature moves the action, and small enough that rounding does not."""
    rng = np.random.default_rng(0)
    return {
        name: np.asarray(rng.normal(0, each.shape[-1] ** -0.5 if each.ndim == 2 else 0.1, each.shape), "f")
        for name, each in sorted(arrays.items())
    }


def some_observations(envs, steps=3):
    envs.action_space.seed(0)
    first = envs.reset(seed=0)[0]
    return np.concatenate([first, *(envs.step(envs.action_space.sample())[0] for _ in range(steps - 1))])


@pytest.mark.parametrize(("task", "settings"), CASES, ids=str)
def test_it_acts_as_the_torch_network_at_shipped_and_random_weights(task, settings):
    envs = make_batch(4, task, **settings)
    spaces = spaces_of(envs)
    observations = some_observations(envs, spaces.scenario.num_ues + 1 if task == "pilot-sequential" else 3)
    shipped = read_run(shipped_run(spaces))
    for saved in (shipped, with_weights(shipped, drawn)):
        compiled, original = NumpyAgent(saved, envs), load_run(saved, envs, None)
        actions = compiled.predict(observations)[0]
        np.testing.assert_allclose(actions, original.predict(observations)[0], atol=5e-4)
        assert all(action in envs.single_action_space for action in actions)
        if task in ("mode", "link"):  # a choice hides all but large errors in its logits
            networks, parts = original.policy.networks, spaces.observed.split(observations)
            net = networks.modes if task == "mode" else networks.switches
            expected = net(spaces.scenario, {name: torch.tensor(part) for name, part in parts.items()})[0]
            forward = mode.forward if task == "mode" else link.forward
            logits, _ = forward(compiled.players[0].net, spaces.scenario, parts)
            assert logits.dtype == np.float32
            np.testing.assert_allclose(logits, expected.detach(), atol=1e-3, rtol=1e-4)


@pytest.mark.parametrize("task", TASKS)
def test_at_full_size_an_action_does_not_depend_on_its_batch_or_threads(task):
    envs = gym.make_vec("FDCellFree-v0", 7, task=task, num_threads=2)
    policy, observations = make_policy("pretrained", envs), some_observations(envs, 2)
    policy._chunk = 3
    actions = policy.predict(observations)[0]
    np.testing.assert_array_equal(actions, [policy.predict(each)[0] for each in observations])
    np.testing.assert_allclose(actions, policy.policy.predict(observations, deterministic=True)[0], atol=2e-3)


@pytest.mark.parametrize("threads", [1, 2])
def test_an_agent_uses_its_environments_threads_also_as_a_rule(threads, monkeypatch):
    used, run_split = [], agent.run_split
    monkeypatch.setattr(agent, "_CHUNK_ENTRIES", 1)
    monkeypatch.setattr(agent, "run_split", lambda *given: (used.append(given[1:3]), run_split(*given)))
    envs = make_batch(4, pilot_rule="pretrained", num_threads=threads)
    observations = envs.reset(seed=0)[0]
    for name in ("pretrained", "pretrained-large-scale"):
        make_policy(name, envs).predict(observations)
    assert [count for batch, count in used if batch == 4] == [threads] * 3


def test_any_layout_of_observations_needs_no_further_compile():
    from fdcf_gym.agents.networks.power_player import _look_at_rates, _set_levels

    policy = make_policy("pretrained", envs := make_batch(3))
    observations = envs.reset(seed=0)[0]
    expected = policy.predict(observations)[0]
    observations.flags.writeable = False
    for each in (observations, observations.astype(float), np.asfortranarray(observations)):
        np.testing.assert_array_equal(policy.predict(each)[0], expected)
    assert len(_set_levels.signatures) == len(_look_at_rates.signatures) == 1


def test_the_elementary_functions_are_good_to_float32():
    sizes = np.geomspace(1e-12, 59, 2000, dtype=np.float32)
    x = np.concatenate([-sizes, sizes])
    exact = x.astype(float)
    np.testing.assert_allclose(operations.expm1(x.copy()), np.expm1(exact), rtol=4e-6)
    np.testing.assert_allclose(operations.silu(x.copy()), exact / (1 + np.exp(-exact)), rtol=4e-6)
    np.testing.assert_allclose(operations.asinh(x), np.arcsinh(exact), atol=1e-6)
    np.testing.assert_allclose(operations.silu(np.float32([-1e4, 1e4])), [0, 1e4], atol=1e-20)


BIAS = "policy/networks.power.layers.8.send.bias"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda arrays: {name: each for name, each in arrays.items() if name != BIAS}, "does not hold"),
        (lambda arrays: arrays | {BIAS: arrays[BIAS][:1]}, "does not hold"),
        (lambda arrays: arrays | {BIAS.replace("8", "9"): arrays[BIAS]}, "does not hold"),
        (lambda arrays: arrays | {BIAS: arrays[BIAS] * np.nan}, "damaged .*NaN"),
        (None, "truncated"),
    ],
)
def test_damaged_or_unfit_weights_are_refused(change, message, tmp_path):
    saved = read_run(run := shutil.copytree(ROOT / "agents/pretrained/power", tmp_path / "run"))
    saved.path.write_bytes(with_weights(saved, change).weights if change else saved.weights[:-9])
    with pytest.raises(ValueError, match=message):
        make_policy(run, make())


def test_changes_to_an_agents_torch_policy_count():
    policy = make_policy("pretrained", env := make())
    observation = env.reset(seed=0)[0]
    assert policy.predict(observation)[0].max() > 0
    policy.policy.networks.power.layers[-1].correct.bias.data -= 100
    assert policy.predict(observation)[0].max() < -0.99


WITHOUT_TORCH = f"""
import sys
from importlib.machinery import PathFinder
find = PathFinder.find_spec
PathFinder.find_spec = lambda name, *at: None if name in ("torch", "stable_baselines3") else find(name, *at)
import gymnasium as gym, pytest, fdcf_gym, fdcf_gym.agents
from fdcf_gym.cli import main

kinds = [dict(task=task) for task in {TASKS}] + [dict(objective="min"), dict(objective="fair")]
for kind in [*kinds, dict(view="large-scale"), dict(task="pilot", power_rule="pretrained")]:
    env = gym.make("FDCellFree-v0", **{SMALL}, **kind)
    env.step(fdcf_gym.make_policy("pretrained", env).predict(env.reset(seed=0)[0])[0])
traffic = gym.make("FDCellFreeSchedule-v0", num_aps=6)
traffic.step(fdcf_gym.make_policy("pretrained", traffic).predict(traffic.reset(seed=0)[0])[0])
fdcf_gym.make_policy({str(FIXTURES / "format-1/unfinished-run")!r}, env)
assert main("benchmark --task pilot {SMALL_FLAGS} --episodes 1 --workers 1 --out out".split()) == 0
with pytest.raises(ImportError, match="needs the extra 'agents'"):
    from fdcf_gym.agents import EquivariantPolicy
"""


@pytest.mark.slow
def test_every_shipped_agent_plays_without_torch(tmp_path):
    assert "pretrained" in python("-c", WITHOUT_TORCH, cwd=tmp_path)
