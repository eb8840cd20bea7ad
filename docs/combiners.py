"""Measure what combiners would gain if they were made for the chosen powers. The model's page quotes it."""

from dataclasses import replace

import gymnasium as gym
import numpy as np

import fdcf_gym
from fdcf_gym.model.estimate_law import estimate_law, source_normals
from fdcf_gym.model.hardening import gains_between_aps
from fdcf_gym.model.link_problem import stacked_moments
from fdcf_gym.model.local_beams import Sample, mmse_moments
from fdcf_gym.tasks.link_powers import link_problem

DROPS = 20


def played(policy, **settings):
    """The bare environment and the step's info, for each drop."""
    env = gym.make("FDCellFree-v0", **settings)
    policy = fdcf_gym.make_policy(policy, env)
    for seed in range(DROPS):
        yield env.unwrapped, env.step(policy.predict(env.reset(seed=seed)[0])[0])[4]


def best_central_ul_se(env, info):
    """The UL's sum SE with the MMSE combiners of the powers that were sent."""
    scenario, block = env.scenario, env.snapshot()
    dl_w, ul_w = np.split(info["power_w"], [scenario.num_dl])
    wanted = block["h_ul_est"].T * np.sqrt(ul_w)
    heard = np.hstack([wanted, block["g_ap"] @ block["precoders"] * np.sqrt(dl_w)])
    floor = (ul_w @ block["err_ul"])[scenario.antenna_ap] + scenario.noise_w
    share = np.vecdot(wanted, np.linalg.solve(heard @ heard.conj().T + np.diag(floor), wanted), axis=0).real
    return -scenario.prelog * np.log2(1 - share).sum()


def best_local_ul_se(env, info):
    """The UL's sum SE with the local MMSE combiners and decoding weights of the powers that were sent."""
    scenario, network = env.scenario, env.runner.network
    drop, ul = network.drops[0], slice(scenario.num_dl, None)
    law = estimate_law(scenario, drop, network.at_aps.at(0)).of(ul)
    level = (info["power_w"][ul] / scenario.ul_budget_w)[:, None, None, None]
    law = law._replace(factor=law.factor * np.sqrt(level), error=law.error * level)  # powers as gains
    floor_w = scenario.noise_w + gains_between_aps(scenario, drop.beta_ap) @ info["ap_power_w"]
    sample = Sample(source_normals(scenario, drop.key), floor_w, network.serving()[0, ul], {})
    moments = mmse_moments(scenario, law, sample)
    remade = stacked_moments([moments], "ul", scenario.ul_budget_w / scenario.noise_w)
    problem = replace(link_problem(network), **remade)[0]
    shares = np.tile(info["ap_power_w"] / scenario.ap_budget_w / scenario.num_dl, (scenario.num_dl, 1))
    return scenario.prelog * problem.rates(problem.join(shares, np.ones(scenario.num_ul)))[ul].sum()


def ul_gain(best, **settings):
    steps = played("newton", episode_blocks=1, **settings)
    now, remade = np.sum(
        [(info["se"][env.scenario.num_dl :].sum(), best(env, info)) for env, info in steps], 0
    )
    return remade / now - 1


def least_se(task):
    steps = played("max-min", task=task, scenario="ngo-uplink", beamforming="local-mr")
    return sum(info["se"].min() for _, info in steps)


print(f"default network, mmse: {ul_gain(best_central_ul_se, beamforming='mmse'):+.1%}")
print(f"textbook-full-duplex: {ul_gain(best_local_ul_se, scenario='textbook-full-duplex'):+.1%}")
print(f"ngo-uplink, local-mr, least SE: {least_se('link-power') / least_se('power') - 1:+.1%}")
