"""The power problem rebuilt from a batch of observations, in torch."""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from fdcf_gym.agents.networks.operations import expand
from fdcf_gym.model.objective import objective_of, running_mean
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.tasks.encoding import RATE_PER_UNIT
from fdcf_gym.tasks.powers.large_scale import approximate_fields
from fdcf_gym.tasks.spaces import TaskSpaces


@dataclass(frozen=True, eq=False)
class ObservedProblem(PowerProblem):
    """A `PowerProblem` of tensors, with the episode's history that the fair objective needs."""

    mean_rate: Tensor  # (B, U), over the episode's earlier blocks
    progress: Tensor  # (B, 1), the share of the episode that has been played

    @classmethod
    def of(cls, spaces: TaskSpaces, fields: dict[str, Tensor]) -> Self:
        if "snr" not in fields:  # the large-scale view's problem is the approximate one
            approximate = approximate_fields(
                spaces.scenario, {name: field.cpu().numpy() for name, field in fields.items()}
            )
            fields = fields | {name: fields["gain"].new_tensor(field) for name, field in approximate.items()}
        snr = expand(fields["snr"])
        zeros = torch.zeros_like(snr)
        return cls(
            spaces.scenario,
            snr,
            expand(fields["inr"]),
            fields["ap_share"],
            RATE_PER_UNIT * fields.get("mean_rate", zeros),
            fields.get("progress", zeros[:, :1]),
            carriers=spaces.scenario.num_aps * fields.get("carriers", zeros),
            circuit_w=expand(fields.get("circuit", zeros)[:, 0]),
        )

    def with_gains_of(self, problem: PowerProblem) -> Self:
        tensors = problem.to_torch(dtype=torch.float32)
        return replace(self, snr=tensors.snr, inr=tensors.inr, ap_share=tensors.ap_share)

    def mean_rate_after(self, rate: Tensor, episode_blocks: int) -> Tensor:
        mean: Tensor = running_mean(self.mean_rate, rate, self.progress * episode_blocks)
        return mean

    def block_reward(self, level: Tensor, episode_blocks: int) -> Tensor:
        """The reward (B,) of these levels at this point of the episode. They must be within the limits."""
        rate = self.rates(level)
        earned = objective_of(self.scenario).of_rates(rate, self.mean_rate, self.progress * episode_blocks)
        return torch.sub(earned, self.price(level, rate))
