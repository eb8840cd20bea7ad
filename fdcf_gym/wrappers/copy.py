"""A copy of a user's wrappers around new environments, so that playing it disturbs nothing of theirs."""

import contextlib
import copy
import pickle
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym

from fdcf_gym.envs.base import BaseEnv
from fdcf_gym.envs.settings import Settings
from fdcf_gym.envs.single import FDCellFreeEnv
from fdcf_gym.envs.vector import FDCellFreeVectorEnv
from fdcf_gym.policies.access import call_remote, from_each, inner_layers, is_remote, layers
from fdcf_gym.policies.source import Env
from fdcf_gym.support.copies import pack, reached, unpack
from fdcf_gym.support.errors import UserError

# The libraries' wrappers that change no observation, action or reward. Some write files, so none is copied.
PASSIVE = frozenset(
    {"OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "Autoreset", "VecCheckNan", "DictInfoToList"}
    | {"Monitor", "VecMonitor", "RecordEpisodeStatistics"}
    | {"RecordVideo", "VecVideoRecorder", "HumanRendering", "RenderCollection"}
)
OF_REWARDS = frozenset({"NormalizeReward", "TransformReward", "ClipReward"})  # these change nothing else
# A user's subclass of a recorder may do more than record, so it is copied, but with its output turned off.
_MUTED: dict[str, dict[str, object]] = {
    "Monitor": {"results_writer": None},
    "VecMonitor": {"results_writer": None},
    "RecordVideo": {"episode_trigger": None, "step_trigger": None, "recording": False, "recorded_frames": []},
    "VecVideoRecorder": {
        "record_video_trigger": lambda step: False,
        "recording": False,
        "recorded_frames": [],
    },
}
_NOT_COPIED = ("class_attributes", "env_fns", "_cached_spec", "_saved_kwargs")


def library_name(layer: Env) -> str:
    """Of its class, unless that is a user's own."""
    kind = type(layer)
    return (
        kind.__name__ if kind.__module__.startswith(("gymnasium.", "stable_baselines3.", "fdcf_gym.")) else ""
    )


def remote_wrappers(layer: Env) -> set[str]:
    """The names of the wrappers in other processes, which tell no more of themselves than their `str`."""
    pairs = zip(call_remote(layer, "__str__"), from_each(layer, "__str__"), strict=True)
    return {name for whole, bare in pairs for name in re.split("[<>]", whole.replace(bare, "")) if name}


def wrapper_names(env: Env) -> set[str]:
    """Of the libraries' layers here, and of all wrappers in other processes."""
    found = layers(env)
    return {library_name(each) for each in found}.union(*map(remote_wrappers, filter(is_remote, found)))


def _new_env(count: int | None, settings: Settings) -> Env:
    if count is None:
        return FDCellFreeEnv(**settings.keywords())
    return FDCellFreeVectorEnv(count, num_threads=1, **settings.keywords())


def _in_this_process(is_vec_env: bool, count: int, settings: Settings) -> Env:
    makers = [partial(_new_env, None, settings)] * count
    if not is_vec_env:
        return gym.vector.SyncVectorEnv(makers)
    from stable_baselines3.common.vec_env import DummyVecEnv

    return DummyVecEnv(list(makers))


def _state_for_copy(layer: Env) -> dict[str, Any]:
    """Running statistics stay as training left them, and recorders write nothing."""
    state = {name: value for name, value in vars(layer).items() if name not in _NOT_COPIED}
    if "obs_rms" in state or "ret_rms" in state:
        state |= dict.fromkeys(state.keys() & {"training", "_update_running_mean"}, False)
    for kind in type(layer).__mro__[1:]:
        state |= _MUTED.get(kind.__name__, {})
    return state


class WrapperCopy:
    """Can be built many times, and in other processes."""

    def __init__(self, env: Env, settings: Settings, left_out: frozenset[str] = PASSIVE | OF_REWARDS) -> None:
        found = layers(env)
        self.places = {id(layer): place for place, layer in enumerate(found)}
        self._makers: dict[int, Callable[[], Env]] = {}
        self._passed_on: dict[int, int] = {}
        states = {}
        for place, layer in enumerate(found):
            if isinstance(layer, BaseEnv):
                self._makers[place] = partial(_new_env, getattr(layer, "num_envs", None), settings)
            elif is_remote(layer) and not (names := remote_wrappers(layer) - left_out):
                self._makers[place] = partial(
                    _in_this_process, hasattr(layer, "env_method"), layer.num_envs, settings
                )
            elif not inner_layers(layer):
                what = (
                    ", ".join(sorted(names)) + " in other processes"
                    if is_remote(layer)
                    else type(layer).__name__
                )
                raise UserError(
                    f"{what} cannot be copied. Give the same wrappers in a DummyVecEnv, or on one env."
                )
            elif library_name(layer) in left_out:
                self._passed_on[place] = place + 1
            else:
                states[place] = type(layer), _state_for_copy(layer)
        self._kinds = {place: kind for place, (kind, _) in states.items()}
        self._states = self._pack({place: state for place, (_, state) in states.items()})

    def _pack(self, states: object) -> bytes:
        """A reference to a layer, wherever it stands, is packed as that layer's place."""
        try:
            return pack(states, self.places)
        except (TypeError, pickle.PicklingError) as error:
            raise UserError(
                f"A wrapper cannot be copied ({error}). Give the policy with an environment that has only "
                "the wrappers that it needs: (policy, its_env)."
            ) from error

    def build(self) -> list[Env]:
        """The copy of each layer, by its place; the outermost is first."""
        built: dict[int, Env] = {place: make() for place, make in self._makers.items()}
        built |= {place: object.__new__(kind) for place, kind in self._kinds.items()}
        for place in sorted(self._passed_on, reverse=True):
            built[place] = built[self._passed_on[place]]

        for place, state in unpack(self._states, built).items():
            built[place].__dict__.update(
                state, class_attributes=dict.fromkeys(dir(self._kinds[place])), _cached_spec=None
            )
        return [built[place] for place in sorted(built)]

    def rebinder(self, policy: object) -> Callable[[list[Env]], Any]:
        """What makes `policy` read a copy's layers, wherever it holds the user's own."""
        if _is_model(policy) or not hasattr(policy, "__dict__"):
            return partial(_with_attributes, policy, {})
        held = {name: self.places[id(each)] for name, each in vars(policy).items() if id(each) in self.places}
        with contextlib.suppress(Exception):  # pickling can raise anything
            rest = _with_attributes(policy, dict.fromkeys(held, 0), [None])
            found = reached(rest, lambda each: id(each) in self.places or _is_model(each))
            models = [each for each in found if id(each) not in self.places]
            if len(models) < len(found):  # such as in a closure, or in a helper object
                places = self.places | {id(each): -1 - index for index, each in enumerate(models)}
                return partial(_unpacked, pack(policy, places), models)
        return partial(_with_attributes, policy, held)


def _is_model(policy: object) -> bool:
    """One of Stable-Baselines3's, which holds an environment but does not read it to decide."""
    return hasattr(type(policy), "get_parameters") or hasattr(type(policy), "obs_to_tensor")


def _with_attributes(policy: object, held: dict[str, int], built: list[Env]) -> Any:
    if held:
        policy = copy.copy(policy)
        vars(policy).update({name: built[place] for name, place in held.items()})
    return policy


def _unpacked(packed: bytes, models: list[object], built: list[Env]) -> Any:
    return unpack(packed, dict(enumerate(built)) | {-1 - index: each for index, each in enumerate(models)})
