"""The agents that choose powers, alone or with links and pilots. Powers climb the reward's own gradient."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.distributions import Normal

from fdcf_gym.agents.heads import Networks, NormalHead
from fdcf_gym.agents.kinds import base
from fdcf_gym.agents.kinds.base import AgentKind, Loss
from fdcf_gym.agents.kinds.pilots import PILOT, PilotScoreHead, pilot_losses
from fdcf_gym.agents.modules import LinkMarginNet, PowerNet
from fdcf_gym.agents.networks import power as power_net
from fdcf_gym.agents.observed import ObservedProblem
from fdcf_gym.envs.runner import Runner
from fdcf_gym.envs.settings import Settings
from fdcf_gym.model.association import links_on
from fdcf_gym.model.objective import objective_of
from fdcf_gym.model.rates import level_action
from fdcf_gym.support.errors import UserError

_POWER_BATCH = 32
_FAIR_BATCH = 12
_LARGE_SCALE_DROPS, _LARGE_SCALE_BLOCKS = 16, 4
_MAX_UNROLLED_BLOCKS = 16


class PowerHead(NormalHead):
    """A Gaussian over the power actions (B, U), around the power network's output."""

    def _run(self) -> None:
        self._problem = ObservedProblem.of(self.spaces, self.fields)
        self._level, self._state = self._levels()
        mean = level_action(self._level)
        # Powers span decades, so each is explored in proportion to its size.
        deviation = self.networks.power_log_std.exp() * (mean.detach() + 1.001)
        self.normal = Normal(mean, deviation, validate_args=False)

    def _levels(self) -> Any:
        """The levels (B, U), and the network's last state."""
        return self.networks.power(self._problem)

    def value(self) -> Tensor:
        if self.spaces.own_objective or self.spaces.scenario.has_traffic:
            raise UserError(
                "EquivariantPolicy's critic for powers needs the reward's formula, which this objective does "
                "not have. Train 'MlpPolicy' instead."
            )
        # The channels move the reward far more than exploration does, so the critic starts from the
        # reward of the mean action, and learns only the rest.
        with torch.no_grad():
            mean_action_reward = self._problem.block_reward(
                self._problem.within_limits(self._level), self.spaces.episode_blocks
            )
        return mean_action_reward[:, None] + self.networks.summed_value(self._state)


class LargeScaleHead(PowerHead):
    """Powers from the large-scale gains alone, by a shallower power network."""

    def _levels(self) -> Any:
        return self.networks.power.ask(self._problem)  # unscaled: the APs' loads here are only approximate


class LinkMarginHead(NormalHead):
    """A Gaussian over the link actions (B, K, M) of the tasks "association" and "joint"."""

    deviation = 0.3

    def _run(self) -> None:
        self.normal = Normal(self.networks.links(self.fields), self.deviation, validate_args=False)


def power_losses(networks: Networks, settings: Settings, rng: np.random.Generator) -> Iterator[Loss]:
    """Minus the reward for each UE, differentiated through the rates' formula."""
    scenario, blocks = settings.scenario, settings.episode_blocks
    # Under "fair" an action changes later rewards, so the gradient runs back through the episode.
    fair = objective_of(scenario).spans_episode
    batch, unrolled = (_FAIR_BATCH, min(blocks, _MAX_UNROLLED_BLOCKS)) if fair else (_POWER_BATCH, 1)
    linked = len(settings.task.form.decisions) > 1
    runner = Runner(settings.changed("association" if linked else "power"), batch)
    raised_floor = base.with_raised_floor(scenario)
    fields = base.reset_in_tries(runner, rng)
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
            step = runner.step(base.flat_action(level_action(level), *margins))
            level = problem.within_limits(level) if linked else level
            rewards.append(replace(problem, scenario=raised_floor).block_reward(level, blocks).mean())
            earned.append(step.reward.mean())
            mean_rate = problem.mean_rate_after(problem.rates(level), blocks) if fair else None
            fields = base.reset_in_tries(runner, rng) if step.truncated else base.observed_fields(runner)
            if step.truncated:
                break
        loss = -torch.stack(rewards).mean() / scenario.num_ues
        yield Loss(loss, batch * len(rewards), float(np.mean(earned)))


def large_scale_losses(networks: Networks, settings: Settings, rng: np.random.Generator) -> Iterator[Loss]:
    """The power loss of the large-scale view: one action a drop, judged on the first few of its blocks."""
    runner, blocks = Runner(settings, _LARGE_SCALE_DROPS), settings.episode_blocks
    while True:
        approximate = ObservedProblem.of(runner.spaces, base.reset_in_tries(runner, rng))
        asked, _ = networks.power.ask(approximate)
        rewards, earned, action = [], [], base.flat_action(level_action(asked))
        for _ in range(_LARGE_SCALE_BLOCKS):
            true = approximate.with_gains_of(runner.network.problem())
            rewards.append(true.block_reward(true.within_limits(asked), blocks).mean())
            earned.append(runner.step(action).reward.mean())
        loss = -torch.stack(rewards).mean() / settings.scenario.num_ues
        yield Loss(loss, runner.batch * len(rewards), float(np.mean(earned)))


def link_margin_losses(networks: Networks, settings: Settings, rng: np.random.Generator) -> Iterator[Loss]:
    """The policy gradient of the link actions, under the agent's present powers."""
    runner = Runner(settings.changed("association"), base.DROPS * base.TRIES)
    while True:
        fields = base.reset_in_tries(runner, rng, base.TRIES)
        with torch.no_grad():
            power = level_action(networks.power(ObservedProblem.of(runner.spaces, fields))[0])
        links = Normal(networks.links(fields).repeat_interleave(base.TRIES, 0), LinkMarginHead.deviation)
        tried = links.sample()
        step = runner.step(base.flat_action(power.repeat_interleave(base.TRIES, 0), tried))
        yield base.policy_gradient(links.log_prob(tried).sum((1, 2)), step.reward, runner.batch)


POWER = AgentKind(
    networks={"power": PowerNet, "power_log_std": lambda: nn.Parameter(torch.tensor(-2.3))},
    critic_inputs=power_net.WIDTH,
    heads=(PowerHead,),
    losses=(power_losses,),
)
LARGE_SCALE = replace(
    POWER,
    networks={**POWER.networks, "power": lambda: PowerNet(power_net.LARGE_SCALE_DEPTH)},
    heads=(LargeScaleHead,),
    losses=(large_scale_losses,),
    mix=(
        *base.GENERAL_MIX,
        base.AGENT_RULES,
        base.TWENTY,
        {"beamforming": "mr", "num_aps": 32, "mode_rule": "strongest"},
    ),
)
ASSOCIATION = replace(
    POWER,
    networks={**POWER.networks, "links": LinkMarginNet},
    heads=(PowerHead, LinkMarginHead),
    losses=(power_losses,) * 12 + (link_margin_losses,),
)
JOINT = replace(
    POWER,
    networks={**ASSOCIATION.networks, **PILOT.networks},
    heads=(PowerHead, LinkMarginHead, PilotScoreHead),
    losses=((power_losses,) * 6 + (pilot_losses,)) * 2 + (link_margin_losses,),
)
