"""`ap_cancellation_db` applies exactly once: the network is that of gains which were scaled by hand."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import make, play

import fdcf_gym


def known(env):
    env.reset(seed=0)
    return env.unwrapped.knowledge()


@pytest.mark.parametrize("more", [{}, {"engine": "reference"}, {"shadowing": "uniform"}, {"speed_mps": 3}])
def test_it_scales_the_channel_between_aps_and_nothing_else(more):
    blocks = []
    for db in (0, 20):
        play(env := make(ap_cancellation_db=db, **more), "equal")
        blocks.append(env.unwrapped.snapshot())
    for name, before in blocks[0].items():
        factor = {"g_ap": 0.1, "beta_ap": 0.01}.get(name, 1)
        np.testing.assert_allclose(blocks[1][name], factor * before, rtol=1e-4, err_msg=name)


@pytest.mark.parametrize(
    ("task", "policy", "view"),
    [
        ("power", "sampled", "full"),
        ("power", "pretrained", "large-scale"),
        ("association", "zf-ia", "full"),
        ("pilot", "search", "full"),
        *(
            (task, policy, "full")
            for task in ("mode", "link")
            for policy in ("search", "greedy", "pretrained")
        ),
    ],
)
def test_every_policy_meets_what_is_left(task, policy, view):
    gains = {name: value for name, value in known(make(radius_m=400)).items() if name.startswith("beta")}
    common = {"task": task, "view": view, "num_pilots": 2, "episode_blocks": 2, "residual_si_db": -90}
    cancelled = gym.make("FDCellFree-v0", gains=gains, ap_cancellation_db=10, **common)
    scaled = gains | {"beta_ap": gains["beta_ap"] / 10}
    by_hand = gym.make("FDCellFree-v0", gains=scaled, **common | {"residual_si_db": -100})
    for ours, theirs in zip(play(cancelled, policy), play(by_hand, policy), strict=True):
        np.testing.assert_allclose(ours[0], theirs[0], atol=1e-3)
        np.testing.assert_allclose(ours[4]["se"], theirs[4]["se"], atol=2e-3)


def test_the_torch_agent_sees_the_same_self_interference_as_the_compiled_one():
    env = make("mode", ap_cancellation_db=30, residual_si_db=-70, num_aps=24)
    agent, observations = (
        fdcf_gym.make_policy("pretrained", env),
        [env.reset(seed=seed)[0] for seed in range(4)],
    )
    compiled = agent.predict(observations)[0]
    np.testing.assert_array_equal(
        agent.policy.predict(np.array(observations), deterministic=True)[0], compiled
    )


def test_a_negative_cancellation_is_refused():
    with pytest.raises(ValueError, match="ap_cancellation_db must be from 0"):
        make(ap_cancellation_db=-20)
