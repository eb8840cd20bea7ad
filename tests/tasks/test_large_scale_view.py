"""The large-scale view shows no fading, and its policies play on the full view too."""

import numpy as np
import pytest
from helpers import SMALL_FLAGS, make, make_batch, play, results

from fdcf_gym import make_policy
from fdcf_gym.model.approximate import approximate_problem
from fdcf_gym.tasks.powers.large_scale import observed_network

VIEW = {"view": "large-scale"}


@pytest.mark.parametrize(
    "settings", [{}, {"link_rule": "ratio", "mode_rule": "strongest", "watt_price": 0.1}]
)
def test_other_fading_on_the_same_gains_looks_the_same(settings, tmp_path):
    (source := make()).reset(seed=0)
    np.savez(tmp_path / "gains.npz", **{k: v for k, v in source.unwrapped.knowledge().items() if "beta" in k})
    env, seen, rewards = make(gains=tmp_path / "gains.npz", **VIEW, **settings), [], set()
    for seed in (1, 2):
        seen.append({"observation": env.reset(seed=seed)[0], **env.unwrapped.knowledge()})
        observation, reward, *_ = env.step(np.zeros(6))
        seen.append({"observation": observation, **env.unwrapped.knowledge()})
        rewards.add(reward)
    assert len(rewards) == 2
    for other in seen[1:]:
        np.testing.assert_equal(other, seen[0])


def test_the_action_and_the_channels_are_the_full_views():
    full, viewed = (play(make_batch(2, **view), "random", 3) for view in ({}, VIEW))
    np.testing.assert_array_equal([step[1] for step in full], [step[1] for step in viewed])


@pytest.mark.parametrize("name", ["sampled", "pretrained-large-scale"])
@pytest.mark.parametrize("settings", [{"mode_rule": "random"}, {"objective": "fair", "speed_mps": 20}])
def test_its_policies_act_alike_on_the_full_view_and_as_rules(name, settings):
    full, viewed = ([step[1] for step in play(make(**view, **settings), name)] for view in ({}, VIEW))
    np.testing.assert_allclose(full, viewed, rtol=1e-3)
    assert play(make("pilot", power_rule=name, **settings), "heap")[0][1] == pytest.approx(full[0], rel=1e-3)


def test_one_table_holds_both_agents_and_says_what_each_knows(fdcf):
    policies = "--policies pretrained,pretrained-large-scale,newton --episodes 1"
    fdcf(f"benchmark {SMALL_FLAGS} {policies} --out full")
    fdcf(f"benchmark {SMALL_FLAGS} {policies} --set view=large-scale --out viewed")
    full, viewed = results("full"), results("viewed")
    assert [each["knows"] for each in full.values()] == ["estimates", "gains only", "estimates"]
    assert viewed["pretrained"] == viewed["pretrained-large-scale"]
    assert viewed["pretrained"]["reward"] == full["pretrained-large-scale"]["reward"]
    with pytest.raises(ValueError, match="compare"):
        make_policy("newton", make(**VIEW))


@pytest.mark.parametrize("beamforming", ["zf", "mr"])
def test_the_approximate_problem_is_near_the_blocks_mean_where_antennas_are_many(beamforming):
    settings = {"antennas_per_ap": 24, "num_pilots": 3, "episode_blocks": 60, "beamforming": beamforming}
    env, full = make(**VIEW, **settings), make(**settings)
    scenario, parts = env.unwrapped.scenario, env.unwrapped.split(env.reset(seed=1)[0][None])
    approximate = approximate_problem(scenario, *observed_network(scenario, parts))
    true = full.unwrapped.decode(np.array([step[0] for step in play(full, "random", 1)]))
    np.testing.assert_allclose(
        approximate.snr[0] / approximate.cap_w[0], (true.snr / true.cap_w).mean(0), rtol=0.15
    )
    rates = [problem.rates(problem.in_proportion(1.0)).mean(0) for problem in (approximate, true)]
    np.testing.assert_allclose(*rates, atol=0.8)
