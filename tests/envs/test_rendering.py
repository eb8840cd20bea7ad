import gymnasium as gym
import matplotlib
import numpy as np
import pytest
from helpers import TASKS, make, play
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from moviepy import VideoFileClip

from fdcf_gym.envs.picture import draw_frame


@pytest.mark.parametrize("task", TASKS)
def test_frames_show_the_play_and_do_not_disturb_it(task):
    env = make(task, render_mode="rgb_array")
    env.reset(seed=0)
    before, rewards = env.render(), [step[1] for step in play(env)]
    assert (before.shape, before.dtype) == ((560, 1120, 3), np.uint8)
    assert (env.render() != before).mean() > 0.01
    assert rewards == [step[1] for step in play(make(task))]


@pytest.mark.parametrize("settings", [{"num_dl": 0}, {"num_ul": 0, "num_pilots": 12}, {"radius_m": 0}])
def test_corner_cases_are_drawn(settings):
    play(env := make(render_mode="rgb_array", **settings))
    assert env.render().std() > 10


def test_the_map_shows_each_mode_and_the_links_that_are_off():
    env = make("link", mode_rule="random", num_aps=12)
    play(env)
    draw_frame(figure := Figure(), env.unwrapped.runner.state, 0)
    block, drawn = (
        env.unwrapped.snapshot(),
        {each.get_label(): each for each in figure.axes[0].get_children()},
    )
    for mode, name in enumerate(("sleeps", "sends", "listens", "does both")):
        np.testing.assert_array_equal(
            drawn[f"AP {name}"].get_xydata(), block["ap_xy"][block["modes"] == mode]
        )
    ue, ap = np.nonzero(~block["association"] & np.isin(block["modes"], (1, 3)))
    ends = np.stack([block["dl_xy"][ue], block["ap_xy"][ap]], 1)
    np.testing.assert_array_equal(drawn["link off"].get_segments(), ends)


def test_gains_without_positions_are_drawn(tmp_path):
    np.savez(tmp_path / "drop.npz", beta_dl=np.full((2, 3), 1e-10), beta_ul=[])
    play(env := gym.make("FDCellFree-v0", gains=tmp_path / "drop.npz", render_mode="rgb_array"))
    assert env.render().std() > 10


def test_record_video(tmp_path):
    env = gym.wrappers.RecordVideo(make(render_mode="rgb_array"), str(tmp_path / "videos"))
    play(env)
    env.close()
    with VideoFileClip(next((tmp_path / "videos").glob("*.mp4"))) as clip:
        assert (clip.n_frames, list(clip.size)) == (4, [1120, 560])


@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_human_mode_keeps_one_window_and_closes_it():
    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    play(env := make(render_mode="human", episode_blocks=1))
    assert len(plt.get_fignums()) == 1
    env.close()
    assert not plt.get_fignums()


@pytest.mark.parametrize("settings", [{}, {"task": "link-power"}])
def test_every_link_of_a_cluster_is_drawn_in_both_directions(settings):
    env = make(max_aps_per_ue=3, **settings)
    play(env, "equal")
    draw_frame(figure := Figure(), env.unwrapped.runner.state, 0)
    drawn = [lines for lines in figure.axes[0].collections if isinstance(lines, LineCollection)]
    assert [len(lines.get_segments()) for lines in drawn] == [9, 9]
