"""The networks and the shipped agents."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import ROOT, SMALL, SMALL_FLAGS, TASKS, make, make_batch, mean_reward
from stable_baselines3 import PPO

from fdcf_gym import make_policy
from fdcf_gym.agents import EquivariantPolicy, FDCellFreeVecEnv
from fdcf_gym.agents.modules import LinkNet, ModeNet
from fdcf_gym.agents.observed import ObservedProblem
from fdcf_gym.tasks.spaces import TaskSpaces


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"watt_price": 0.5, "mode_rule": "random"},
        {"objective": "min"},
        {"objective": "fair", "duplex": "half"},
    ],
)
def test_the_differentiable_reward_equals_the_environments(settings):
    env = make(**settings)
    spaces, (observation, _) = TaskSpaces.of(env.observation_space), env.reset(seed=0)
    for action in np.random.default_rng(0).uniform(-1, 1, (3, 6)):
        problem = ObservedProblem.of(spaces, spaces.observed.split(torch.tensor(observation[None])))
        level = problem.within_limits(torch.tensor((action[None] + 1) / 2).float() ** 3)
        observation, reward, *_ = env.step(action)
        assert problem.block_reward(level, 3).item() == pytest.approx(reward, abs=1e-3)


AXES = {"snr": "U", "inr": "UU", "ap_share": "KM", "gain": "UM", "gain_cci": "KL", "link_margin": "KM"}
AXES |= {"pilots": "U-", "next_ue": "U", "next_gain": "M", "pilot_gain": "-M"}
AXES |= {"powers": "U", "links": "KM"}
AXES |= {"gain_ap": "MM", "link_load": "KM", "link_share": "KM", "link_effects": "EKM", "ap_use": "M"}
AXES |= {"level": "K", "sinr": "K"}


@pytest.mark.parametrize("task", TASKS)
def test_permuting_the_ues_and_aps_permutes_the_action(task):
    env, rng = (
        gym.make("FDCellFree-v0", task=task, num_dl=12, num_ul=9, num_pilots=4),
        np.random.default_rng(0),
    )
    orders = {"K": rng.permutation(12), "L": rng.permutation(9), "M": rng.permutation(64), "-": np.arange(4)}
    orders["U"] = np.concatenate([orders["K"], 12 + orders["L"]])
    orders["E"] = np.arange(5)

    def permuted(parts):
        return np.concatenate(
            [part[np.ix_(*map(orders.get, AXES[name]))].ravel() for name, part in parts.items()]
        )

    policy, (observation, _) = make_policy("pretrained", env), env.reset(seed=0)
    for _ in range(12 if task == "pilot-sequential" else 0):
        observation = env.step(policy.predict(observation)[0])[0]
    action, moved = (
        policy.predict(each)[0] for each in (observation, permuted(env.unwrapped.split(observation)))
    )
    if "pilot" in task:
        np.testing.assert_array_equal(moved, action[orders["U"]] if task == "pilot" else action)
    elif task in ("mode", "link"):
        name = "ap_use" if task == "mode" else "links"
        np.testing.assert_array_equal(moved, permuted({name: action.reshape(-1, 64).squeeze()}))
        assert (moved != action).any()
    else:
        np.testing.assert_allclose(
            moved, permuted(TaskSpaces.of(env.observation_space).acted.split(action)), atol=2e-3
        )
        assert np.abs(moved - action).max() > 0.1


@pytest.mark.parametrize(("task", "net"), [("mode", ModeNet), ("link", LinkNet)])
def test_logits_follow_a_permutation_at_any_weights(task, net):
    torch.manual_seed(0)
    env, net, rng = make(task, num_aps=9, num_dl=4), net(), np.random.default_rng(0)
    for weights in net.parameters():
        torch.nn.init.normal_(weights, std=0.15)
    orders = {"K": rng.permutation(4), "L": rng.permutation(3), "M": rng.permutation(9)}
    orders |= {"U": np.concatenate([orders["K"], 4 + orders["L"]]), "-": [1, 0], "E": np.arange(5)}
    parts = env.unwrapped.split(env.reset(seed=0)[0])
    permuted = {name: part[np.ix_(*map(orders.get, AXES[name]))] for name, part in parts.items()}
    logits, moved = (
        net(env.unwrapped.scenario, {name: torch.tensor(part[None]) for name, part in each.items()})[0][0]
        for each in (parts, permuted)
    )
    expected = logits[orders["M"]] if task == "mode" else logits[orders["K"]][:, orders["M"]]
    torch.testing.assert_close(moved, expected, atol=1e-4, rtol=1e-4)
    assert (moved - logits).abs().max() > 0.01


@pytest.mark.parametrize("task", TASKS)
def test_a_users_own_ppo_saves_and_loads(task, tmp_path):
    model = PPO(
        EquivariantPolicy, FDCellFreeVecEnv(4, task, **SMALL), n_steps=6, batch_size=24, n_epochs=2, seed=0
    )
    model.learn(48).save(tmp_path / "model.zip")
    observations, _ = (envs := make_batch(5, task)).reset(seed=0)
    for loaded in (PPO.load(tmp_path / "model.zip"), make_policy(tmp_path / "model.zip", envs)):
        np.testing.assert_array_equal(
            *(each.predict(observations, deterministic=True)[0] for each in (model, loaded))
        )


def test_pilot_probabilities_match_how_often_they_are_drawn():
    torch.manual_seed(0)
    env = make("pilot", num_dl=3, num_ul=0)
    policy = EquivariantPolicy(env.observation_space, env.action_space, lambda _: 0)
    observations = torch.tensor(env.reset(seed=0)[0]).repeat(4000, 1)
    actions, _, log_prob = policy(observations)
    for action in actions.unique(dim=0):
        drawn = (actions == action).all(1)
        assert drawn.float().mean().item() == pytest.approx(log_prob[drawn][0].exp().item(), abs=0.025)


def test_an_unfit_agent_is_refused(fdcf, tmp_path):
    hint = fdcf(f"train --policy mlp --steps 1 {SMALL_FLAGS} --out run")[0].partition("with: fdcf ")[2]
    assert "PPO (MLP)" in fdcf(f"{hint} --episodes 1")[0]
    assert (
        "trained for the task 'power', not 'joint'"
        in fdcf("benchmark --task joint --policies run", status=2)[1]
    )
    assert "num_dl=3, not 10" in fdcf("benchmark --policies run", status=2)[1]
    weights = tmp_path / "run/weights.safetensors"
    weights.write_bytes(weights.read_bytes()[:-9])
    assert "truncated" in fdcf(f"benchmark --policies run {SMALL_FLAGS}", status=2)[1]


@pytest.mark.parametrize(
    ("task", "settings", "rival", "share"),
    [
        ("power", {}, "newton", 0.99),
        ("power", {"num_aps": 90, "num_dl": 5, "num_ul": 27, "num_pilots": 6}, "newton", 0.97),
        ("power", {"beamforming": "mmse"}, "newton", 0.98),
        ("power", {"objective": "min"}, "newton", 0.95),
        ("power", {"objective": "fair", "episode_blocks": 16}, "newton", 0.98),
        ("power", {"view": "large-scale"}, "sampled", 0.98),
        ("power", {"view": "large-scale", "num_aps": 80, "num_dl": 7, "num_ul": 19}, "sampled", 0.97),
        ("association", {}, "newton", 0.98),
        ("pilot", {"num_dl": 20, "num_ul": 20}, "heap", 1.07),
        ("pilot-sequential", {"num_dl": 20, "num_ul": 20}, "heap", 1.07),
        ("joint", {"num_dl": 20, "num_ul": 20, "episode_blocks": 4}, "newton", 1.04),
        ("mode", {}, "both", 1.11),
        ("mode", {"num_aps": 50, "num_dl": 15, "num_ul": 8}, "both", 1.07),
        ("mode", {"ap_duplex": "half"}, "strongest", 1.06),
        ("mode", {"watt_price": 0.5}, "strongest", 1.11),
        ("link", {}, "all", 1.06),
        ("link", {"num_aps": 50, "num_dl": 15, "num_ul": 8}, "all", 1.04),
    ],
)
def test_shipped_agents_hold_their_level(task, settings, rival, share):
    envs = gym.make_vec("FDCellFree-v0", 48, task=task, **{"episode_blocks": 1} | settings)
    assert mean_reward(envs, "pretrained") >= share * mean_reward(envs, rival)


def test_shipped_agents_are_small():
    assert (
        0 < sum(path.stat().st_size for path in (ROOT / "agents/pretrained").glob("*/*.safetensors")) < 2.5e6
    )
