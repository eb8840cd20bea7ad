import numpy as np
import pytest
from helpers import make

from fdcf_gym import make_policy


@pytest.mark.parametrize(
    ("task", "settings", "action", "message"),
    [
        ("mode", {}, [4] * 6, "mode"),
        ("mode", {}, [-1] * 6, "mode"),
        ("mode", {}, [1.5] * 6, "mode"),
        ("mode", {}, [np.nan] * 6, "NaN|mode"),
        ("mode", {}, [1] * 5, "shape"),
        ("mode", {"ap_duplex": "half"}, [3] * 6, "half-duplex"),
        ("link", {}, [2] * 18, "switch"),
        ("link", {}, [0.5] * 18, "switch"),
        ("link", {}, [1] * 6, "shape"),
    ],
)
def test_a_wrong_action_is_refused(task, settings, action, message):
    env = make(task, **settings).unwrapped
    env.reset(seed=0)
    with pytest.raises(ValueError, match=message):
        env.step(action)


@pytest.mark.parametrize(
    ("task", "settings", "message"),
    [
        ("mode", {"mode_rule": "both"}, "agent chooses the modes"),
        ("link", {"link_rule": "all"}, "agent chooses the links"),
        ("association", {"link_rule": "ratio"}, "agent chooses the links"),
        ("link", {"num_dl": 0}, "no DL UE"),
        ("power", {"ap_duplex": "half", "mode_rule": "both"}, "Use 'strongest'"),
        ("power", {"mode_rule": "ratio"}, "mode_rule"),
        ("power", {"link_rule": "strongest"}, "link_rule"),
        ("power", {"watt_price": 1, "objective": "min"}, "objective='sum'"),
        ("power", {"watt_price": -1}, "watt_price"),
        ("power", {"amplifier_efficiency": 0}, "amplifier_efficiency"),
    ],
)
def test_a_contradictory_setting_is_refused(task, settings, message):
    with pytest.raises(ValueError, match=message):
        make(task, **settings)


def test_both_is_refused_for_half_duplex_aps():
    with pytest.raises(ValueError, match="Use 'strongest'"):
        make_policy("both", make("mode", ap_duplex="half"))


@pytest.mark.parametrize(("task", "name"), [("mode", "modes"), ("link", "association")])
def test_changing_an_action_afterwards_changes_nothing(task, name):
    env = make(task)
    env.reset(seed=0)
    env.step(action := np.ones(env.action_space.shape, int))
    action[:] = 0
    assert env.unwrapped.snapshot()[name].all()
