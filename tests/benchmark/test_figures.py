"""A comparison's figures and its note on local beams."""

import itertools
import pickle
from pathlib import Path

import numpy as np
import pytest
from helpers import make
from matplotlib.backends.backend_agg import FigureCanvasAgg
from scipy.stats import bootstrap

import fdcf_gym
from fdcf_gym.benchmark.sweep_axis import setting_title

FIXTURES = Path(__file__).parents[1] / "fixtures"
LOCAL = {"beamforming": "local-mr", "bound": "hardening"}


def compared(policies=("equal",), sweep=None, episodes=2, **settings):
    return fdcf_gym.compare(make(**settings), policies, episodes=episodes, sweep=sweep)


def drawn(figure):
    FigureCanvasAgg(figure).draw()
    return figure.axes[0]


def texts(artists):
    return [artist.get_text() for artist in artists]


@pytest.mark.parametrize(
    ("key", "title"),
    [
        ("noise_dbm", "Noise power (dBm)"),
        ("total_ap_power_dbm", "Total AP power (dBm)"),
        ("speed_mps", "Speed (m/s)"),
        ("num_aps", "Number of APs"),
        ("num_dl + num_ul", "Number of DL UEs = number of UL UEs"),
    ],
)
def test_a_setting_is_titled_in_words_and_units(key, title):
    assert setting_title(key, True) == title


@pytest.mark.parametrize(
    "sweep",
    [
        {"noise_dbm": np.linspace(-104, -90, 4)},
        {"noise_dbm": np.linspace(-104, -90, 10)},
        {"radius_m": [100, 101, 2000]},
        {"radius_m": {"a room": 100, "a hall": 101, "a town": 2000}},
    ],
)
def test_the_ticks_of_a_sweep_do_not_overlap(sweep):
    axes = drawn(compared(sweep=sweep).plot("reward"))
    boxes = [tick.get_window_extent() for tick in axes.get_xticklabels()]
    assert len(boxes) >= 3
    assert not any(left.overlaps(right) for left, right in itertools.pairwise(boxes))
    assert axes.get_xlabel() in ("Noise power (dBm)", "Radius (m)")


def test_labelled_numbers_are_a_line_at_those_numbers():
    result = compared(sweep={"noise_dbm": {"loud": -80, "quiet": -110, "usual": -100}})
    axes = drawn(result.plot("sum_se"))
    sums = [result.policies[f"equal (noise_dbm={name})"]["sum_se"] for name in ("quiet", "usual", "loud")]
    np.testing.assert_allclose(axes.lines[0].get_data(), [[-110, -100, -80], sums])
    ticks = dict(zip(texts(axes.get_xticklabels()), axes.get_xticks(), strict=True))
    assert ticks == {"loud": -80, "quiet": -110, "usual": -100}


def test_labels_in_another_unit_do_not_get_the_settings_unit():
    axes = compared(sweep={"radius_m": {0.5: 500, 1: 1000}}).plot("reward").axes[0]
    assert (axes.get_xlabel(), list(axes.lines[0].get_xdata())) == ("Radius", [0.5, 1])


@pytest.mark.parametrize("kind", ["cdf", "reward", None])
def test_eight_long_labels_are_whole_and_take_no_room_from_the_curves(kind):
    labels = [f"PPO lr={rate}e-4 with VecNormalize and frame stacking, 1e5 steps" for rate in range(8)]
    figure = compared(dict.fromkeys(labels, "equal")).plot(kind)
    box, (legend,) = drawn(figure).get_window_extent(), figure.legends
    assert [text.replace("\n", " ") for text in texts(legend.get_texts())][:8] == labels
    legend_box = legend.get_window_extent()
    assert 0 <= legend_box.x0 < legend_box.x1 <= figure.bbox.width
    assert not any(legend_box.overlaps(axes.get_window_extent()) for axes in figure.axes)
    assert box.height / figure.dpi > 1.8


def test_a_directions_cdf_has_its_own_ues_at_each_size():
    result = compared(sweep={"num_dl": [0, 1, 3]}, num_ul=2)
    se = [each.mean(1) for each in result.ue_se.values()]
    expected = {"dl_cdf": [each[:, :-2] for each in se[1:]], "ul_cdf": [each[:, -2:] for each in se]}
    for kind, curves in expected.items():
        for line, means in zip(result.plot(kind).axes[0].lines, curves, strict=True):
            np.testing.assert_allclose(np.unique(line.get_xdata()), np.unique(means))
    assert texts(result.plot("dl_cdf").legends[0].get_texts()) == ["equal, 1", "equal, 3"]


@pytest.mark.parametrize(("kind", "cause"), [("dl_cdf", "no DL UE"), ("lost", "deadline"), ("cfd", "cdf")])
def test_a_figure_without_data_is_refused(kind, cause):
    with pytest.raises(ValueError, match=cause):
        compared(num_dl=0).plot(kind)


def test_energy_efficiency_has_the_interval_of_a_ratio_of_means():
    env, mbps, watts = make(episode_blocks=1), [], []
    policy = fdcf_gym.make_policy("equal", env)
    for drop in range(40):
        info = env.step(policy.predict(env.reset(seed=10**12 + drop)[0])[0])[4]
        mbps.append(10 * info["sum_se"])
        watts.append(info["consumed_w"])
    ends = bootstrap(
        (mbps, watts),
        lambda over, under, axis: over.sum(axis) / under.sum(axis),
        paired=True,
        method="percentile",
        rng=np.random.default_rng(1),
    ).confidence_interval
    axes = compared(episodes=40, episode_blocks=1).plot("mbit_per_joule").axes[0]
    assert axes.patches[0].get_height() == pytest.approx(sum(mbps) / sum(watts))
    assert axes.collections[0].get_segments()[0][:, 1] == pytest.approx(ends, abs=0.03 * np.ptp(ends))


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("release-*/result.pickle")), ids=lambda path: path.parent.name
)
def test_a_result_of_an_earlier_release_is_plotted_or_refused(path):
    result = pickle.loads(path.read_bytes())
    first = next(iter(result.policies.values()))
    for kind in (None, "cdf", "dl_cdf", "ul_cdf", "sum_se"):
        assert drawn(result.plot(kind)).has_data()
    for kind in ("mbit_per_joule", "se_95_likely"):
        if first.get(kind) is None:
            with pytest.raises(ValueError, match="earlier release"):
                result.plot(kind)
        else:
            assert drawn(result.plot(kind)).has_data()


@pytest.mark.parametrize(
    ("settings", "says_shares", "says_weights"),
    [
        (LOCAL, True, True),
        (LOCAL | {"num_ul": 0}, True, False),
        (LOCAL | {"num_dl": 0}, False, True),
        (LOCAL | {"task": "link-power"}, False, False),
        (LOCAL | {"beamforming": "mr"}, False, False),
    ],
)
def test_a_result_says_what_its_task_fixes_under_local_beams(settings, says_shares, says_weights):
    result = compared({"mine": "equal"}, **settings)
    for text in (str(result), " ".join(result.record.get("notes", ()))):
        assert ("shared among the APs" in text, "is decoded" in text) == (says_shares, says_weights)
        assert ("needs the task 'link-power'" in text) == (says_shares or says_weights)
