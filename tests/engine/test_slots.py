"""The kernel that fills each UE's slots, against the readable sort."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fdcf_gym import Scenario
from fdcf_gym.engine.compiled import CompiledNetwork
from fdcf_gym.model.clusters import slot_aps


@given(st.integers(0, 2**32), st.integers(1, 9), st.integers(1, 5))
def test_the_kernel_fills_the_same_slots_despite_ties_zeros_and_few_aps(seed, aps, size):
    rng = np.random.default_rng(seed)
    heard, clusters = 1.0 * rng.integers(4, size=(2, 3, aps)), rng.random((2, 3, aps)) < 0.4
    network = CompiledNetwork(Scenario(num_aps=4, num_dl=1, num_ul=1), 2)
    np.testing.assert_equal(network.slot_aps(heard, clusters, size), slot_aps(heard, clusters, size))
