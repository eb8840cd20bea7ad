"""Correlated fading, a user's beams and an unknown channel between APs, against independent references."""

import copy
import pickle
import runpy

import numpy as np
import pytest
from helpers import ROOT, TASKS, make, make_batch, play
from hypothesis import given, settings
from hypothesis import strategies as st
from replays import TRAFFIC
from scipy.linalg import block_diag
from simulation import normals
from textbook import BOOK, CORRELATION, make_book

import fdcf_gym
from fdcf_gym.engine.compiled import BEAM_KERNELS
from fdcf_gym.engine.network import Network
from fdcf_gym.model.scattering import correlations
from fdcf_gym.scenario.beamformer import BUILT_IN_BEAMFORMERS

CORRELATED = {"angular_spread_deg": 10, "ap_height_m": 10, "antennas_per_ap": 3}
partial_mmse = runpy.run_path(str(ROOT / "examples/own_beams.py"))["partial_mmse"]


def as_mmse(scenario, known):
    precoders, combiners = fdcf_gym.beams(scenario, known, "mmse")
    return 1e6j * precoders, -1e-6 * combiners


@pytest.mark.parametrize(("antennas", "spread_deg"), [(4, 15), (16, 2), (3, 60)])
def test_correlations_are_the_mean_over_random_angles(antennas, spread_deg):
    nodes, weights = np.polynomial.hermite_e.hermegauss(150)
    azimuth, elevation = 2.1 + np.radians(spread_deg) * nodes[:, None], 0.3 + np.radians(spread_deg) * nodes
    steering = np.exp(-1j * np.pi * np.arange(antennas) * (np.sin(azimuth) * np.cos(elevation))[..., None])
    expected = np.einsum("i,j,ija,ijb->ab", weights, weights, steering, steering.conj()) / weights.sum() ** 2
    np.testing.assert_allclose(
        correlations(np.exp([2.1j]), np.exp([0.3j]), antennas, spread_deg)[0], expected, atol=1e-9
    )


def test_covariances_follow_the_positions_and_the_textbook():
    row = BOOK["first_correlation_row"]
    np.testing.assert_allclose(CORRELATION[0, 0, 0], row["real"] + 1j * np.array(row["imag"]), atol=1e-8)
    layout = {"ap": [[10, 0]], "dl": [[40, 40]], "ul": [[10, 0]]}
    play(
        env := make(
            layout=layout, num_aps=1, num_dl=1, num_ul=1, shadowing_db=0, **CORRELATED | {"ap_height_m": 120}
        )
    )
    block = env.unwrapped.snapshot()
    assert 10 * np.log10(block["beta_dl"].item()) == pytest.approx(-140.7 - 35 * np.log10(0.13))
    expected = correlations(np.array([0.6 + 0.8j]), np.array([(5 + 12j) / 13]), 3, 10)
    np.testing.assert_allclose(block["cov_dl"][0] / block["beta_dl"].item(), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("row", "beamforming"), [("mmse", "mmse"), ("mr", "mr"), ("partial mmse on dcc_links", partial_mmse)]
)
def test_the_uplink_has_the_textbooks_se(row, beamforming):
    env = make_book("ul", beamforming=beamforming, episode_blocks=1500)
    env.reset(seed=0)
    se = np.mean([env.step(np.ones(6))[4]["se"] for _ in range(1500)], 0)
    np.testing.assert_allclose(se, BOOK["uplink_instantaneous"][row], atol=0.13)


def simulated_sinr(block, symbols=40_000):
    """Sends symbols in full duplex through channels that are drawn about the estimates."""
    rng, ap, num_dl = np.random.default_rng(0), block["antenna_ap"], len(block["h_dl"])

    def channel(direction):
        values, vectors = np.linalg.eigh([block_diag(*each) for each in block[f"err_cov_{direction}"]])
        scatter = np.sqrt(values.clip(0)) * normals(rng, symbols, *values.shape)
        return block[f"h_{direction}_est"] + np.einsum("kab,skb->ska", vectors, scatter)

    sent = np.sqrt(block["power_w"]) * np.exp(2j * np.pi * rng.random((symbols, len(block["power_w"]))))
    radiated, uplink, noise = (
        sent[:, :num_dl] @ block["precoders"].T,
        sent[:, num_dl:],
        block["noise_w"] ** 0.5,
    )
    between_ues = block["g_cci_est"] + np.sqrt(block["err_cci"]) * normals(
        rng, symbols, *block["err_cci"].shape
    )
    at_ues = np.einsum("skn,sn->sk", channel("dl"), radiated) + np.einsum("skl,sl->sk", between_ues, uplink)
    at_aps = np.einsum("sln,sl->sn", channel("ul"), uplink) + radiated @ block["g_ap_est"].T
    at_aps += np.sqrt(np.abs(radiated) ** 2 @ block["err_ap"][ap][:, ap].T) * normals(rng, *at_aps.shape)
    at_ues, at_aps = (each + noise * normals(rng, *each.shape) for each in (at_ues, at_aps))
    gains = np.diag(block["h_dl_est"] @ block["precoders"]), np.diag(block["combiners"] @ block["h_ul_est"].T)
    wanted = np.concatenate(gains) * sent
    rest = np.concatenate([at_ues, at_aps @ block["combiners"].T], 1) - wanted
    return np.mean(np.abs(wanted) ** 2, 0) / np.maximum(np.mean(np.abs(rest) ** 2, 0), 1e-300)


@pytest.mark.parametrize("beamforming", ["zf", "mr", "mmse", partial_mmse])
@pytest.mark.parametrize("rules", [{}, {"mode_rule": "random", "link_rule": "random", "speed_mps": 3}])
def test_sinrs_match_a_symbol_level_simulation(beamforming, rules):
    env = make(beamforming=beamforming, ap_csi_error_db=-10, num_aps=8, **CORRELATED, **rules)
    rate = play(env, seed=4)[-1][4]["rate"]
    np.testing.assert_allclose(2**rate - 1, simulated_sinr(env.unwrapped.snapshot()), rtol=0.04)


def test_channels_and_errors_have_their_covariances():
    env = make(num_aps=2, episode_blocks=1500, **CORRELATED)
    env.reset(seed=2)
    blocks = [(env.step(np.zeros(6)), env.unwrapped.snapshot())[1] for _ in range(1500)]
    true, estimate = (
        np.array([each[name] for each in blocks]).reshape(-1, 3, 2, 3) for name in ("h_ul", "h_ul_est")
    )
    for draws, name, scale in ((true, "cov_ul", "beta_ul"), (true - estimate, "err_cov_ul", "err_ul")):
        measured = np.einsum("skma,skmb->kmab", draws, draws.conj()) / len(draws)
        assert (np.abs(measured - blocks[0][name]).max((2, 3)) < 0.13 * blocks[0][scale]).all()


def test_mmse_beams_match_the_full_inverse_with_its_conjugate():
    env = make(beamforming="mmse", ap_csi_error_db=-5, **CORRELATED)
    env.reset(seed=1)
    known, scenario = env.unwrapped.knowledge(), env.unwrapped.scenario
    q, p, noise = scenario.ap_budget_w, scenario.ul_budget_w, known["noise_w"] * np.eye(18)
    dl, ul, (precoders, combiners) = (
        known["h_dl_est"],
        known["h_ul_est"],
        fdcf_gym.beams(scenario, known, "mmse"),
    )
    dl_error, ul_error = (block_diag(*known[name].sum(0)) for name in ("err_cov_dl", "err_cov_ul"))
    expected = np.linalg.solve(q * (dl.conj().T @ dl + dl_error.conj()) + noise, dl.conj().T)
    np.testing.assert_allclose(precoders, expected, rtol=1e-6)
    sent, ap = expected / np.linalg.norm(expected, axis=0), known["antenna_ap"]
    leaks, unknown = known["g_ap_est"] @ sent, known["err_ap"][ap][:, ap] @ (np.abs(sent) ** 2).sum(1)
    heard = p * (ul.T @ ul.conj() + ul_error) + q * (leaks @ leaks.conj().T + np.diag(unknown)) + noise
    np.testing.assert_allclose(combiners, ul.conj() @ np.linalg.inv(heard), rtol=1e-5)


def test_the_estimate_between_aps_has_its_error_and_the_truth_stays_hidden():
    env = make(ap_csi_error_db=-5, num_aps=40)
    env.reset(seed=0)
    assert "g_ap" not in env.unwrapped.knowledge()
    env.step(np.zeros(6))
    block, ap = env.unwrapped.snapshot(), env.unwrapped.scenario.antenna_ap
    error, estimate = (
        each / np.sqrt(block["err_ap"][ap][:, ap])
        for each in (block["g_ap"] - block["g_ap_est"], block["g_ap_est"])
    )
    assert np.mean(np.abs(error) ** 2) == pytest.approx(1, abs=0.05)
    assert abs(np.mean(error * estimate.conj())) < 0.06
    play(exact := make(num_aps=40))
    np.testing.assert_allclose(block["g_ap"], exact.unwrapped.snapshot()["g_ap"], rtol=1e-5)


@pytest.mark.parametrize("engine", ["compiled", "reference"])
@pytest.mark.parametrize(("task", "policy"), [("link", "greedy"), ("link", "search"), ("joint", "zf-ia")])
@pytest.mark.filterwarnings("ignore:rician_k_db has no effect")
def test_at_0_db_nothing_that_a_policy_sees_depends_on_the_true_channel(task, policy, engine):
    # The K-factor changes the true self-interference, but not its power.
    first, second = (
        play(make(task, ap_csi_error_db=0, rician_k_db=k_db, engine=engine), policy) for k_db in (-20, 20)
    )
    np.testing.assert_equal(first, second)


@settings(max_examples=80)
@given(
    st.sampled_from([*TASKS, "schedule"]),
    st.integers(0, 10**6),
    st.fixed_dictionaries(
        {
            "antennas_per_ap": st.integers(1, 4),
            "beamforming": st.sampled_from(["zf", "mr", "mmse", as_mmse]),
            "angular_spread_deg": st.sampled_from([None, 0, 15]),
            "ap_csi_error_db": st.sampled_from([None, -10, 0]),
            "csi": st.sampled_from(["estimated", "perfect"]),
            "duplex": st.sampled_from(["full", "half"]),
            "speed_mps": st.sampled_from([0, 3]),
        }
    ),
)
def test_every_mix_of_parts_agrees_across_engines_batches_and_copies(task, seed, scenario):
    rules = {"power_rule": "equal"} | (TRAFFIC if task == "schedule" else {})
    rules |= {"mode_rule": "random"} if "pilot" in task or task in ("power", "link", "schedule") else {}
    rules |= {"link_rule": "random"} if task in ("power", "mode", "schedule") else {}
    env, batch = make(task, engine="reference", **scenario, **rules), make_batch(2, task, **scenario, **rules)
    env.action_space.seed(0)
    env.reset(seed=seed + 1), batch.reset(seed=seed)
    for _ in range(2 if task not in ("pilot", "mode") else 1):
        action, batch = env.action_space.sample(), pickle.loads(pickle.dumps(batch))
        readable, tuned = env.step(action), batch.step(np.array([action] * 2))
        np.testing.assert_allclose(tuned[0][1], readable[0], atol=2e-3)
        np.testing.assert_allclose(tuned[1][1], readable[1], atol=2e-3)


@pytest.mark.parametrize("fading", [{}, CORRELATED])
@pytest.mark.parametrize(
    "beamforming",
    [
        name
        for name in BUILT_IN_BEAMFORMERS
        if fdcf_gym.Scenario(beamforming=name, bound="hardening").beamformer in BEAM_KERNELS
    ],
)
def test_a_beamformers_kernel_does_not_fall_back_to_the_readable_model(beamforming, fading, monkeypatch):
    monkeypatch.setattr(Network, "_fill_readably", lambda *_: pytest.fail("fell back"))
    monkeypatch.setattr("fdcf_gym.engine.compiled.make_beams", lambda *_: pytest.fail("has no kernel"))
    assert play(make(beamforming=beamforming, link_rule="ratio", num_aps=12, **fading))[-1][1]


@pytest.mark.parametrize("task", TASKS)
def test_a_function_that_returns_built_in_beams_earns_what_they_do(task):
    own, built_in = (play(copy.deepcopy(make(task, beamforming=each))) for each in (as_mmse, "mmse"))
    np.testing.assert_allclose([step[1] for step in own], [step[1] for step in built_in], atol=1e-2)


def test_a_function_sees_the_knowledge_alone_and_is_asked_again_for_the_links():
    shown = []

    def scribbling(scenario, known):
        shown.append(copy.deepcopy(known))
        beams = fdcf_gym.beams(scenario, known, "mr")
        known["h_dl_est"][:] = 0
        return beams

    env = make(beamforming=scribbling, link_rule="random", ap_csi_error_db=-3)
    env.reset(seed=0)
    known = env.unwrapped.knowledge()
    np.testing.assert_equal(shown[1], known)
    assert shown[0]["association"].all() and not known["association"].all()
    env.step(np.zeros(6)), env.unwrapped.snapshot()
    assert shown[-1].keys() == known.keys()


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda scenario, known: known["h_dl"], "KeyError.*has the keys"),
        (lambda scenario, known: (known["h_dl_est"], known["h_ul_est"]), r"shapes \(3, 12\).*\(12, 3\)"),
        (lambda scenario, known: (known["h_dl_est"].T * np.nan, known["h_ul_est"]), "NaN"),
        (lambda scenario, known: None, "NoneType"),
    ],
)
def test_a_faulty_function_is_named(function, cause):
    with pytest.raises(ValueError, match=f"beamforming .*<lambda>.*{cause}"):
        play(make(beamforming=function))


@pytest.mark.slow
def test_a_function_works_in_training_and_on_workers(fdcf):
    flags = f"--set beamforming={__name__}:as_mmse --set num_aps=6 --set num_dl=3 --set num_ul=3"
    fdcf(f"train --algo gradient --steps 64 {flags} --out run")
    env = make(beamforming=as_mmse)
    one, two = (fdcf_gym.compare(env, ["run"], episodes=2, workers=count).policies["run"] for count in (1, 2))
    assert one["reward"] == pytest.approx(two["reward"])
