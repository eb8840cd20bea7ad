"""Policies of a user's, which the tests name as `own_policies:Name`."""

import os
import signal
import threading
import time
from pathlib import Path

import numpy as np


class Constant:
    def __init__(self, env):
        self.env = env

    def predict(self, observation):
        print("chatter")
        return np.full(self.env.action_space.shape, 0.5), None


class Raises(Constant):
    def predict(self, observation):
        if self.env.np_random_seed % 10 >= 2:
            raise ZeroDivisionError("on purpose")
        return super().predict(observation)


class GivesNan(Constant):
    def predict(self, observation):
        return super().predict(observation)[0] * np.nan, None


class Gated(Constant):
    """From the fourth drop on it waits for as long as the file `gate` says so, or kills its process."""

    def predict(self, observation):
        while self.env.np_random_seed % 10 >= 3 and Path("gate").exists():
            Path(f"waiting-{os.getpid()}").touch()
            if Path("gate").read_text() == "die":
                os.kill(os.getpid(), signal.SIGKILL)
            time.sleep(0.05)
        return super().predict(observation)


class Slow(Constant):
    def predict(self, observation):
        Path("playing").touch()
        time.sleep(0.1)
        return super().predict(observation)


def street_loss_db(distance_m):
    return 10 + 30 * np.log10(distance_m)


class Polite:
    """Acts UE by UE."""

    def __init__(self, env):
        assert env.observation_space("dl_0").shape == (9,)

    def predict(self, observations):
        return 1 - observations[:, 5:7].sum(1, keepdims=True) / 2, None


class Wandering:
    """A rule with a memory, which it keeps in a closure and writes in place."""

    def __init__(self, env):
        rng, self.env, self.level = np.random.default_rng(1), env, np.zeros(env.action_space.shape)
        self.draw = lambda: rng.normal(0, 0.3, env.action_space.shape)

    def predict(self, observation):
        self.level += self.draw()
        return np.tanh(self.level + np.log10(self.env.knowledge()["beta_dl"].max()) / 20), None


class Locked:
    def __init__(self, env):
        self.lock, self.shape = threading.Lock(), env.action_space.shape

    def predict(self, observation):
        return np.zeros(self.shape), None


def per_watt(info):
    return info["sum_se"] / (info["power_w"].sum() / 0.4 + 5)


def few_lost(info):
    return -info["lost"].sum()


def tilted_beams(scenario, known):
    return known["h_dl_est"].conj().T, known["h_ul_est"].conj() * np.linspace(1, 2, scenario.num_antennas)
