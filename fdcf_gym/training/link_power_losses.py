"""The loss of the link-power network: the reward's own gradient, through all of its rounds."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch

from fdcf_gym.agents.heads import Networks
from fdcf_gym.agents.link_power_net import forward
from fdcf_gym.envs.runner import Runner
from fdcf_gym.envs.settings import Settings
from fdcf_gym.model.link_problem import LinkPowerProblem
from fdcf_gym.tasks.link_powers import link_problem
from fdcf_gym.training.losses import Loss, with_raised_floor

_LINKS_PER_BATCH = 10_000
_REUSES = 8  # updates for each new batch, where its SE bound takes longer to work out than an update
_KEPT_BATCHES = 32
_SHARPNESS = 40.0  # of the soft least rate, in the rates' logarithms


def link_power_losses(networks: Networks, settings: Settings, rng: np.random.Generator) -> Iterator[Loss]:
    scenario = settings.scenario
    runner = Runner(settings, int(np.clip(_LINKS_PER_BATCH // (scenario.num_dl * scenario.num_aps), 2, 16)))
    recent_problems: deque[LinkPowerProblem] = deque(maxlen=_KEPT_BATCHES)
    is_slow, raised_floor = scenario.has_covariances or scenario.beamformer.nulls, with_raised_floor(scenario)
    while True:
        runner.reset([np.random.default_rng(seed) for seed in rng.integers(2**32, size=runner.batch)])
        recent_problems.append(link_problem(runner.network).to_torch(dtype=torch.float32))
        for index in (-1, *rng.integers(len(recent_problems), size=_REUSES - 1 if is_slow else 0)):
            problem = recent_problems[index]
            level = problem.join(*forward(list(networks.link_power), problem))
            if scenario.objective == "min":  # the least rate itself would teach one UE a drop
                log_rate = torch.log(problem.rates(level) + 1e-4)
                value = torch.logsumexp(-_SHARPNESS * log_rate, -1).mean() / _SHARPNESS
            else:
                value = -replace(problem, scenario=raised_floor).reward(level).mean() / scenario.num_ues
            yield Loss(value, runner.batch, problem.reward(level.detach()).mean().item())
