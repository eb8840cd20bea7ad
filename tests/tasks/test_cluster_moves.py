"""The cluster task's compact view, its agents for each UE, and `SharedVecEnv`."""

import copy

import numpy as np
import pytest
from helpers import SMALL, make, make_batch, play
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from pettingzoo.test import parallel_api_test
from stable_baselines3 import PPO

import fdcf_gym
from fdcf_gym.agents import SharedVecEnv
from fdcf_gym.envs.picture import draw_frame

FAST = {"speed_mps": 40, "max_aps_per_ue": 2}


def team(**settings):
    return fdcf_gym.parallel_env(task="cluster", **SMALL | FAST | settings)


def moved_by_hand(cluster, gains, move, size):
    serving = sorted(np.flatnonzero(cluster), key=lambda ap: -gains[ap])
    others = sorted(np.flatnonzero(~cluster & (gains > 0)), key=lambda ap: -gains[ap])
    if move <= size:
        return {*serving[: size - len(others[:move])], *others[:move]}
    return set(serving) - set(serving[move - size - 1 : move - size] if len(serving) > 1 else ())


@given(st.integers(0, 10**6), st.sampled_from([1, 2, 4, 8]), st.sampled_from(["both", "strongest"]))
def test_each_move_does_what_the_manual_says(seed, size, modes):
    env = make("cluster", view="compact", max_aps_per_ue=size, speed_mps=40, mode_rule=modes).unwrapped
    env.reset(seed=seed)
    for moves in np.random.default_rng(seed).integers(2 * size + 1, size=(3, 6)):
        known = env.knowledge()
        heard = np.concatenate(
            [known["beta_dl"] * (known["modes"] & 1), known["beta_ul"] * (known["modes"] >> 1)]
        )
        expected = [moved_by_hand(*ue, size) for ue in zip(known["clusters"], heard, moves, strict=True)]
        assert [set(np.flatnonzero(row)) for row in env.step(moves)[4]["clusters"]] == expected


@pytest.mark.parametrize("objective", ["sum", "min", "fair", "own_policies:per_watt"])
def test_the_view_the_batch_the_agents_and_the_vec_env_play_one_network(objective):
    settings = SMALL | FAST | {"objective": objective}
    single, batch = (
        make("cluster", view="compact", **settings),
        make_batch(2, "cluster", view="compact", **settings),
    )
    agents, shared = team(objective=objective), SharedVecEnv(2, "cluster", **settings)
    shared.seed(3)
    seen = single.reset(seed=4)[0], batch.reset(seed=3)[0], agents.reset(seed=4)[0], shared.reset()
    for moves in np.random.default_rng(0).integers(5, size=(3, 6)):
        for rows in (seen[1][1], list(seen[2].values()), seen[3][6:]):
            np.testing.assert_allclose(np.ravel(rows), seen[0], atol=1e-4)
        steps = (
            single.step(moves),
            batch.step(np.array([moves] * 2)),
            agents.step(dict(zip(agents.agents, moves, strict=True))),
            shared.step(np.tile(moves, 2)),
        )
        assert [steps[1][1][1], steps[2][1]["ul_0"], steps[3][1][6]] == pytest.approx(
            [steps[0][1]] * 3, abs=1e-4
        )
        seen = [step[0] for step in steps]
    last = steps[3][3][6]
    assert last["TimeLimit.truncated"] == (objective != "fair") and last["episode"]["l"] == 3
    np.testing.assert_allclose(last["terminal_observation"], seen[2]["dl_0"], atol=1e-4)


def test_a_dl_ues_own_reward_is_what_the_network_would_lose_without_it():
    (agents := team(reward="own")).reset(seed=1), (env := make("cluster", **FAST)).reset(seed=1)
    _, rewards, *_, infos = agents.step(dict(zip(agents.agents, [1, 0, 2, 1, 0, 3], strict=True)))
    clusters = np.array([info["clusters"] for info in infos.values()])
    for ue in range(3):
        without = copy.deepcopy(env).step((clusters * (np.arange(6) != ue)[:, None]).ravel())[1]
        assert rewards[f"dl_{ue}"] == pytest.approx(infos["dl_0"]["reward"] - without, abs=1e-3)
    rate = infos["ul_0"]["rate"]
    assert rewards["ul_0"] == pytest.approx(0.98 * (rate - 10 * max(0.5 - rate, 0)))


@pytest.mark.parametrize("settings", [{"objective": "min"}, {"watt_price": 1}])
def test_own_rewards_need_the_plain_sum(settings):
    with pytest.raises(ValueError, match="needs objective='sum' and no watt_price"):
        team(reward="own", **settings)


def test_the_agents_pass_pettingzoos_test_and_refuse_a_move_that_does_not_exist():
    parallel_api_test(agents := team(reward="own"), num_cycles=5)
    agents.reset(seed=0)
    with pytest.raises(ValueError, match="from 0 to 4"):
        agents.step(dict.fromkeys(agents.agents, 5))


def test_no_action_changes_where_the_ues_go():
    def places(policy):
        play(env := make("cluster", **FAST), policy)
        return env.unwrapped.knowledge()["dl_xy"], env.unwrapped.knowledge()["beta_ul"]

    np.testing.assert_equal(places("random"), places("strongest"))


@pytest.mark.parametrize(
    ("task", "prefix"), [("cluster", "per-ue"), ("power", "per-ue"), ("link-power", "per-ap")]
)
def test_a_shared_model_scores_alike_as_an_object_and_as_a_file(task, prefix, tmp_path):
    model = PPO("MlpPolicy", SharedVecEnv(2, task, "own", **SMALL), n_steps=4, batch_size=24, seed=0).learn(
        48
    )
    model.save(tmp_path / "model.zip")
    entries = {"object": model, "file": f"{prefix}:{tmp_path}/model.zip"}
    rows = fdcf_gym.compare(fdcf_gym.parallel_env(task=task, **SMALL), entries, episodes=2).policies
    assert rows["object"]["reward"] == pytest.approx(rows["file"]["reward"], abs=1e-4)


def test_the_picture_shows_the_ways_and_the_handovers_and_fits_the_rates():
    info = play(env := make("cluster", **FAST), "strongest")[-1][4]
    draw_frame(figure := Figure(), env.unwrapped.runner.state, 0)
    drawn = {lines.get_label(): lines for lines in figure.axes[0].collections}
    assert len(drawn["handover"].get_segments()) == info["handovers"].sum() > 0
    assert len(drawn["way so far"].get_segments()) == 3 * 6
    assert info["rate"].max() < figure.axes[1].get_ylim()[1] < 2.5 * info["rate"].max()
