"""The link agent's bonus for choosing as `greedy` does."""

import gymnasium as gym
import numpy as np
import pytest

import fdcf_gym
from fdcf_gym.agents.heads import Networks
from fdcf_gym.agents.kinds import base
from fdcf_gym.agents.kinds.modes_and_links import LINK, link_losses
from fdcf_gym.envs.settings import make_settings

SIZES = {"num_aps": 8, "num_dl": 3, "num_ul": 3}


def first_bonus(**settings):
    untrained = Networks(LINK.networks, LINK.critic_inputs)
    losses = link_losses(untrained, make_settings("link", **SIZES, **settings), np.random.default_rng(0))
    return next(losses).bonus


def test_the_bonus_is_the_log_probability_of_the_links_that_greedy_plays():
    env = gym.make("FDCellFreeLink-v0", **SIZES)
    greedy, seeds = (
        fdcf_gym.make_policy("greedy", env),
        np.random.default_rng(0).integers(2**32, size=base.DROPS),
    )
    links = np.array([greedy.predict(env.reset(seed=int(seed))[0])[0] for seed in seeds])
    on = 1 / (1 + np.exp(-3.0))  # as every link of an untrained network is
    assert not links.all()
    expected = np.log(np.where(links, on, 1 - on)).sum(1).mean()
    assert first_bonus().item() == pytest.approx(0.3 * expected, rel=1e-4)


@pytest.mark.parametrize(
    "settings", [{"beamforming": "mmse"}, {"objective": "min"}, {"objective": lambda info: info["se"][0]}]
)
def test_greedy_teaches_nothing_that_it_was_not_made_for(settings):
    assert first_bonus(**settings) == 0
