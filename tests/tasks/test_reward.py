"""A reward is a sum of terms, so packets can be traded against energy."""

import numpy as np
import pytest
from helpers import make, play
from replays import TRAFFIC

import fdcf_gym

LIGHT = TRAFFIC | {"objective": "deadline", "packet_mbit": 0.1, "dl_traffic_mbps": 5, "ul_traffic_mbps": 5}


@pytest.mark.parametrize(("task", "policy"), [("schedule", "triage"), ("power", "equal")])
def test_a_price_is_taken_off_the_delivered_packets(task, policy):
    free, priced = (play(make(task, watt_price=price, **LIGHT), policy) for price in (0, 0.3))
    assert sum(step[1] for step in free) > 0
    for (_, reward, *_, info), step in zip(free, priced, strict=True):
        assert step[1] == pytest.approx(reward - 0.3 * info["consumed_w"])


def test_newton_counts_the_price_under_traffic():
    def steps(price):
        env = make("schedule", watt_price=price, **LIGHT | {"power_rule": "newton"})
        return [step[4] for seed in range(5) for step in play(env, "all", seed)]

    def earned(infos):  # at the price of 2, for packets of 1 bit/s/Hz
        return sum(info["delivered"].sum() - 2 * info["consumed_w"] for info in infos)

    blind, aware = steps(0), steps(2)
    assert earned(aware) == pytest.approx(sum(info["reward"] for info in aware))
    assert earned(aware) > earned(blind)
    assert sum(info["power_w"].sum() for info in aware) < 0.5 * sum(info["power_w"].sum() for info in blind)


def test_a_policy_that_knows_no_queues_still_sees_the_price():
    env = make(watt_price=0.3, **LIGHT)
    assert np.isfinite(fdcf_gym.compare(env, ["wmmse", "newton"], episodes=2).policies["wmmse"]["reward"])
    assert list(env.unwrapped.split(env.reset(seed=0)[0]))[3:] == ["carriers", "circuit", "weight", "backlog"]


def test_the_compact_schedule_pays_for_the_watts_that_it_saves():
    def first_step(action, price):
        (env := make("schedule", view="compact", watt_price=price, **LIGHT)).reset(seed=1)
        return env.step(np.full(6, action))

    free, priced, equal = first_step(-1, 0), first_step(-1, 2), first_step(0, 2)
    assert priced[1] - free[1] == pytest.approx(2 * (equal[4]["consumed_w"] - priced[4]["consumed_w"]))
