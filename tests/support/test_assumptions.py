"""What the package assumes of the libraries around it, and leaves as it found."""

import importlib
import sys
import threading

import gymnasium as gym
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import torch
from gymnasium.envs.registration import EnvSpec
from helpers import make, make_batch, python
from threadpoolctl import threadpool_info, threadpool_limits

import fdcf_gym
from fdcf_gym.support.blas import check_integer_width

POLICY = """
import numpy as np
class Own:
    def predict(self, observation):
        return np.full(6, {}), None
"""


def test_a_blas_with_wide_integers_is_refused():
    check_integer_width("void (char *, int *, double *)")
    with pytest.raises(ImportError, match="32-bit"):
        check_integer_width("void (char *, int64_t *, double *)")


@pytest.mark.filterwarnings("error")
def test_a_sparse_matlab_matrix_is_read_without_a_warning(tmp_path):
    gains = np.diag([1e-9, 2e-9, 3e-9])
    scipy.io.savemat(tmp_path / "gains.mat", {"beta_ul": scipy.sparse.csc_array(gains)})
    env = gym.make("FDCellFree-v0", gains=tmp_path / "gains.mat", duplex="simplex")
    env.reset(seed=0)
    np.testing.assert_allclose(env.unwrapped.knowledge()["beta_ul"], gains)


def test_gains_from_an_open_file_go_through_json(tmp_path):
    np.savez(tmp_path / "gains.npz", beta_ul=np.full((2, 3), 1e-9))
    with np.load(tmp_path / "gains.npz") as gains:
        env = gym.make("FDCellFree-v0", gains=gains, duplex="simplex")
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    np.testing.assert_equal(again.reset(seed=0)[0], env.reset(seed=0)[0])


@pytest.mark.slow
def test_workers_run_a_reloaded_modules_new_code(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    for value in (-0.5, 1.0):
        (tmp_path / "edited.py").write_text(POLICY.format(value))
        own = {"own": importlib.reload(importlib.import_module("edited")).Own()}
        here, there = (fdcf_gym.compare(make(), own, episodes=2, workers=n).policies for n in (1, 2))
        assert there["own"]["reward"] == here["own"]["reward"]
    del sys.modules["edited"]


def test_compare_gives_torch_its_threads_back():
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    fdcf_gym.compare(make(), ["equal"], episodes=1)
    after = torch.get_num_threads()
    torch.set_num_threads(before)
    assert after == 2


def test_a_step_leaves_other_threads_able_to_limit_blas():
    envs, found = make_batch(4, num_threads=2), []

    def limit():
        with threadpool_limits(1, "blas"):
            found.extend(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")

    envs.reset(seed=0)
    envs.step(np.zeros((4, 6)))
    (thread := threading.Thread(target=limit)).start()
    thread.join()
    assert set(found) == {1}


@pytest.mark.slow
def test_a_batch_steps_in_a_thread_that_outlives_the_main_one():
    code = """
import threading, gymnasium as gym, fdcf_gym
def run():
    threading.main_thread().join()
    print(envs.step(envs.action_space.sample())[1].shape)
envs = gym.make_vec("FDCellFree-v0", 4, num_threads=2)
envs.reset(seed=0)
envs.step(envs.action_space.sample())
threading.Thread(target=run).start()
"""
    assert python("-c", code).strip() == "(4,)"
