"""What each UE earns for itself where it is an agent of its own, in the task `cluster`."""

import numpy as np

from fdcf_gym.engine.hardened import HardenedNetwork
from fdcf_gym.model.handovers import share_of_step_left
from fdcf_gym.model.hardening import shared_budgets
from fdcf_gym.model.objective import objective_of
from fdcf_gym.support.types import Array, Arrays

_ENTRIES_AT_ONCE = 2**19  # so that memory does not grow with the square of the number of UEs


def own_rewards(network: HardenedNetwork, info: Arrays, fills_budgets: bool) -> Array:
    """(batch, U): for a DL UE, the reward less what that would be if it had no AP; for a UL UE, its own term.

    `network` and `info` are those of the block that was played. Under a power rule that `fills_budgets` in
    fixed proportions, a UE's APs share out what it leaves. Under any other, the other powers are held.
    """
    scenario, num_dl = network.scenario, network.scenario.num_dl
    objective, airtime = objective_of(scenario), share_of_step_left(scenario, info["handovers"])
    shares, ul_level = (
        info["link_power_w"] / scenario.ap_budget_w,
        info["power_w"][:, num_dl:] / scenario.ul_budget_w,
    )
    rewards, others = objective.ue_rewards(info["rate"]), 1 - np.eye(num_dl)[:, None, :, None]
    most_mates = -(-scenario.num_ues // scenario.num_pilots)  # if the pilots are spread evenly
    ues_at_once = max(_ENTRIES_AT_ONCE // (network.beta.size * most_mates), 1)
    for first in range(0, num_dl, ues_at_once):
        left = others[first : first + ues_at_once] * shares  # (UEs that are left out, batch, K, M)
        rates = network.link_rates(shared_budgets(left) if fills_budgets else left, ul_level)
        rewards[:, first : first + len(left)] = (info["reward"] - objective.of_rates(airtime * rates)).T
    return np.asarray(rewards)
