"""From estimates and beams to the signal and interference that each stream causes."""

import numpy as np

from fdcf_gym.model.antennas import beam_loads, through_error
from fdcf_gym.model.beams import downlink_leaks, estimate_error, unknown_leaks
from fdcf_gym.model.rates import PowerProblem, problem_of_gains
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays


def interference_gains(
    scenario: Scenario, known: Arrays, precoders: Array, combiners: Array
) -> tuple[Array, Array]:
    """The signal and interference of one watt of each stream, averaged over the estimates' errors.

    Returns the known amplitude (U,) at its own receiver, and the rest of the power (U, U) that the column's
    stream causes at the row's receiver.
    """
    dl, ul = slice(0, scenario.num_dl), slice(scenario.num_dl, None)
    amplitude = np.zeros((scenario.num_ues, scenario.num_ues), complex)
    amplitude[dl, dl], amplitude[ul, ul] = known["h_dl_est"] @ precoders.T, combiners @ known["h_ul_est"].T
    gain = np.abs(amplitude) ** 2
    np.fill_diagonal(gain, 0)
    gain[dl, dl] += through_error(scenario, estimate_error(scenario, known, "dl"), precoders)
    gain[ul, ul] += through_error(scenario, estimate_error(scenario, known, "ul"), combiners).T
    if scenario.full_duplex:
        gain[dl, ul] = np.abs(known["g_cci_est"]) ** 2 + known["err_cci"]
        gain[ul, dl] = np.abs(combiners @ downlink_leaks(scenario, known, precoders).T) ** 2
        gain[ul, dl] += beam_loads(scenario, combiners) @ unknown_leaks(scenario, known, precoders).T
    return amplitude.diagonal(), gain


def problem_of_beams(scenario: Scenario, known: Arrays, precoders: Array, combiners: Array) -> PowerProblem:
    """The power problem of one block, whose beams are rows of unit norm."""
    amplitude, gain = interference_gains(scenario, known, precoders, combiners)
    return problem_of_gains(scenario, np.abs(amplitude) ** 2, gain, beam_loads(scenario, precoders))
