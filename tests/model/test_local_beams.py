"""A user's own local beams and the partial MMSE ones: against closed forms, the textbook, and each other."""

import pickle
from functools import partial

import numpy as np
import pytest
from helpers import make, make_batch, play
from hypothesis import given
from hypothesis import strategies as st
from textbook import BETA, BOOK, make_book

import fdcf_gym
from fdcf_gym.model.local_beams import partial_mmse

CLUSTERED = {"bound": "hardening", "bound_blocks": 20, "cluster_rule": "strongest", "max_aps_per_ue": 2}


@fdcf_gym.local_beams
def local_mr(estimates, errors, served, floor):
    return estimates.conj()


@fdcf_gym.local_beams
def regularised(estimates, errors, served, floor, weight=1.0):
    return partial_mmse(estimates, errors, served, weight * floor)


def rates(task="power", policy="equal", **settings):
    return np.array([step[4]["rate"] for step in play(make(task, **CLUSTERED | settings), policy)])


def book_se(direction, row, power_w):
    beams = {"beamforming": row.split()[0], "bound": "hardening", "bound_blocks": 6000}
    env = make_book(direction, cluster_rule="dcc", **beams)
    problem = env.unwrapped.decode(env.reset(seed=0)[0])
    np.testing.assert_array_equal(env.unwrapped.knowledge()["clusters"], BOOK["dcc_links"])
    return env.step(problem.to_action(power_w / problem.cap_w))[4]["se"]


@pytest.mark.filterwarnings("ignore:ap_power_dbm has no effect")
@pytest.mark.parametrize("row", [row for row in BOOK["uplink_hardening"] if "dcc" in row])
def test_the_uplink_on_clusters_has_the_textbooks_se(row):
    """Our decoding weights are the best ones, so they may beat the book's nearly optimal ones."""
    lead, noise = book_se("ul", row, 0.1) - BOOK["uplink_hardening"][row], 0.2 if "mmse" in row else 1e-3
    assert lead.min() > -noise
    assert lead.max() < (0.3 if "nearly optimal" in row else noise)


@pytest.mark.parametrize("row", [row for row in BOOK["downlink_hardening_fractional"] if "dcc" in row])
def test_the_downlink_on_clusters_has_the_textbooks_se(row):
    claims = np.sqrt(BETA) * BOOK["dcc_links"]
    se = book_se("dl", row, (0.2 * claims / claims.sum(0)).sum(1))
    np.testing.assert_allclose(
        se, BOOK["downlink_hardening_fractional"][row], atol=0.2 if "mmse" in row else 1e-3
    )


@pytest.mark.parametrize(
    "network", [{"angular_spread_deg": 20}, {"antennas_per_ap": [1, 2, 3, 1, 2, 3]}, {"csi": "perfect"}]
)
def test_a_users_local_mr_gives_the_closed_form(network):
    sampled = rates(beamforming=local_mr, bound_blocks=20_000, **network)
    np.testing.assert_allclose(sampled, rates(beamforming="local-mr", **network), atol=0.03)


@given(
    st.fixed_dictionaries(
        {
            "antennas_per_ap": st.sampled_from([1, 3, [1, 2, 3, 1, 2, 3]]),
            "csi": st.sampled_from(["estimated", "perfect"]),
            "link_rule": st.sampled_from(["all", "dcc", "random"]),
            "mode_rule": st.sampled_from(["both", "random"]),
            "max_ues_per_ap": st.sampled_from([None, 1]),
        }
    )
)
def test_the_kernel_gives_what_the_readable_function_does_as_a_users(network):
    tuned = rates(beamforming="local-partial-mmse", **network)
    np.testing.assert_allclose(tuned, rates(beamforming=regularised, **network), atol=1e-6)


def test_the_kernel_does_not_fall_back_and_partial_beams_are_not_the_full_ones(monkeypatch):
    monkeypatch.setattr("fdcf_gym.model.local_beams.beam_sums", lambda *_: pytest.fail("fell back"))
    assert not np.allclose(rates(beamforming="local-partial-mmse"), rates(beamforming="local-mmse"))


def test_an_ap_is_shown_only_the_antennas_that_it_has():
    @fdcf_gym.local_beams
    def inverses(estimates, errors, served, floor):
        return 1 / estimates  # padding would give infinity

    assert rates(beamforming=inverses, antennas_per_ap=[1, 2, 3, 1, 2, 3]).any()


@pytest.mark.parametrize("beamforming", ["local-partial-mmse", regularised])
def test_the_moments_follow_the_clusters_the_links_and_the_moves(beamforming):
    env = make(beamforming=beamforming, speed_mps=30, step_s=1, **CLUSTERED)
    env.reset(seed=0)
    network, rng = env.unwrapped.runner.network, np.random.default_rng(0)
    for change in (
        lambda: network.set_clusters(rng.random((1, 6, 6)) < 0.7),
        lambda: network.set_links(rng.random((1, 3, 6)) < 0.5),
        lambda: env.step(np.zeros(6)),
    ):
        before = network.problem().inr.copy()
        change()
        fresh = type(network)(network.scenario, 1)
        fresh.restore(network.saved())
        np.testing.assert_allclose(network.problem().inr, fresh.problem().inr)
        assert not np.array_equal(before, network.problem().inr)
        np.testing.assert_array_equal(network.moments()[0][0].mean[:, 0] != 0, network.serving()[0, :3])


@pytest.mark.parametrize("task", ["link-power", "cluster"])
@pytest.mark.parametrize("own", [regularised, f"{__name__}:regularised", partial(regularised, weight=1)])
def test_a_scenario_keeps_its_local_function_in_the_tasks_of_local_beams(task, own):
    def rewards(beamforming):
        scenario = fdcf_gym.Scenario(beamforming=beamforming, bound="hardening", bound_blocks=10)
        batch = pickle.loads(pickle.dumps(make_batch(2, task, scenario=scenario)))
        return [step[1] for step in play(batch)]

    np.testing.assert_allclose(rewards(own), rewards("local-partial-mmse"), atol=1e-5)


def test_the_note_that_an_agent_saves_holds_local_beams_and_no_function():
    env = make("link-power", beamforming=fdcf_gym.local_beams(lambda estimates, *_: estimates.conj()))
    note = pickle.loads(pickle.dumps(env.observation_space)).fdcf
    assert fdcf_gym.Scenario(**note["scenario"]).beamformer.is_local


def test_a_comparison_tells_local_functions_apart_by_their_beams():
    def compare(beamforming):
        env, other = (make(beamforming=each, **CLUSTERED) for each in (regularised, beamforming))
        return fdcf_gym.compare(env, {"ours": "equal", "other": ("equal", other)}, episodes=2).policies

    rows = compare(partial(regularised, weight=1))
    assert rows["ours"]["reward"] == rows["other"]["reward"]
    with pytest.raises(ValueError, match="differs from the comparison's"):
        compare(local_mr)
    with pytest.raises(ValueError, match="only one makes local beams"):
        compare("fdcf_gym.model.beams:zero_forcing")


@pytest.mark.slow
def test_workers_keep_the_function():
    env = make(beamforming=fdcf_gym.local_beams(lambda estimates, *_: estimates.conj()), **CLUSTERED)
    here, there = (fdcf_gym.compare(env, ["equal"], episodes=2, workers=count) for count in (1, 2))
    assert here.policies["equal"]["reward"] == there.policies["equal"]["reward"]


@pytest.mark.parametrize(
    ("beams", "fault"),
    [
        (lambda estimates: 1 / 0, "failed: ZeroDivisionError"),
        (lambda estimates: None, "returned None"),
        (lambda estimates: "beams", "returned a str"),
        (lambda estimates: estimates[..., 0], "returned the shape"),
        (lambda estimates: estimates * np.nan, "returned NaN"),
        (
            lambda estimates: estimates.conj() * np.random.default_rng().random(estimates.shape),
            "gives two answers",
        ),
        (lambda estimates: estimates.conj() / np.linalg.norm(estimates), "mixes blocks or APs"),
        (lambda estimates: estimates.conj() - estimates.conj().mean(-2, keepdims=True), "changes .* phase"),
    ],
)
def test_a_faulty_function_is_named_when_the_environment_is_made(beams, fault):
    @fdcf_gym.local_beams
    def faulty(estimates, errors, served, floor):
        return beams(estimates)

    with pytest.raises(ValueError, match=f"faulty {fault}"):
        make(beamforming=faulty, bound="hardening")


@pytest.mark.filterwarnings("ignore:invalid value", "ignore:divide by zero")
def test_a_fault_that_only_a_drop_shows_is_named_too():
    @fdcf_gym.local_beams
    def shared(estimates, errors, served, floor):
        return estimates.conj() / served.sum(-1)[..., None, None]

    with pytest.raises(ValueError, match="shared returned NaN"):
        rates(beamforming=shared, max_aps_per_ue=1)


def test_single_precision_and_a_bound_method_are_accepted():
    class Beams:
        def make(self, *arguments):
            return partial_mmse(*arguments).astype(np.complex64)

    own = rates(beamforming=fdcf_gym.local_beams(Beams().make))
    np.testing.assert_allclose(own, rates(beamforming="local-partial-mmse"), atol=1e-4)
