"""Coarse converters and old estimates, against a symbol-level simulation."""

import numpy as np
import pytest
from helpers import make
from simulation import additive, both_rates, distortion, quantiser, simulated_blocks

NETWORK = {"num_aps": 4, "radius_m": 500, "shadowing_db": 2, "ap_cancellation_db": 15, "antennas_per_ap": 3}
OLD = {"speed_mps": 15, "csi_delay_s": 1e-3}
CLUSTERED = {"angular_spread_deg": 20, "max_aps_per_ue": 3}
HARDENING = {"bound": "hardening", "bound_blocks": 1500}
RECEIVERS = [
    *({"beamforming": name} for name in ("mr", "zf", "mmse")),
    *({"beamforming": name} | HARDENING for name in ("mr", "mmse", "local-mmse")),
    # On shared pilots the norm of a ZF beam has a heavy tail, and its mean needs many more blocks.
    {"beamforming": "zf", "num_pilots": 3} | HARDENING,
    *({"beamforming": name, "task": "link-power"} | HARDENING for name in ("local-mr", "local-mmse")),
]


@pytest.mark.parametrize("bits", range(1, 9))
def test_the_distortion_is_that_of_lloyds_quantiser(bits):
    scenario = make(adc_bits=bits).unwrapped.scenario
    # From 6 bits on, the model takes the limit for many bits.
    assert scenario.distortion == pytest.approx(distortion(scenario), rel=0.003 if bits < 6 else 0.04)


@pytest.mark.parametrize("network", [{}, CLUSTERED, {"duplex": "half", "ap_cancellation_db": 0}], ids=str)
@pytest.mark.parametrize(("converter", "bits", "share"), [(additive, 1, 0.03), (quantiser, 4, 0.05)])
def test_the_errors_are_those_of_converted_pilots_on_an_ageing_channel(network, converter, bits, share):
    (env := make(adc_bits=bits, **NETWORK | OLD | network).unwrapped).reset(seed=3)
    known = env.knowledge()
    h, estimates, _ = simulated_blocks(env.scenario, known, 10_000, np.random.default_rng(0), converter)
    measured = (np.abs(h - estimates) ** 2).mean(0).reshape(6, 4, 3).mean(-1)
    np.testing.assert_allclose(measured, np.concatenate([known["err_dl"], known["err_ul"]]), rtol=share)


@pytest.mark.slow
@pytest.mark.parametrize("receiver", RECEIVERS, ids=str)
@pytest.mark.parametrize("network", [{}, CLUSTERED], ids=["plain", "clustered"])
@pytest.mark.parametrize(("converter", "bits", "off"), [(additive, 2, 0.08), (quantiser, 4, 0.15)])
def test_rates_match_a_symbol_level_simulation(receiver, network, converter, bits, off):
    env = make(adc_bits=bits, **NETWORK | OLD | network | receiver)
    np.testing.assert_allclose(*both_rates(env, 3, 10_000, converter), atol=off)
