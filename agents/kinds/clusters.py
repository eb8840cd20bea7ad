"""The agent that chooses clusters. It learns its forecast by regression, and its constants from the reward.

Both learn from the same play. Each drop is played twice, with opposite changes to the constants, and the
difference between the two rewards is the slope along that change (evolution strategies).
"""

from collections import deque
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from fdcf_gym.agents.heads import Networks
from fdcf_gym.agents.kinds.base import AgentKind, Loss, named_scenario
from fdcf_gym.agents.modules import module_for
from fdcf_gym.agents.networks import cluster
from fdcf_gym.agents.networks.cluster import LearntPlanner, Seen
from fdcf_gym.baselines.clusters.forecasts import Forecast
from fdcf_gym.envs.settings import Settings
from fdcf_gym.envs.vector import FDCellFreeVectorEnv
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays

_DROPS = 4  # that are played at once, each twice
_NOISE = 0.08  # the standard deviation of a change to a weight of the constants
_LINKS_PER_UPDATE, _KEPT_LINKS = 6_000, 5_000_000


class _Explorer(LearntPlanner):
    """The agent, with a change of its own to the constants' layer in each network."""

    changes: Array  # (networks, constants, features + 1): to the weights, and then to the bias
    seen: Seen  # in the latest step, for each drop

    def forecasts(self, knowledge: list[Arrays]) -> list[Forecast]:
        self.seen = cluster.seen_in(self.scenario, knowledge[:_DROPS])
        forecasts = super().forecasts(knowledge[:_DROPS])  # no action changes the gains, so twins share them
        for index, known in enumerate(knowledge):
            known |= {"change": self.changes[index], "doubt_db": knowledge[index % _DROPS]["doubt_db"]}
        return forecasts * 2

    def log_factors(self, known: Arrays, features: Array) -> Array:
        change = known["change"]
        return np.asarray(super().log_factors(known, features) + features @ change[:, :-1].T + change[:, -1])


def _deviance(expected: Tensor, level: Tensor, now: Tensor) -> Tensor:
    """Poisson's loss on the amplitudes, over that of each UE's best link. It is least at their mean.

    So strong links count most, as they do in a cluster, and a link that may be blocked is not written off.
    """
    if not level.numel():
        return expected.sum()
    best = torch.maximum(expected.detach(), now).amax(-1, keepdim=True)
    log_expected, amplitude = (expected - best) / 2, ((level - best) / 2).clamp(max=3).exp()
    return (log_expected.exp() - amplitude * log_expected).sum(-1).mean()


def forecast_loss(net: Any, memory: Any, scenario: Scenario, stretch: Seen) -> Tensor:
    """The loss of forecasts from the first step of a `stretch` (1 + T, B, ...) of play, for its others."""
    now = Seen(*(field[0] for field in stretch))
    expected, expected_cci, doubt = cluster.forward(net, memory, scenario, now, len(stretch.level) - 1)
    level, cci = torch.from_numpy(stretch.level), torch.from_numpy(stretch.cci_level)
    first = expected[0].detach()
    doubt_loss: Tensor = (cluster.link_shares(first) * (doubt - (first - level[1]).abs()) ** 2).sum(-1).mean()
    return (
        _deviance(expected, level[1:], level[0]) + _deviance(expected_cci, cci[1:], cci[0]) + doubt_loss / 20
    )


def _sample(episodes: deque[Seen], steps: int, rng: np.random.Generator) -> Seen:
    """Stretches of 1 + `steps` steps, from episodes whose fields are (steps, drops, ...)."""
    stretches = []
    for index in rng.integers(len(episodes), size=max(_LINKS_PER_UPDATE // episodes[0].level[0, 0].size, 1)):
        start, drop = rng.integers(len(episodes[index].level) - steps), rng.integers(_DROPS)
        stretches.append([field[start : start + steps + 1, drop] for field in episodes[index]])
    return Seen(*(np.stack(field, 1) for field in zip(*stretches, strict=True)))


def cluster_losses(networks: Networks, settings: Settings, rng: np.random.Generator) -> Iterator[Loss]:
    scenario, blocks = settings.scenario, settings.episode_blocks
    envs = FDCellFreeVectorEnv(2 * _DROPS, num_threads=1, **settings.keywords())
    net, memory = networks.cluster, getattr(networks, "memory", None)
    agent = _Explorer(envs, net, memory)
    kept = _KEPT_LINKS // (blocks * _DROPS * scenario.num_ues * scenario.num_aps)
    episodes: deque[Seen] = deque(maxlen=max(kept, 1))
    while True:
        weights = torch.column_stack([net.factors.weight, net.factors.bias])
        noise = rng.standard_normal((_DROPS, *weights.shape))
        agent.changes = _NOISE * np.concatenate([noise, -noise])
        observations, _ = envs.reset(seed=2 * rng.integers(2**32, size=_DROPS).tolist())
        rewards, seen = np.zeros(2 * _DROPS), []
        with torch.no_grad():
            for _ in range(blocks):
                observations, reward, *_ = envs.step(agent.decide(observations))
                rewards += reward / blocks
                seen.append(agent.seen)
        seen.append(cluster.seen_in(scenario, envs.knowledge()[:_DROPS]))
        episodes.append(Seen(*map(np.stack, zip(*seen, strict=True))))
        lead = rewards[:_DROPS] - rewards[_DROPS:]
        slope = np.tensordot(lead / (np.linalg.norm(lead) + 1e-9), noise, 1)
        yield Loss(-(weights * torch.from_numpy(slope)).mean(), 0, rewards.mean())
        for _ in range(blocks):
            stretch = _sample(episodes, min(agent.steps_ahead, blocks), rng)
            yield Loss(forecast_loss(net, memory, scenario, stretch), len(rewards), rewards.mean())


_TEXTBOOK = named_scenario("textbook-full-duplex") | {"beamforming": "local-mr"}

CLUSTER = AgentKind(
    networks={"cluster": partial(module_for, cluster.LAYOUT)},
    critic_inputs=1,  # it uses no critic, but saved runs hold one
    heads=(),
    losses=(cluster_losses,),
    site_networks=lambda scenario: {"memory": partial(module_for, cluster.memory_layout(scenario.num_aps))},
    mix=(
        {},
        _TEXTBOOK | {"speed_mps": 5.0},
        {"speed_mps": 25.0},
        {},
        {"num_aps": 24, "num_dl": 6, "num_ul": 9, "radius_m": 300.0},
        {"speed_mps": 2.0},
    ),
    peak_learning_rate=6e-3,
)
