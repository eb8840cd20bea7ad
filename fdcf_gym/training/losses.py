"""The losses of the method "gradient". Each generator plays on for ever, and yields one loss an update.

Powers climb the reward's own gradient. The other choices are discrete, so they follow a policy gradient
that compares several tries on the same channels: the drop moves the reward more than the action does.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from fdcf_gym.agents.heads import HEADS, EachAloneHead, LinkMarginHead, Networks
from fdcf_gym.agents.observed import ObservedProblem
from fdcf_gym.envs.runner import Runner
from fdcf_gym.envs.settings import Settings
from fdcf_gym.model.association import links_on
from fdcf_gym.model.rates import level_action
from fdcf_gym.policies.source import PolicySource
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array
from fdcf_gym.tasks.spaces import TaskSpaces

_POWER_BATCH = 32
_FAIR_BATCH = 12
_LARGE_SCALE_DROPS, _LARGE_SCALE_BLOCKS = 16, 4
_MAX_UNROLLED_BLOCKS = 16
_DROPS, _TRIES = 8, 8
_OUTAGE_PRICE = 1.0  # of reward for each UE in outage, so that no gain is bought with it
_FLOOR_MARGIN = 0.02  # bit/s/Hz: a network that aims at the floor itself lands under it too often


class Loss(NamedTuple):
    value: Tensor
    steps: int  # environment steps played for it
    reward: float  # the mean reward of a block in those steps
    entropy: Tensor | None = None  # the policy's entropy, for a bonus that fades during training


def with_raised_floor(scenario: Scenario) -> Scenario:
    return replace(scenario, min_rate=min(scenario.min_rate + _FLOOR_MARGIN, 50) if scenario.min_rate else 0)


def reset_in_tries(runner: Runner, rng: np.random.Generator, tries: int = 1) -> dict[str, Tensor]:
    """Resets to new drops, each shared by `tries` environments in a row. Returns one observation a drop."""
    seeds = rng.integers(2**32, size=runner.batch // tries).repeat(tries)
    runner.reset([np.random.default_rng(seed) for seed in seeds])
    return _fields(runner, tries)


def _fields(runner: Runner, tries: int = 1) -> dict[str, Tensor]:
    return runner.spaces.observed.split(torch.from_numpy(runner.observe()[::tries]))


def _flat(*fields: Tensor) -> Array:
    return torch.cat([field.detach().flatten(1) for field in fields], -1).double().numpy()


def _policy_gradient(log_prob: Tensor, reward: Array, steps: int) -> Loss:
    """The REINFORCE loss, with the mean reward of the tries on each drop as the baseline."""
    tries = torch.tensor(reward).float().reshape(-1, _TRIES)
    advantage = tries - tries.mean(-1, keepdim=True)
    scaled = advantage.flatten() / (advantage.std() + 1e-3)
    return Loss(-(scaled * log_prob).mean(), steps, float(reward.mean()))


def power_losses(networks: Networks, settings: Settings, rng: np.random.Generator) -> Iterator[Loss]:
    """Minus the reward for each UE, differentiated through the rates' formula."""
    scenario, blocks = settings.scenario, settings.episode_blocks
    # Under "fair" an action changes later rewards, so the gradient runs back through the episode.
    fair = scenario.objective == "fair"
    batch, unrolled = (_FAIR_BATCH, min(blocks, _MAX_UNROLLED_BLOCKS)) if fair else (_POWER_BATCH, 1)
    linked = len(settings.task.form.decisions) > 1
    runner = Runner(settings.changed("association" if linked else "power"), batch)
    raised_floor = with_raised_floor(scenario)
    fields = reset_in_tries(runner, rng)
    while True:
        rewards, earned, mean_rate = [], [], None
        for _ in range(unrolled):
            problem = ObservedProblem.of(runner.spaces, fields)
            problem = problem if mean_rate is None else replace(problem, mean_rate=mean_rate)
            level, _ = networks.power(problem)
            margins = [networks.links(fields).detach()] if linked else []
            if linked:  # the gradient runs through the problem that these links leave
                runner.network.set_links(links_on(runner.form_state.link_margin, margins[0].double().numpy()))
                problem = problem.with_gains_of(runner.network.problem())
            step = runner.step(_flat(level_action(level), *margins))
            level = problem.within_limits(level) if linked else level
            rewards.append(replace(problem, scenario=raised_floor).block_reward(level, blocks).mean())
            earned.append(step.reward.mean())
            mean_rate = problem.mean_rate_after(problem.rates(level), blocks) if fair else None
            fields = reset_in_tries(runner, rng) if step.truncated else _fields(runner)
            if step.truncated:
                break
        yield Loss(
            -torch.stack(rewards).mean() / scenario.num_ues, batch * len(rewards), float(np.mean(earned))
        )


def large_scale_losses(networks: Networks, settings: Settings, rng: np.random.Generator) -> Iterator[Loss]:
    """The power loss of the large-scale view: one action a drop, judged on the first few of its blocks."""
    runner, blocks = Runner(settings, _LARGE_SCALE_DROPS), settings.episode_blocks
    while True:
        approximate = ObservedProblem.of(runner.spaces, reset_in_tries(runner, rng))
        asked, _ = networks.power.ask(approximate)
        rewards, earned, action = [], [], _flat(level_action(asked))
        for _ in range(_LARGE_SCALE_BLOCKS):
            true = approximate.with_gains_of(runner.network.problem())
            rewards.append(true.block_reward(true.within_limits(asked), blocks).mean())
            earned.append(runner.step(action).reward.mean())
        loss = -torch.stack(rewards).mean() / settings.scenario.num_ues
        yield Loss(loss, runner.batch * len(rewards), float(np.mean(earned)))


def link_margin_losses(networks: Networks, settings: Settings, rng: np.random.Generator) -> Iterator[Loss]:
    """The policy gradient of the link actions, under the agent's present powers."""
    runner = Runner(settings.changed("association"), _DROPS * _TRIES)
    while True:
        fields = reset_in_tries(runner, rng, _TRIES)
        with torch.no_grad():
            power = level_action(networks.power(ObservedProblem.of(runner.spaces, fields))[0])
        links = torch.distributions.Normal(
            networks.links(fields).repeat_interleave(_TRIES, 0), LinkMarginHead.deviation
        )
        tried = links.sample()
        step = runner.step(_flat(power.repeat_interleave(_TRIES, 0), tried))
        yield _policy_gradient(links.log_prob(tried).sum((1, 2)), step.reward, runner.batch)


class _OwnPowers:
    """The joint agent's powers, as the power rule under which it tries its pilots."""

    def __init__(self, networks: Networks, spaces: TaskSpaces) -> None:
        self._networks, self._spaces = networks, spaces

    @torch.no_grad()
    def predict(self, observation: Array, *_: object, **__: object) -> tuple[Array, None]:
        fields = self._spaces.observed.split(torch.from_numpy(observation))
        return _flat(level_action(self._networks.power(ObservedProblem.of(self._spaces, fields))[0])), None


def pilot_losses(networks: Networks, settings: Settings, rng: np.random.Generator) -> Iterator[Loss]:
    """The policy gradient of whole pilot assignments."""
    scenario = settings.scenario
    steps_per_block = settings.spaces.form.block_steps
    if settings.task.looks_ahead:
        agent_powers = _OwnPowers(networks, settings.spaces.for_task("power"))
        settings = settings.changed("pilot", power_rule=PolicySource("own", lambda env, seed: agent_powers))
    runner = Runner(settings.changed("pilot"), _DROPS * _TRIES)
    while True:
        pairs = networks.pilots.pairs(scenario, reset_in_tries(runner, rng, _TRIES)["gain"]).repeated(_TRIES)
        pilots = networks.pilots.assign(pairs, scenario.num_pilots, deterministic=False)
        reward = runner.step(pilots.numpy()).reward
        log_prob = networks.pilots.log_prob(pairs, pilots, scenario.num_pilots)
        yield _policy_gradient(log_prob, reward, runner.batch * steps_per_block)


def each_alone_losses(networks: Networks, settings: Settings, rng: np.random.Generator) -> Iterator[Loss]:
    """The policy gradient of modes or links. Each try is measured against the others on its drop."""
    runner = Runner(settings, _DROPS)
    has_floor = settings.scenario.objective == "sum" and settings.scenario.qos_penalty
    outage_price = _OUTAGE_PRICE if has_floor else 0.0
    while True:
        head = HEADS[settings.task.form][0](networks, settings.spaces, reset_in_tries(runner, rng))
        assert isinstance(head, EachAloneHead)
        tries = head.distribution.sample(torch.Size([_TRIES]))
        infos = [runner.try_choice(action) for action in tries.long().numpy()]
        reward, outage = (np.array([info[name] for info in infos]).T for name in ("reward", "outage"))
        worth = reward - outage_price * settings.scenario.num_ues * outage
        loss = _policy_gradient(head.log_prob(tries).T.flatten(), worth, reward.size)
        # Like the loss, the entropy is divided by the tries' spread, or it would fade as the policy sharpens.
        scale = np.abs(reward).mean() / (np.sqrt(worth.var(-1).mean()) + 1e-3)
        yield loss._replace(
            reward=float(reward.mean()), entropy=scale * head.distribution.entropy().sum(-1).mean()
        )
