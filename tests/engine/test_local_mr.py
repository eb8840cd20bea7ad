"""The kernels of local MR beams, against the readable link-power problem."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fdcf_gym import Scenario
from fdcf_gym.engine.hardened import CompiledHardenedNetwork, HardenedNetwork
from fdcf_gym.model.clusters import in_direction
from fdcf_gym.model.drop import Drops
from fdcf_gym.model.link_formulas import LINK_POWER_FORMULAS
from fdcf_gym.model.modes import BOTH, LISTENS, SENDS

BATCH, APS = 2, 6
NETWORKS = [
    {},
    {"csi": "perfect"},
    {"duplex": "half"},
    {"num_dl": 0, "duplex": "simplex"},
    {"num_ul": 0, "duplex": "simplex"},
    {"antennas_per_ap": (1, 2, 3, 4, 1, 2)},
]


def both_engines(changes, rng):
    """Networks with shared pilots, links of no gain, mixed modes, and clusters of which some are empty."""
    sizes = {"num_aps": APS, "num_dl": 4, "num_ul": 5, "num_pilots": 2}
    scenario = Scenario(**sizes | changes, bound="hardening", beamforming="local-mr")
    networks = HardenedNetwork(scenario, BATCH), CompiledHardenedNetwork(scenario, BATCH)
    drops = networks[0].draw_drops(rng.spawn(BATCH))
    shape = drops.arrays["beta"].shape
    drops = Drops(drops.keys, drops.arrays | {"beta": drops.arrays["beta"] * (rng.random(shape) < 0.8)})
    pilots, modes = rng.integers(2, size=shape[:2]), rng.choice([BOTH, LISTENS, SENDS], (BATCH, APS))
    clusters = in_direction(scenario, modes) & (rng.random(shape) < 0.5) if rng.random() < 0.7 else None
    for network in networks:
        network.reset(drops)
        network.set_pilots(pilots)
        network.set_modes(modes)
        if clusters is not None:
            network.set_clusters(clusters)
    return networks


@pytest.mark.parametrize("changes", NETWORKS, ids=str)
@settings(max_examples=10, deadline=None, derandomize=True)
@given(seed=st.integers(0, 2**32))
def test_the_kernels_play_link_powers_as_the_readable_problem_does(changes, seed):
    rng = np.random.default_rng(seed)
    readable, compiled = both_engines(changes, rng)
    assert compiled._has_mr_kernel()
    action = rng.uniform(-1.3, 1.3, readable.link_action("equal").shape)
    plays = [(action, action)]
    plays += [(readable.link_action(name), compiled.link_action(name)) for name in LINK_POWER_FORMULAS]
    for readable_action, compiled_action in plays:
        expected, info = readable.transmit_links(readable_action), compiled.transmit_links(compiled_action)
        assert info.keys() == expected.keys()
        for name, values in expected.items():
            np.testing.assert_allclose(info[name], values, 1e-6, 1e-10, err_msg=name)

    scenario = readable.scenario
    shares = rng.random((3, 1, scenario.num_dl, APS)) * expected["link_power_w"] / scenario.ap_budget_w
    ul_level = expected["power_w"][:, scenario.num_dl :] / scenario.ul_budget_w
    rates = compiled.link_rates(shares, ul_level)
    np.testing.assert_allclose(rates, readable.link_rates(shares, ul_level), 1e-8, 1e-10)
