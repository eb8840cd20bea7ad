"""A user's own channels are played as given, and come back from wherever they are stored."""

import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
import scipy.io
from gymnasium.envs.registration import EnvSpec
from helpers import TASKS, play

import fdcf_gym
from fdcf_gym import Scenario

SHAPES = {"h_dl": (5, 2, 8), "h_ul": (5, 3, 8), "g_cci": (5, 2, 3), "g_ap": (8, 8)}


def one_drop(rng):
    return {
        name: 1e-5 * (rng.normal(size=shape) + 1j * rng.normal(size=shape)) for name, shape in SHAPES.items()
    }


def matched_beams(scenario, known):
    return fdcf_gym.beams(scenario, known, "mr")


DROP, OTHER = (one_drop(np.random.default_rng(seed)) for seed in (1, 2))
STACK = DROP | {"h_dl": np.stack([DROP["h_dl"], OTHER["h_dl"]])}


def make(channels=DROP, **settings):
    defaults = {"antennas_per_ap": 2, "num_pilots": 2, "episode_blocks": 3}
    return gym.make("FDCellFree-v0", channels=channels, **defaults | settings)


def rewards(env):
    return [step[1] for step in play(env, "equal")]


@pytest.mark.parametrize("engine", ["compiled", "reference"])
def test_blocks_are_played_in_order_at_the_rates_worked_out_by_hand(engine):
    h = DROP["h_ul"] * (np.arange(8) > 0)  # an AP may hear a UE on only one of its antennas
    env = make({"h_ul": h}, duplex="simplex", csi="perfect", episode_blocks=7, engine=engine)
    env.reset(seed=0)
    order, noise_w = [], env.unwrapped.scenario.noise_w
    for _ in range(7):
        se = env.step(np.ones(3, np.float32))[4]["se"]
        block = env.unwrapped.snapshot()
        order.append(np.abs(h - block["h_ul"]).sum((1, 2)).argmin())
        played = h[order[-1]]
        noise_gain = np.linalg.inv(played @ played.conj().T).diagonal().real  # that of zero-forcing
        np.testing.assert_allclose(se, np.log2(1 + block["power_w"] / (noise_gain * noise_w)), atol=1e-3)
    assert order == [(order[0] + step) % 5 for step in range(7)]


def test_statistics_are_the_means_over_the_blocks():
    env = make(ap_cancellation_db=10)
    env.reset(seed=0)
    known, at_ap = env.unwrapped.knowledge(), DROP["h_ul"][:, 1, 4:6]
    np.testing.assert_allclose(known["cov_ul"][1, 2], np.mean([np.outer(h, h.conj()) for h in at_ap], 0))
    np.testing.assert_allclose(known["beta_ul"][1, 2], np.mean(np.abs(at_ap) ** 2))
    np.testing.assert_allclose(known["beta_cci"], np.mean(np.abs(DROP["g_cci"]) ** 2, 0))
    np.testing.assert_allclose(known["beta_ap"][0, 1], np.mean(np.abs(DROP["g_ap"][:2, 2:4]) ** 2) / 10)
    np.testing.assert_allclose(known["g_ap"][:2, 2:], DROP["g_ap"][:2, 2:] / 10**0.5, rtol=1e-5)
    assert not known["beta_ap"].diagonal().any()


@pytest.mark.parametrize("beamforming", ["zf", "mr", "mmse"])
@pytest.mark.parametrize("task", [*TASKS, "schedule"])
def test_links_and_ues_with_no_path_are_played(task, beamforming):
    sparse = {name: array.copy() for name, array in DROP.items()}
    sparse["h_dl"][:, 0] = sparse["h_ul"][..., :4] = sparse["g_cci"][:, 1] = 0
    sparse["h_ul"][:, 2] *= 1e-17
    env = make(sparse, task=task, beamforming=beamforming, episode_blocks=50 if task == "schedule" else 2)
    with np.errstate(all="raise", under="ignore"):
        assert all(np.isfinite([*step[0], step[1]]).all() for step in play(env))
    assert not env.unwrapped.snapshot()["beta_ul"][2].any()


@pytest.mark.parametrize("channels", [DROP, STACK, one_drop], ids=["drop", "stack", "function"])
def test_channels_and_beams_come_back_from_a_folder_a_spec_and_a_pickle(channels, tmp_path):
    env = make(channels, beamforming=matched_beams)
    result = fdcf_gym.compare(env, ["equal"], episodes=8)
    result.save(tmp_path)
    assert result.record.get("distinct_drops") == (None if callable(channels) else 1 + (channels is STACK))
    for again in (
        gym.make("FDCellFree-v0", scenario=tmp_path),
        gym.make(EnvSpec.from_json(env.spec.to_json())),
        pickle.loads(pickle.dumps(env)),
    ):
        assert rewards(again) == rewards(env)
        assert again.unwrapped.settings.digests() == env.unwrapped.settings.digests()


def test_a_scenario_file_names_a_file_beside_it_or_a_function(tmp_path):
    one_ul = DROP | {"h_ul": DROP["h_ul"][:, :1], "g_cci": DROP["g_cci"][..., :1]}
    scipy.io.savemat(tmp_path / "site.mat", one_ul | {"g_cci": one_ul["g_cci"][..., 0]})  # as MATLAB does
    for name, channels in (("site.mat", one_ul), (f"{__name__}:one_drop", one_drop)):
        toml = tmp_path / "site.toml"
        toml.write_text(f'channels = "{name}"\nantennas_per_ap = 2\nnum_pilots = 2\nepisode_blocks = 3\n')
        assert rewards(gym.make("FDCellFree-v0", scenario=toml)) == rewards(make(channels))


@pytest.mark.parametrize("setting", ["channels", "beamforming"])
def test_a_folder_asks_for_a_lambda_again(setting, tmp_path):
    lambdas = {"channels": lambda rng: DROP, "beamforming": lambda *given: matched_beams(*given)}
    fdcf_gym.compare(env := make(**{setting: lambdas[setting]}), ["equal"], episodes=1).save(tmp_path)
    with pytest.raises(ValueError, match=f"Give it again, as {setting}="):
        gym.make("FDCellFree-v0", scenario=tmp_path)
    assert rewards(gym.make("FDCellFree-v0", scenario=tmp_path, **{setting: lambdas[setting]})) == rewards(
        env
    )


def test_an_entrys_functions_are_judged_by_what_they_give_and_not_by_their_names():
    def beams_of(name):
        return lambda scenario, known: fdcf_gym.beams(scenario, known, name)

    env = make(one_drop, beamforming=beams_of("mr"))
    renamed = make(lambda rng: one_drop(rng), beamforming=matched_beams)
    result = fdcf_gym.compare(env, {"equal": "equal", "mine": ("equal", renamed)}, episodes=2)
    assert result.policies["mine"]["difference"] == pytest.approx(0)
    with pytest.raises(ValueError, match="beamforming differs"):
        fdcf_gym.compare(env, {"mine": ("equal", make(one_drop, beamforming=beams_of("zf")))}, episodes=1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"channels": DROP | {"h_dl": DROP["h_dl"].mT}}, "Transpose"),
        ({"channels": {"h_ul": DROP["h_ul"][0]}}, r"h\[None\]"),
        ({"channels": DROP | {"h_ul": DROP["h_ul"] * np.nan}}, r"h_ul\[0, 0, 0\] is nan"),
        ({"channels": DROP | {"h_ul": 20 * np.log10(np.abs(DROP["h_ul"]))}}, "look like dB"),
        ({"channels": {"h_dl": DROP["h_dl"], "h_ul": DROP["h_ul"]}}, "lacks g_cci and g_ap"),
        ({"channels": {"h_dl": DROP["h_dl"], "hul": DROP["h_ul"]}}, "lacks h_ul, but holds hul"),
        ({"channels": {"beta_ul": np.zeros((2, 2))}}, "go in gains="),
        ({"channels": DROP["h_dl"]}, "not ndarray"),
        ({"channels": lambda rng: 1 / 0}, "lambda> failed: ZeroDivisionError"),
        ({"channels": lambda rng: STACK}, "must return one drop"),
        ({"antennas_per_ap": 3}, "antennas_per_ap=3"),
        ({"antennas_per_ap": [2, 6]}, "one number"),
        ({"speed_mps": 1}, "speed_mps could have no effect"),
        ({"angular_spread_deg": 10}, "angular_spread_deg could have no effect"),
        ({"gains": {"beta_ul": np.zeros((2, 2))}}, "gains could have no effect"),
    ],
)
def test_mistakes_are_refused_with_their_fix(settings, message):
    with pytest.raises(ValueError, match=message):
        make(**settings)


def test_the_antennas_must_be_told():
    with pytest.raises(ValueError, match="channels needs antennas_per_ap"):
        gym.make("FDCellFree-v0", channels=DROP)


def test_every_drop_of_a_function_is_checked():
    drops = iter([DROP, {"h_dl": DROP["h_dl"]}])
    with pytest.raises(ValueError, match=r"num_ul=0.*after one with.*num_ul=3"):
        make(lambda rng: next(drops)).reset(seed=0)


def test_doubtful_channels_are_warned_of_once():
    with pytest.warns(UserWarning, match="h_ul is real"):
        scenario = Scenario(channels={"h_ul": np.abs(DROP["h_ul"])}, antennas_per_ap=2)
    with warnings.catch_warnings(action="error"):
        gym.make("FDCellFree-v0", scenario=scenario)
    with pytest.warns(UserWarning, match="swap its last two axes"):
        Scenario(channels={"h_ul": DROP["h_ul"].mT}, antennas_per_ap=1, beamforming="mr")


@pytest.mark.parametrize("shape", [(5, 1, 8, 16), (5, 2, 1, 16)])
def test_a_ray_tracers_axes_are_warned_of_unless_confirmed(shape):
    h = np.full(shape, 1e-5j)
    with pytest.warns(UserWarning, match=r"read as \(drops, blocks, UEs, antennas\).*DeepMIMO"):
        make({"h_dl": h}, duplex="simplex")
    with warnings.catch_warnings(action="error"):
        env = make({"h_dl": h, "g_ap": np.zeros((16, 16))}, duplex="simplex")
    assert (env.unwrapped.scenario.num_dl, env.unwrapped.scenario.num_aps) == (shape[2], 8)
