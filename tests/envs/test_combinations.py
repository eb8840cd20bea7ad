"""Random combinations of all settings: each is refused at once, or plays alike in every way to run it.

For a longer search: `COMBINATIONS=1000 pytest tests/envs/test_combinations.py`.
"""

import copy
import os
import pickle
import random
import re

import gymnasium as gym
import numpy as np
import pytest
from helpers import street_map
from own_policies import Wandering, per_watt, tilted_beams

import fdcf_gym
from fdcf_gym.envs.single import FDCellFreeEnv
from fdcf_gym.envs.vector import FDCellFreeVectorEnv
from fdcf_gym.policies.catalogue import BASELINES
from fdcf_gym.support.errors import UserError
from fdcf_gym.tasks.table import TASKS, VIEW_NAMES, has_view

COMBINATIONS = int(os.environ.get("COMBINATIONS", 40))
MAP = street_map()
ROUTES = [np.array([[t, 4 + (n + 1) * t, 4 + 32 * n] for t in range(30)]) for n in range(3)]
SOLVERS = {"newton", "wmmse", "zf-ia", "zf-ia-nonrobust", "max-min", "lbfgs"}
LEFT_OUT = {"search", "sampled", "foresight"}  # too slow, or no rule


@fdcf_gym.local_beams
def leaning_beams(estimates, errors, served, floor):
    """Local MR that spares the antennas on which the served UEs are loud."""
    return (
        estimates.conj()
        / ((served[..., None] * abs(estimates) ** 2).sum(-2) + floor[..., None])[..., None, :]
    )


def own_network(kind, seed, aps, antennas, dl, ul):
    """A user's gains, covariances or channels. As from a ray tracer, some links have no path."""
    rng = np.random.default_rng(seed)

    def gains(*shape):
        return 10 ** rng.uniform(-12, -8, shape) * (rng.random(shape) < 0.8)

    def fading(*shape):
        return np.sqrt(gains(*shape)) * np.exp(2j * np.pi * rng.random(shape))

    if kind == "channels":
        size = aps * antennas
        shapes = {"h_dl": (4, dl, size), "h_ul": (4, ul, size), "g_cci": (4, dl, ul), "g_ap": (size, size)}
        return {"channels": {name: fading(*shape) for name, shape in shapes.items() if all(shape)}}
    arrays = {"beta_cci": gains(dl, ul), "beta_ap": gains(aps, aps), "ap_xy": rng.uniform(-99, 99, (aps, 2))}
    for direction, ues in (("dl", dl), ("ul", ul)):
        arrays[f"{direction}_xy"] = rng.uniform(-99, 99, (ues, 2))
        if kind == "gains":
            arrays[f"beta_{direction}"] = gains(ues, aps)
        else:
            paths = fading(ues, aps, antennas, 2)
            arrays[f"cov_{direction}"] = paths @ paths.conj().swapaxes(-1, -2)
    return {"gains": {name: array for name, array in arrays.items() if array.size}}


def combination(seed):
    """The keywords of `gym.make`. Most fit together, since a refusal tests little."""
    rng = random.Random(seed)

    def allows(fits):
        return fits or rng.random() < 0.04

    def maybe(chance, fits=True, **choices):
        for name, values in choices.items():
            if rng.random() < chance and allows(fits):
                chosen[name] = rng.choice(list(values))

    task = TASKS[rng.choice([*TASKS, "power", "power", "cluster", "cluster", "link-power"])]
    aps, antennas = rng.choice([1, 2, 5, 5, 5, 5]), rng.randint(1, 3)
    dl, ul = rng.choice([(3, 2), (2, 3), (1, 1), (4, 4), (3, 3), (0, 3), (3, 0)])
    chosen = {"task": task.name, "num_aps": aps, "antennas_per_ap": antennas, "num_dl": dl, "num_ul": ul}
    chosen |= {
        "num_pilots": rng.randint(1, 4),
        "radius_m": rng.choice([0, 30, 250, 3000]),
        "episode_blocks": 4,
    }
    chosen["view"] = rng.choice([view for view in VIEW_NAMES if allows(has_view(task.name, view))])

    has_traffic = task.needs_traffic or (rng.random() < 0.3 and allows(task.takes_traffic))
    is_local = task.form.needs_local_beams
    is_hardened = is_local or (rng.random() < 0.55 and allows(not (task.form.needs_blocks or has_traffic)))
    central = ["zf", "mr", "mmse", tilted_beams] * allows(not is_local)
    local = ["local-mr", "local-mmse", "local-partial-mmse", leaning_beams] * allows(is_hardened)
    chosen["beamforming"] = rng.choice(central + local)
    if is_hardened:
        chosen |= {"bound": "hardening", "bound_blocks": 6}
    if has_traffic:
        chosen |= {"objective": "deadline", "step_s": 0.01, "deadline_s": 0.02, "packet_mbit": 0.2}
    maybe(0.5, not has_traffic, objective=["min", "fair", per_watt], step_s=[0.5, 2])
    maybe(0.4, chosen.get("objective") in (None, "deadline"), watt_price=[0.5])

    place = rng.choice(["disc", "disc", "square", "layout", "map", "map", "gains", "covariances", "channels"])
    if place == "channels" and not allows(not is_hardened):
        place = "disc"
    is_fixed = place in ("gains", "covariances", "channels")
    if is_fixed:
        chosen |= own_network(place, seed, aps, antennas, dl, ul)
    maybe(place == "square", placement=["square"], side_m=[200])
    maybe(0.5, place == "square", wrap_around=[True])
    maybe(place == "layout" or 0.2, place == "layout", layout=[{"ap": MAP["ap_xy"][:aps] - 35}])
    maybe(place == "map" or 0.2, place == "map", radio_map=[MAP])
    maybe(0.3, not is_fixed, routes=[ROUTES], path_loss=["umi"], shadowing=["uniform", "correlated"])
    maybe(0.3, csi_delay_s=[1e-3, 0.02], adc_bits=[1, 4, 16], max_aps_per_ue=[1, 2, 9], max_ues_per_ap=[1, 2])
    maybe(0.5, not is_fixed or "csi_delay_s" in chosen, speed_mps=[0, 3, 30, 30])
    maybe(0.3, place not in ("covariances", "channels"), angular_spread_deg=[0, 15])
    is_uncorrelated = not (is_fixed or "angular_spread_deg" in chosen)
    maybe(0.15, is_uncorrelated, antennas_per_ap=[[1, 3, 2, 1, 2][:aps]])
    maybe(0.3, duplex=["half", *["simplex"] * allows(not (dl and ul))])
    maybe(0.2, csi=["perfect"], ap_duplex=["half"], ap_csi_error_db=[-20, 0], ap_cancellation_db=[30])
    maybe(0.4, task.has_handovers, handover_s=[0, 5], handover_ap_s=[0, 0.3])

    for decision in task.before + task.after:
        names = [*sorted(BASELINES[decision.name].keys() - LEFT_OUT), "pretrained"]
        chance = {"cluster_rule": 0.7, "power_rule": 0.9}.get(decision.rule, 0.35)
        fits = {"schedule_rule": has_traffic, "link_rule": not is_hardened}.get(decision.rule, True)
        if dl and decision.rule in ("cluster_rule", "power_rule"):
            names.append(Wandering)
        maybe(chance, fits, **{decision.rule: names})
    return chosen


def play(env, actions, seed=None):
    """All that the steps return and show. An episode that ends is followed by the next."""
    seen = [] if seed is None else [{"observation": env.reset(seed=seed)[0]}]
    is_batch = isinstance(env, gym.vector.VectorEnv)
    for action in actions:
        known = env.knowledge()
        observation, reward, terminated, truncated, info = env.step([action] * 2 if is_batch else action)
        info = {name: values for name, values in info.items() if not name.startswith("_")}
        seen.append(info | {"observation": observation, "paid": reward, "ends": terminated | truncated})
        for shown in (known, env.snapshot()) if "se" in info else (known,):
            seen.append({name: [each[name] for each in shown] for name in shown[0]} if is_batch else shown)
        if np.any(terminated | truncated):
            seen.append({"observation": env.reset()[0]})
    return seen


def assert_alike(ours, theirs, tolerance, who):
    """Each array agrees to this share of its largest entry, or of 1 unless it is in SI units."""
    for step, (one, other) in enumerate(zip(ours, theirs, strict=True)):
        assert one.keys() == other.keys()
        for name, values in other.items():
            scale = np.abs(np.nan_to_num(values * 1.0)).max(initial=1.0 * ("observation" in other))
            pair = np.asarray(one[name], complex), np.asarray(values, complex)
            np.testing.assert_allclose(*pair, 0, tolerance * scale, err_msg=f"{who}: {name} at {step}")


def assert_within_limits(env, played):
    scenario = env.scenario
    for step in played:
        assert all(np.isfinite(values).all() for name, values in step.items() if not name.endswith("_xy"))
        assert "observation" not in step or step["observation"] in env.observation_space
        if "se" in step:
            assert step["se"].min() >= 0
            assert step["ap_power_w"].max() <= scenario.ap_budget_w * (1 + 1e-5)
        if "power_w" in step and "clusters" in step:  # of a block that was played
            clusters = step["clusters"]
            assert clusters.sum(1).max() <= (scenario.max_aps_per_ue or np.inf)
            for direction in np.split(clusters, [scenario.num_dl]):
                assert direction.sum(0).max() <= (scenario.max_ues_per_ap or np.inf)
            if scenario.has_cluster_caps:  # with no clusters chosen, a UL UE sends even if no AP listens
                assert not step["power_w"][~clusters.any(1)].any()


def some_actions(env, seed):
    """Random ones, and where they are real numbers, also those that switch all off and all on."""
    space = env.action_space
    space.seed(seed)
    actions = [space.sample() for _ in range(9 if isinstance(space, gym.spaces.Discrete) else 5)]
    if isinstance(space, gym.spaces.Box):
        actions[seed % 5], actions[seed % 3] = space.low, space.high
    return actions


@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(COMBINATIONS))
def test_a_combination_is_refused_at_once_or_plays_alike_in_every_way(seed, record_property):
    chosen = combination(seed)
    print({name: "..." if isinstance(value, dict | list) else value for name, value in chosen.items()})
    try:
        env = FDCellFreeEnv(**chosen)
    except UserError as refusal:
        record_property("refusal", message := str(refusal))
        assert any(name in message for name in chosen), "It must name a setting."
        assert len(re.findall(r"\.(?: |$)", message)) > 1, "It must give a cause and a fix."
        with pytest.raises(UserError, match=re.escape(message)):
            FDCellFreeVectorEnv(2, **chosen)
        return

    actions, copied_at = some_actions(env, seed), seed % 4
    played = play(env, actions[:copied_at], seed + 1)
    twins = {"copy": copy.deepcopy(env), "pickle": pickle.loads(pickle.dumps(env))}
    played += (rest := play(env, actions[copied_at:]))
    assert_within_limits(env, played)
    for who, twin in twins.items():
        assert_alike(play(twin, actions[copied_at:]), rest, 0, who)

    batch = play(FDCellFreeVectorEnv(2, **chosen), actions, seed)
    assert_alike([{name: both[1] for name, both in step.items()} for step in batch], played, 1e-5, "batch")

    reference = play(FDCellFreeEnv(engine="reference", **chosen), actions, seed + 1)
    assert_within_limits(env, reference)
    # A solver's stopping point magnifies rounding: a millionth of a dB of noise can move a rate by 0.01.
    has_solver = any(rule.name in SOLVERS for rule in env.settings.rules.values())
    assert_alike(reference, played, 0.03 if has_solver else 1e-4, "reference")
