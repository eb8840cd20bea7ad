"""A torch copy of `model.rates` and `tasks.objectives`, so that the reward has a gradient."""

import math
from typing import NamedTuple, Self

import torch
from torch import Tensor

from fdcf_gym.agents.design import MAX_NATS
from fdcf_gym.model.consumption import w_per_carried_se, w_per_radiated_w
from fdcf_gym.model.objective import FAIR_OFFSET
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.scenario import Scenario
from fdcf_gym.tasks.encoding import NATS_PER_UNIT, RATE_PER_UNIT
from fdcf_gym.tasks.large_scale import approximate_fields
from fdcf_gym.tasks.spaces import TaskSpaces


def expand(observed: Tensor) -> Tensor:
    return torch.expm1((observed * NATS_PER_UNIT).clamp(0, MAX_NATS))


class Problem(NamedTuple):
    """A batch of `PowerProblem`s, and where their episodes stand."""

    scenario: Scenario
    snr: Tensor
    inr: Tensor
    ap_share: Tensor
    mean_rate: Tensor  # (B, U), over the episode's earlier blocks
    progress: Tensor  # (B, 1), the share of the episode that they make up
    carriers: Tensor  # (B, U), and the next (B, 1): `model.consumption.Upkeep`, where there is a price
    circuit_w: Tensor

    @classmethod
    def observed(cls, spaces: TaskSpaces, fields: dict[str, Tensor]) -> Self:
        if "snr" not in fields:  # the large-scale view's problem is the approximate one
            approximate = approximate_fields(
                spaces.scenario, {name: field.cpu().numpy() for name, field in fields.items()}
            )
            fields = fields | {name: fields["gain"].new_tensor(field) for name, field in approximate.items()}
        snr = expand(fields["snr"])
        mean_rate = RATE_PER_UNIT * fields.get("mean_rate", torch.zeros_like(snr))
        progress = fields.get("progress", torch.zeros_like(snr[:, :1]))
        carriers = spaces.scenario.num_aps * fields.get("carriers", torch.zeros_like(snr))
        upkeep = carriers, expand(fields.get("circuit", torch.zeros_like(progress)))
        return cls(
            spaces.scenario, snr, expand(fields["inr"]), fields["ap_share"], mean_rate, progress, *upkeep
        )

    def with_coupling(self, problem: PowerProblem) -> Self:
        arrays = {name: torch.tensor(getattr(problem, name)).float() for name in ("snr", "inr", "ap_share")}
        return self._replace(**arrays)  # type: ignore[arg-type]

    def ap_use(self, level: Tensor) -> Tensor:
        return (level[:, None, : self.scenario.num_dl] @ self.ap_share)[:, 0]

    def within_limits(self, level: Tensor) -> Tensor:
        """For levels of at most 1."""
        num_dl = self.scenario.num_dl
        peak = self.ap_use(level).amax(-1, keepdim=True).clamp_min(1)
        return torch.cat([level[:, :num_dl] / peak, level[:, num_dl:]], -1)

    def disturbance(self, level: Tensor) -> Tensor:
        return (self.inr * level[:, None]).sum(-1) + 1

    def rates(self, level: Tensor) -> Tensor:
        sinr = self.snr * level / self.disturbance(level)
        return self.scenario.time_share / math.log(2) * torch.log1p(sinr)

    def after(self, rate: Tensor, episode_blocks: int) -> Tensor:
        """The running mean once this block is played."""
        blocks_before = self.progress * episode_blocks
        return (blocks_before * self.mean_rate + rate) / (blocks_before + 1)

    def consumed_w(self, level: Tensor, rate: Tensor) -> Tensor:
        scenario = self.scenario
        radiated_w = scenario.ap_budget_w * self.ap_use(level).sum(-1)
        radiated_w = radiated_w + scenario.ul_budget_w * level[:, scenario.num_dl :].sum(-1)
        carried_w = w_per_carried_se(scenario) * scenario.prelog * (self.carriers * rate).sum(-1)
        return self.circuit_w[:, 0] + w_per_radiated_w(scenario) * radiated_w + carried_w

    def reward(self, level: Tensor, episode_blocks: int) -> Tensor:
        rate, price = self.rates(level), self.scenario.watt_price
        earned = _REWARDS[self.scenario.objective](self, rate, episode_blocks)
        return earned - price * self.consumed_w(level, rate) if price else earned


def _sum_rate(problem: Problem, rate: Tensor, episode_blocks: int) -> Tensor:
    scenario = problem.scenario
    return scenario.prelog * (rate - scenario.qos_penalty * torch.relu(scenario.min_rate - rate)).sum(-1)


def _least_rate(problem: Problem, rate: Tensor, episode_blocks: int) -> Tensor:
    return problem.scenario.prelog * rate.amin(-1)


def _fair_gain(problem: Problem, rate: Tensor, episode_blocks: int) -> Tensor:
    blocks_before = problem.progress * episode_blocks
    before, after = (
        torch.log(FAIR_OFFSET + problem.scenario.prelog * mean)
        for mean in (problem.mean_rate, problem.after(rate, episode_blocks))
    )
    return ((blocks_before + 1) * after - blocks_before * before).sum(-1)


_REWARDS = {"sum": _sum_rate, "min": _least_rate, "fair": _fair_gain}


def level_to_action(level: Tensor) -> Tensor:
    return 2 * level.pow(1 / 3) - 1
