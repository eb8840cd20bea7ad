"""Users' wrappers that say how they are copied, or that read `spec`. Each changes what a policy sees."""

import copy
import threading

import gymnasium as gym
import numpy as np


class Locked(gym.ObservationWrapper):
    """Holds a lock, which neither pickle nor `deepcopy` can copy unaided."""

    def __init__(self, env, shift=0.0):
        super().__init__(env)
        self.lock, self.shift = threading.Lock(), shift

    def observation(self, observation):
        with self.lock:
            self.shift += 0.125
            return observation + np.float32(self.shift)


class OwnState(Locked):
    def __getstate__(self):
        return vars(self) | {"lock": None}

    def __setstate__(self, state):
        vars(self).update(state, lock=threading.Lock())


class OwnReduce(Locked):
    def __reduce__(self):
        return type(self), (self.env, self.shift)


class OwnDeepcopy(Locked):
    def __deepcopy__(self, memo):
        return type(self)(copy.deepcopy(self.env, memo), self.shift)


class ReadsSpec(gym.ObservationWrapper):
    def observation(self, observation):
        return observation / np.float32(self.spec.kwargs["num_aps"] if self.spec else 2)


def with_locked_function(env):
    lock = threading.Lock()
    return gym.wrappers.TransformObservation(env, lambda seen: seen + np.float32(not lock.locked()), None)


COPIED_WRAPPERS = {
    "own state": lambda env: OwnState(env, 0.5),
    "own reduce": lambda env: OwnReduce(env, 0.25),
    "own deepcopy": lambda env: OwnDeepcopy(env, 0.75),
    "reads spec": ReadsSpec,
    "locked function": with_locked_function,
}
