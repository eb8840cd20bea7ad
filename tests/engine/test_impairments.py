"""With coarse converters and old estimates, the kernels still give what the readable model does."""

import numpy as np
import pytest
from helpers import make, play
from hypothesis import given, settings
from hypothesis import strategies as st
from replays import CORRELATED, LOCAL, TRAFFIC
from scipy.special import j0

import fdcf_gym

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CHANNELS = {
    name: 1e-6 * np.random.default_rng(0).normal(size=(4, 3, 12, 2)) @ [1, 1j] for name in ("h_dl", "h_ul")
}
NETWORKS = [
    {},
    {"beamforming": "mmse", "ap_cancellation_db": 20, "ap_csi_error_db": -10},
    {"beamforming": "mmse", "cluster_rule": "dcc", "link_rule": "ratio", **CORRELATED},
    {"beamforming": "mr", "duplex": "half"},
    {"beamforming": "own_policies:tilted_beams"},
    {"beamforming": "mmse", "channels": CHANNELS, "antennas_per_ap": 2, "duplex": "half"},
    {"task": "schedule", "beamforming": "mmse", **TRAFFIC},
    {"task": "link", "power_rule": "equal"},
    {"task": "link-power", "ap_cancellation_db": 10},
    {"task": "cluster"},
    {"bound": "hardening", "bound_blocks": 10},
    LOCAL | CORRELATED,
]
IMPAIRMENTS = [
    {"adc_bits": 2},
    {"csi_delay_s": 1e-3, "speed_mps": 30},
    {"adc_bits": 4, "csi_delay_s": 3e-3, "speed_mps": 30},
]


@settings(max_examples=80)
@given(
    st.sampled_from(NETWORKS),
    st.sampled_from(IMPAIRMENTS),
    st.sampled_from(["estimated", "perfect"]),
    st.integers(0, 999),
)
def test_the_engines_agree(network, impairment, csi, seed):
    compiled, readable = (
        play(make(engine=name, csi=csi, **network | impairment), seed=seed)
        for name in ("compiled", "reference")
    )
    for ours, theirs in zip(compiled, readable, strict=True):
        np.testing.assert_allclose(ours[4]["rate"], theirs[4]["rate"], atol=1e-4, equal_nan=False)
        np.testing.assert_allclose(ours[0], theirs[0], atol=1e-3)


@pytest.mark.parametrize("network", [NETWORKS[1], NETWORKS[2], NETWORKS[8], NETWORKS[11]])
def test_the_problem_gives_the_steps_reward_and_sixteen_bits_cost_nothing(network):
    (env := make(**network | IMPAIRMENTS[2])).reset(seed=0)
    action, problems = (
        np.zeros(env.action_space.shape),
        [env.unwrapped.problem(), env.unwrapped.problem().to_torch()],
    )
    if env.unwrapped.scenario.has_blocks:
        problems.append(fdcf_gym.power_problem(env.unwrapped.scenario, env.unwrapped.knowledge()))
    rewards = [float(problem.reward(problem.from_action(action))) for problem in problems]
    assert rewards == pytest.approx([env.step(action)[1]] * len(rewards), abs=1e-3)
    ideal, fine, coarse = (
        play(make(adc_bits=bits, **network), "equal")[0][4]["sum_se"] for bits in (None, 16, 1)
    )
    assert fine == pytest.approx(ideal, abs=1e-2) and coarse < 0.9 * ideal


@pytest.mark.parametrize("csi", ["estimated", "perfect"])
def test_an_old_estimate_is_the_fresh_one_shrunk(csi):
    def first_block(**delay):
        (env := make(speed_mps=30, csi=csi, **delay)).reset(seed=0), env.step(np.zeros(6))
        return env.unwrapped.snapshot()

    fresh, old, c = (
        first_block(),
        first_block(csi_delay_s=3e-3),
        j0(2 * np.pi * 30 * 3e-3 * 1.9e9 / 299_792_458),
    )
    assert c < 0
    for channel, kind, factor in (("h_dl", "dl", c), ("h_ul", "ul", c), ("g_cci", "cci", c * c)):
        beta = fresh[f"beta_{kind}"]
        np.testing.assert_allclose(old[channel], fresh[channel])
        np.testing.assert_allclose(old[f"{channel}_est"], factor * fresh[f"{channel}_est"])
        np.testing.assert_allclose(old[f"err_{kind}"], beta - factor**2 * (beta - fresh[f"err_{kind}"]))


def test_a_delay_needs_a_speed_which_moves_nobody_on_given_gains():
    with pytest.warns(UserWarning, match="csi_delay_s has no effect"):
        make(csi_delay_s=1e-3)
    gains = {"gains": {name: np.full((3, 6), 1e-10) for name in ("beta_dl", "beta_ul")}, "duplex": "half"}
    fresh, old = (play(make(**gains, **more), "equal") for more in ({}, IMPAIRMENTS[1]))
    assert all(aged[4]["sum_se"] < step[4]["sum_se"] for step, aged in zip(fresh, old, strict=True))
