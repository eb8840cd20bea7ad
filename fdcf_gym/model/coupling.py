"""From estimates and beams to the signal and interference that each stream causes."""

import numpy as np

from fdcf_gym.model.beams import downlink_leaks, per_ap
from fdcf_gym.model.rates import PowerProblem, problem_of_gains
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays


def couple(scenario: Scenario, known: Arrays, precoders: Array, combiners: Array) -> PowerProblem:
    """The power problem of one block. `known` holds the estimates, the error variances and `g_ap`."""
    dl, ul = slice(0, scenario.num_dl), slice(scenario.num_dl, None)
    load = per_ap(scenario, np.abs(precoders) ** 2)  # (K, M)
    listening = per_ap(scenario, np.abs(combiners) ** 2)  # (L, M)

    gain = np.zeros((scenario.num_ues, scenario.num_ues))  # listener × sender, per watt
    gain[dl, dl] = np.abs(known["h_dl_est"] @ precoders.T) ** 2
    gain[ul, ul] = np.abs(combiners @ known["h_ul_est"].T) ** 2
    signal = gain.diagonal().copy()
    np.fill_diagonal(gain, 0)
    gain[dl, dl] += known["err_dl"] @ load.T
    gain[ul, ul] += listening @ known["err_ul"].T
    if scenario.full_duplex:
        gain[dl, ul] = np.abs(known["g_cci_est"]) ** 2 + known["err_cci"]
        gain[ul, dl] = np.abs(combiners @ downlink_leaks(scenario, known["g_ap"], precoders).T) ** 2

    return problem_of_gains(scenario, signal, gain, load)
