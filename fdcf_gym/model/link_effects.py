"""What would change if one link alone went off, while every other AP radiated as before."""

import numpy as np

from fdcf_gym.model.antennas import beam_loads, per_ap, through_error
from fdcf_gym.model.beams import ap_channel, estimate_error, unknown_between_aps
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays

EFFECTS = ("signal", "dl_leak", "dl_error", "ul_leak", "ul_leak_alone")


def paths_to_receivers(scenario: Scenario, known: Arrays, combiners: Array) -> Array:
    """The known channel (U, N) from each sending antenna to each DL UE, and to each combiner's output.

    The latter is scaled, as a power problem's UL rows are, to the noise without converters.
    """
    at_aps = combiners @ ap_channel(known) if scenario.full_duplex else np.zeros_like(combiners)
    return np.concatenate([known["h_dl_est"], at_aps / (1 + scenario.distortion) ** 0.5])


def unknown_link_leaks(
    scenario: Scenario, known: Arrays, precoders: Array, combiners: Array, weights: Array
) -> tuple[Array, Array]:
    """The power (K, M) that each link causes through the estimates' errors: at DL UEs, and at combiners.

    Each is a sum over those receivers, with their `weights` (U,).
    """
    dl, ul = weights[: scenario.num_dl], weights[scenario.num_dl :]
    error = np.einsum("k,k...->...", dl, estimate_error(scenario, known, "dl"))[None]
    at_ues = through_error(scenario, error, precoders, per_link=True)[0]
    if (gains := unknown_between_aps(scenario, known)) is None:
        return at_ues, np.zeros(at_ues.shape)
    ul = ul / (1 + scenario.distortion)
    return at_ues, ul @ beam_loads(scenario, combiners) @ gains * beam_loads(scenario, precoders)


def link_effects(
    scenario: Scenario, known: Arrays, precoders: Array, combiners: Array, weights: Array
) -> Array:
    """The five `EFFECTS` (5, K, M) of switching off each link alone. `weights` (U,) weigh the receivers.

    The first is the relative change of the UE's signal. The others are for each watt of the stream, and are
    weighted sums over receivers: the change in what the other DL UEs hear through the estimates, and in what
    all DL UEs hear through the errors; the change in what the UL combiners hear; and what they would hear of
    this link alone.
    """
    num_dl, paths = scenario.num_dl, paths_to_receivers(scenario, known, combiners)
    at_ues, at_combiners = unknown_link_leaks(scenario, known, precoders, combiners, weights)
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
            -at_ues[k],
            weights[num_dl:] @ change[num_dl:] - at_combiners[k],
            weights[num_dl:] @ alone[num_dl:] + at_combiners[k],
        )
    return effects
