"""The compact view changes what is shown and paid, and never the network."""

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import SMALL, make, make_batch, play

from fdcf_gym import make_policy

TASKS = ("power", "pilot-sequential")


@pytest.mark.parametrize("task", TASKS)
def test_it_is_a_sound_environment_and_a_batch_equals_single_ones(task):
    check_env(make(task, view="compact").unwrapped, skip_render_check=True)
    envs, env = make_batch(2, task, view="compact"), make(task, view="compact")
    envs.action_space.seed(0)
    np.testing.assert_allclose(envs.reset(seed=4)[0][1], env.reset(seed=5)[0], atol=1e-5)
    for _ in range(14):
        actions = envs.action_space.sample()
        batch, single = envs.step(actions), env.step(actions[1])
        assert batch[1][1] == pytest.approx(single[1])
        if single[2]:
            np.testing.assert_allclose(envs.step(actions)[0][1], env.reset()[0], atol=1e-5)


def test_no_move_is_equal_power_on_the_channels_of_the_full_view():
    full, env = make(), make(view="compact")
    expected = [step[1] for step in play(full, "equal", 7)]
    observation, _ = full.reset()
    expected.append(full.step(make_policy("equal", full).predict(observation)[0])[1])
    env.reset(seed=7)
    for true_reward in expected:  # the last is in the next drop
        _, reward, terminated, _, info = env.step(np.zeros(6))
        assert terminated
        assert (reward, info["reward"]) == pytest.approx((0, true_reward), abs=1e-4)
        env.reset()


def test_a_move_is_at_most_15_db_and_pays_a_tenth_of_its_gain():
    env = make(view="compact")
    env.reset(seed=1)
    equal = env.step(np.zeros(6))[4]
    env.reset(seed=1)
    _, reward, _, _, lowered = env.step(-np.ones(6))
    np.testing.assert_allclose(10 * np.log10(lowered["power_w"] / equal["power_w"]), -15, atol=1e-6)
    assert reward == pytest.approx((lowered["reward"] - equal["reward"]) / 10)


@pytest.mark.parametrize(
    "settings", [{}, {"duplex": "half"}, {"power_rule": "newton", "mode_rule": "strongest"}]
)
def test_the_turns_rewards_sum_to_the_true_one_minus_the_heaps(settings):
    steps = play(make("pilot-sequential", view="compact", **settings), "random", 3)
    heap = play(make("pilot-sequential", **settings), "heap", 3)[-1][1]
    assert len(steps) == SMALL["num_dl"] + SMALL["num_ul"]
    assert sum(step[1] for step in steps) == pytest.approx(steps[-1][4]["reward"] - heap)
    assert any(step[1] for step in steps[:-1])


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"task": "link"}, "has no view"),
        ({"objective": "fair"}, "later ones"),
        ({"view": "tiny"}, "Unknown view"),
    ],
)
def test_a_view_that_a_task_lacks_is_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        make(**{"view": "compact"} | settings)
