import numpy as np
import pytest
from helpers import SMALL, make
from pettingzoo.test import parallel_api_test, parallel_seed_test

from fdcf_gym import parallel_env


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("settings", [{}, {"reward": "own", "objective": "fair", "num_dl": 0}])
def test_pettingzoo_checks(settings):
    parallel_api_test(parallel_env(**SMALL | settings), num_cycles=10)
    parallel_seed_test(lambda: parallel_env(**SMALL | settings), num_cycles=10)


@pytest.mark.parametrize(("objective", "combine"), [("sum", sum), ("fair", sum), ("min", min)])
def test_it_equals_the_single_agent_environment(objective, combine):
    single = make(objective=objective)
    shared, own = (parallel_env(reward=kind, objective=objective, **SMALL) for kind in ("shared", "own"))
    for env in (single, shared, own):
        env.reset(seed=1)
    while shared.agents:
        action = single.action_space.sample()
        actions = dict(zip(shared.agents, action[:, None], strict=True))
        state, reward, _, truncated, info = single.step(action)
        observations, rewards, _, truncations, infos = shared.step(actions)
        assert set(rewards.values()) == {reward}
        assert combine(own.step(actions)[1].values()) == pytest.approx(reward)
        assert (truncations["ul_2"], infos["ul_0"]["rate"]) == (truncated, info["rate"][3])
        np.testing.assert_array_equal(shared.state(), state)
        assert observations["ul_1"] in shared.observation_space("ul_1")
        caused_at_dl = single.unwrapped.decode(state).inr[:3, 4].sum()
        assert observations["ul_1"][5] == pytest.approx(np.log10(1 + caused_at_dl) / 3, rel=1e-5)


def test_a_missing_action_is_named():
    env = parallel_env(**SMALL)
    env.reset()
    with pytest.raises(ValueError, match="'dl_1'"):
        env.step({"dl_0": 0.0})
