"""The baselines over modes and links, the searches, and the power policies under their choices."""

import itertools
import warnings

import numpy as np
import pytest
from helpers import make, make_batch, play

from fdcf_gym import make_policy
from fdcf_gym.engine.network import Network

TINY = {"num_aps": 3, "num_dl": 2, "num_ul": 2, "radius_m": 120, "episode_blocks": 1}


def every(choices, entries):
    return np.array(list(itertools.product(range(choices), repeat=entries)))


def rewards_of(actions, task, seeds, **settings):
    """(actions, seeds), by the environment's own steps."""
    tries = [(action, seed) for action in actions for seed in seeds]
    envs = make_batch(len(tries), task, num_threads=1, **settings)
    envs.reset(seed=[seed for _, seed in tries])
    return envs.step(np.array([action for action, _ in tries]))[1].reshape(len(actions), -1)


def chosen(name, task, seed, **settings):
    env = make(task, **settings)
    return make_policy(name, env, seed=seed).predict(env.reset(seed=seed)[0])[0]


@pytest.mark.parametrize(
    ("task", "choices", "entries", "settings"),
    [
        ("mode", 4, 3, {"watt_price": 0.5}),
        ("mode", 3, 3, {"ap_duplex": "half"}),
        ("pilot", 2, 5, {"num_dl": 5, "num_ul": 0}),
    ],
)
def test_search_nears_the_best_of_all_choices_on_fresh_fading(task, choices, entries, settings, tmp_path):
    settings, actions, shortfalls = TINY | settings, every(choices, entries), []
    for seed in range(2):
        (env := make(task, **settings)).reset(seed=seed)
        gains = {name: each for name, each in env.unwrapped.knowledge().items() if name.startswith("beta")}
        np.savez(path := tmp_path / f"{seed}.npz", **gains)
        means = rewards_of(actions, task, range(40), gains=path, **settings).mean(1)
        found = means[(actions == chosen("search", task, 0, gains=path, **settings)).all(1)].item()
        shortfalls.append((means.max() - found) / (means.max() - means.mean()))
    assert np.mean(shortfalls) < 0.1


@pytest.mark.parametrize("settings", [{}, {"mode_rule": "strongest", "watt_price": 0.5, "beamforming": "mr"}])
def test_link_search_climbs_the_table_of_all_choices(settings):
    settings, found, best = TINY | settings, [], []
    for seed, rewards in enumerate(rewards_of(every(2, 6), "link", range(8), **settings).T):
        env, gains, links = (
            make("link", **settings),
            (rewards - rewards[-1]).reshape([2] * 6),
            np.ones(6, int),
        )
        load = env.unwrapped.split(env.reset(seed=seed)[0])["link_load"].ravel()
        for link in np.argsort(-load, kind="stable"):
            links = max(links, links * (np.arange(6) != link), key=lambda each: gains[tuple(each)])
        found.append(gains[tuple(chosen("search", "link", seed, **settings))])
        best.append(gains.max())
        assert found[-1] == pytest.approx(gains[tuple(links)], abs=1e-3)
    # One sweep misses what needs several links off at once.
    assert np.isclose(found, best, atol=1e-3).mean() > 0.5 and sum(found) > sum(best) / 3 > 0


@pytest.mark.parametrize("task", ["mode", "pilot"])
@pytest.mark.parametrize("seed", [0, 5])
def test_search_never_meets_the_environments_fading(task, seed, monkeypatch):
    met, problem = {}, Network.problem

    def watched(network):
        found = problem(network)
        # The environment plays one of the tries, so equal fading would give equal phases.
        fading = np.angle(np.append(network.g_ap[:, 0, 0], network.estimates[:, 0, 0])).round(6)
        met.setdefault(network, set()).update(fading.ravel().tolist())
        return found

    monkeypatch.setattr(Network, "problem", watched)
    play(make(task, **TINY), "search", seed)  # the policy and the environment have one seed
    searched, real = met.values()
    assert len(searched) > 10 * len(real) > 0 and not searched & real


def test_link_search_needs_only_the_estimates():
    env, other = make("link"), make("link")
    observation, _ = env.reset(seed=0)
    other.reset(seed=1)
    for name in ("knowledge", "current_observations"):
        setattr(other.unwrapped, name, getattr(env.unwrapped, name))
    ours, theirs = (make_policy("search", each).predict(observation)[0] for each in (env, other))
    assert (ours == theirs).all() and not ours.all()


@pytest.mark.parametrize(
    ("power_rule", "beamforming"),
    [("newton", each) for each in ("zf", "mr", "mmse")]
    + [(each, "zf") for each in ("equal", "fractional", "max-min", "zf-ia", "zf-ia-nonrobust")],
)
def test_every_choice_of_modes_gives_a_finite_reward(power_rule, beamforming):
    """Among them: all asleep, no sender, no listener, and fewer antennas than UEs."""
    modes, rules = every(4, 2), {"power_rule": power_rule, "link_rule": "random"}
    envs = make_batch(16, "mode", num_aps=2, radius_m=60, beamforming=beamforming, **rules)
    envs.reset(seed=0)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        observations, rewards, _, _, info = envs.step(modes)
    assert np.isfinite(observations).all() and np.isfinite(rewards).all() and info["rate"][-1].any()
    assert not info["rate"][~(modes & 1).any(1), :3].any() and not info["rate"][~(modes & 2).any(1), 3:].any()
    assert (info["consumed_w"][0] - info["power_w"][0].sum() / 0.4) == pytest.approx(0)


@pytest.mark.parametrize("watt_price", [0.3, 3, 30])
def test_newton_under_a_price_matches_a_grid(watt_price):
    settings = {"num_dl": 1, "num_ul": 1, "watt_price": watt_price, "fronthaul_w_per_gbps": 0.3}
    axis = np.linspace(-1, 1, 21)
    best = rewards_of(axis[every(21, 2)], "power", range(3), **settings).max(0)
    found = [play(make(episode_blocks=1, **settings), "newton", seed)[0][1] for seed in range(3)]
    assert (found > best - 0.02).all()


@pytest.mark.parametrize(
    "settings", [{"objective": "fair", "speed_mps": 3}, {"objective": "min"}, {"watt_price": 0.5}]
)
@pytest.mark.parametrize(
    ("task", "name"), [("mode", "strongest"), ("mode", "search"), ("link", "ratio"), ("link", "search")]
)
def test_rules_equal_their_policies(task, name, settings):
    settings = TINY | {"episode_blocks": 3} | settings
    by_policy = play(make(task, **settings), name)
    by_rule = play(make(**{f"{task}_rule": name}, **settings), "newton")
    for ours, theirs in zip(by_policy, by_rule, strict=False):  # the mode task plays one block
        np.testing.assert_array_equal(ours[4]["modes"], theirs[4]["modes"])
        assert ours[1] == pytest.approx(theirs[1], abs=1e-6)


def test_ratio_keeps_the_links_of_the_papers_association():
    link, association = make("link", radius_m=1000), make("association", radius_m=1000)
    play(link, "ratio"), play(association, "zf-ia")
    ours, theirs = (env.unwrapped.snapshot()["association"] for env in (link, association))
    assert (ours == theirs).all() and not ours.all()
