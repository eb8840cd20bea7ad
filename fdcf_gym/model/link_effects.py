"""What would change if one link alone went off, while every other AP radiated as before."""

import numpy as np

from fdcf_gym.model.beams import per_ap
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays

EFFECTS = ("signal", "dl_leak", "dl_error", "ul_leak", "ul_leak_alone")


def link_effects(
    scenario: Scenario, known: Arrays, precoders: Array, combiners: Array, weights: Array
) -> Array:
    """(5, K, M), in the order of `EFFECTS`. `weights` (U,) are for the listeners.

    The first is the relative change of the UE's signal. The others are for each watt of the stream, and
    are weighted sums over listeners: the change in what the other DL UEs hear through the estimates, and
    in what all DL UEs hear through the errors; the change in what the UL combiners hear; and what they
    would hear of this link alone.
    """
    num_dl = scenario.num_dl
    heard_at_aps = combiners @ known["g_ap"] if scenario.full_duplex else np.zeros_like(combiners)
    paths = np.concatenate([known["h_dl_est"], heard_at_aps])  # from each antenna to each listener
    effects = np.zeros((len(EFFECTS), num_dl, scenario.num_aps))
    for k, precoder in enumerate(precoders):
        parts = per_ap(scenario, paths * precoder)
        total = parts.sum(-1, keepdims=True)
        alone = np.abs(parts) ** 2
        change = alone - 2 * (total.conj() * parts).real
        others = weights[:num_dl] * (np.arange(num_dl) != k)
        effects[:, k] = (
            change[k] / (np.abs(total[k, 0]) ** 2 or 1),
            others @ change[:num_dl],
            -(weights[:num_dl] @ known["err_dl"]) * per_ap(scenario, np.abs(precoder) ** 2),
            weights[num_dl:] @ change[num_dl:],
            weights[num_dl:] @ alone[num_dl:],
        )
    return effects
