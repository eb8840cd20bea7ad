"""The agent that chooses each link's power. It climbs the reward's gradient through all of its rounds."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch
from torch import nn

from fdcf_gym.agents.heads import Networks
from fdcf_gym.agents.kinds import base
from fdcf_gym.agents.kinds.base import AgentKind, Loss
from fdcf_gym.agents.networks import link_power as link_power_net
from fdcf_gym.envs.runner import Runner
from fdcf_gym.envs.settings import Settings
from fdcf_gym.model.link_problem import LinkPowerProblem
from fdcf_gym.model.objective import objective_of
from fdcf_gym.support.types import Record
from fdcf_gym.tasks.link_powers import link_problem

_LINKS_PER_BATCH = 10_000
_REUSES = 8  # updates for each new batch, where its SE bound takes longer to work out than an update
_KEPT_BATCHES = 32
_SHARPNESS = 40.0  # of the soft least rate, in the rates' logarithms


def _layers() -> nn.ModuleList:
    layers = [nn.Linear(*sizes) for sizes in link_power_net.LAYERS]
    for layer in layers[1::2]:  # so that an untrained agent takes plain fixed-point steps
        nn.init.zeros_(layer.weight)
        nn.init.zeros_(layer.bias)
    return nn.ModuleList(layers)


def link_power_losses(networks: Networks, settings: Settings, rng: np.random.Generator) -> Iterator[Loss]:
    scenario = settings.scenario
    runner = Runner(settings, int(np.clip(_LINKS_PER_BATCH // (scenario.num_dl * scenario.num_aps), 2, 16)))
    recent_problems: deque[LinkPowerProblem] = deque(maxlen=_KEPT_BATCHES)
    is_slow = scenario.has_covariances or scenario.beamformer.nulls
    raised_floor = base.with_raised_floor(scenario)
    while True:
        runner.reset([np.random.default_rng(seed) for seed in rng.integers(2**32, size=runner.batch)])
        problems = [link_problem(runner.network).to_torch(dtype=torch.float32)]
        recent_problems += problems
        if is_slow:
            problems += [
                recent_problems[index] for index in rng.integers(len(recent_problems), size=_REUSES - 1)
            ]
        for problem in problems:
            level = problem.join(*link_power_net.forward(list(networks.link_power), problem))
            if not objective_of(scenario).is_sum_over_ues:  # the least rate itself would teach one UE a drop
                log_rate = torch.log(problem.rates(level) + 1e-4)
                value = torch.logsumexp(-_SHARPNESS * log_rate, -1).mean() / _SHARPNESS
            else:
                value = -replace(problem, scenario=raised_floor).reward(level).mean() / scenario.num_ues
            yield Loss(value, runner.batch, problem.reward(level.detach()).mean().item())


_CHEAP = {"bound_blocks": 60}  # fewer blocks behind a sampled bound make a drop cheaper
_SMALL: Record = {"num_aps": 24, "num_dl": 6, "num_ul": 9, "antennas_per_ap": 4}

LINK_POWER = AgentKind(
    networks={"link_power": _layers},
    critic_inputs=1,  # it uses no critic, but saved runs hold one
    heads=(),
    losses=(link_power_losses,),
    mix=(
        {},
        base.named_scenario("textbook-downlink") | _CHEAP,
        {},
        base.named_scenario("textbook-full-duplex") | _CHEAP,
        base.TWENTY,
        base.named_scenario("ngo-downlink"),
        {},
        base.named_scenario("textbook-full-duplex") | {"beamforming": "local-mr"},
        _SMALL | {"mode_rule": "strongest", "link_rule": "dcc"},
    ),
    least_rate_mix=(base.named_scenario("ngo-downlink"),) * 3,  # the objective of that paper
)
