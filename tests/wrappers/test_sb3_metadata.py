"""A wrapper that changes observations does not hide a forgotten normalisation."""

import pytest
from gymnasium import wrappers
from helpers import make
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import fdcf_gym


def vector(wrap=lambda env: env):
    return DummyVecEnv([lambda: wrap(make())])


def trained(env, algorithm=PPO):
    options = {"n_steps": 8, "n_epochs": 1} if algorithm is PPO else {"buffer_size": 16}
    return algorithm("MlpPolicy", env, batch_size=8, seed=0, **options).learn(8)


def stacked(env):
    return wrappers.FrameStackObservation(env, 2)


STACKS = {  # as trained, and with the normalisation forgotten
    "outside": lambda: (VecFrameStack(VecNormalize(vector()), 3), VecFrameStack(vector(), 3)),
    "inside": lambda: (VecNormalize(VecFrameStack(vector(), 3)), VecFrameStack(vector(), 3)),
    "gymnasium": lambda: (vector(lambda env: stacked(wrappers.NormalizeObservation(env))), vector(stacked)),
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(  # SAC cannot train with a stack outside VecNormalize
    ("stack", "algorithm"), [*((stack, PPO) for stack in STACKS), ("inside", SAC), ("gymnasium", SAC)]
)
def test_a_model_plays_under_a_frame_stack_only_as_trained(stack, algorithm):
    normalised, raw = STACKS[stack]()
    for right, wrong in (normalised, raw), (raw, normalised):
        model = trained(right, algorithm)
        fdcf_gym.compare(right, {"it": model}, episodes=1)
        with pytest.raises(ValueError, match="normalised"):
            fdcf_gym.compare(wrong, {"it": model}, episodes=1)


def test_any_other_wrapper_gets_a_warning_of_a_forgotten_vec_normalize():
    def timed():
        return vector(lambda env: wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 50)))

    with pytest.warns(UserWarning, match="plays without it"):
        fdcf_gym.compare(timed(), {"it": trained(VecNormalize(timed()))}, episodes=1)
