"""A copy of a user's whole environment, so that playing it disturbs nothing of theirs."""

import contextlib
import copy
import pickle
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym

from fdcf_gym.envs.base import BaseEnv
from fdcf_gym.envs.runner import Runner
from fdcf_gym.envs.settings import Settings
from fdcf_gym.envs.viewer import Viewer
from fdcf_gym.policies.access import from_each, inner_layers, is_remote, layers, library_name, remote_wrappers
from fdcf_gym.policies.source import Env
from fdcf_gym.support.copies import pack, reached, unpack
from fdcf_gym.support.errors import UserError

# The libraries' wrappers that only check or film; and `TimeLimit`, since all must play the same blocks.
LEFT_OUT = frozenset(
    {"OrderEnforcing", "PassiveEnvChecker", "VecCheckNan", "TimeLimit"}
    | {"RecordVideo", "VecVideoRecorder", "HumanRendering", "RenderCollection"}
)
# The libraries' wrappers that change no observation and no action.
OF_REWARDS = frozenset({"NormalizeReward", "TransformReward", "ClipReward"})
PASSIVE = LEFT_OUT | {"Autoreset", "DictInfoToList", "Monitor", "VecMonitor", "RecordEpisodeStatistics"}
# Other wrappers may read what a monitor adds to `info`, and a subclass of a recorder may do more than record.
# So those are copied, with their output turned off.
_NO_VIDEO = {"recording": False, "recorded_frames": []}
_MUTED: dict[str, dict[str, object]] = {
    "Monitor": {"results_writer": None, "allow_early_resets": True},
    "VecMonitor": {"results_writer": None},
    "RecordVideo": {"episode_trigger": None, "step_trigger": None, **_NO_VIDEO},
    "VecVideoRecorder": {"record_video_trigger": lambda step: False, **_NO_VIDEO},
}
_NOT_COPIED = ("class_attributes", "env_fns", "_cached_spec", "_saved_kwargs")


def _in_this_process(remote: Env, outermost: Env) -> Env:
    """A vector of the bare environments that `remote` holds. Their wrappers cannot be fetched."""
    are_rewards_unread = all(map(library_name, layers(outermost)))
    if lost := remote_wrappers(remote) - PASSIVE - (OF_REWARDS if are_rewards_unread else set()):
        raise UserError(
            f"{', '.join(sorted(lost))} in other processes cannot be copied. Give the same wrappers in a "
            "DummyVecEnv, or on one env."
        )
    makers: list[Any] = [partial(copy.copy, env) for env in from_each(remote, "unwrapped")]
    if not hasattr(remote, "env_method"):
        return gym.vector.SyncVectorEnv(makers, autoreset_mode=remote.autoreset_mode)
    from stable_baselines3.common.vec_env import DummyVecEnv

    return DummyVecEnv(makers)


def _state_for_copy(layer: Env) -> dict[str, Any]:
    """A layer's attributes for its copy, with running statistics frozen and all recording turned off."""
    state = {name: value for name, value in vars(layer).items() if name not in _NOT_COPIED}
    if state.keys() & {"obs_rms", "ret_rms", "return_rms"}:
        state |= dict.fromkeys(state.keys() & {"training", "_update_running_mean"}, False)
    for kind in type(layer).__mro__:
        state |= _MUTED.get(kind.__name__, {})
    if isinstance(layer, BaseEnv):
        state |= dict.fromkeys(("runner", "settings", "_spaces", "spec"))
        if state["render_mode"] == "human":
            state |= {"render_mode": None, "_viewer": Viewer(None)}
    return state


class EnvCopy:
    """Every layer of an environment, with its class and attributes. It can be built in other processes too.

    Only the simulator within is new. It has the original's settings, after `change`.
    """

    def __init__(
        self, env: Env, change: Callable[[Settings], Settings], left_out: frozenset[str] = LEFT_OUT
    ) -> None:
        self.places: dict[int, int] = {}  # from a layer's id to its copy's index in `build()`
        self._simulators: dict[int, tuple[Callable[[], Runner], object]] = {}  # with the spec, by place
        copied: list[Env] = []

        def visit(layer: Env) -> None:
            self.places[id(layer)] = len(copied)
            if is_remote(layer):
                return visit(_in_this_process(layer, env))
            if isinstance(layer, BaseEnv):
                new_runner = partial(
                    Runner, change(layer.settings), layer.runner.batch, 1, layer.runner.engine
                )
                self._simulators[len(copied)] = new_runner, layer.spec
            elif not inner_layers(layer):
                raise UserError(f"{type(layer).__name__} is not an fdcf-gym environment. Leave it out.")
            if library_name(layer) not in left_out:
                copied.append(layer)
            for inner in inner_layers(layer):
                visit(inner)

        visit(env)
        try:  # a reference to a layer, wherever it stands, is packed as that layer's place
            self._states = pack([_state_for_copy(layer) for layer in copied], self.places)
        except (TypeError, pickle.PicklingError) as error:
            raise UserError(
                f"A wrapper or a subclass cannot be copied ({error}). Give the policy with an environment "
                "that has only what it needs: (policy, its_env)."
            ) from error
        self._originals = copied  # kept alive, so that no other object gets their ids
        self._kinds = [type(layer) for layer in copied]

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_originals": []}

    def build(self) -> list[Env]:
        """The copy of each layer, by its place; the outermost is first."""
        built = [object.__new__(kind) for kind in self._kinds]
        for layer, state in zip(built, unpack(self._states, dict(enumerate(built))), strict=True):
            vars(layer).update(state, class_attributes=dict.fromkeys(dir(type(layer))), _cached_spec=None)
        for place, (new_runner, spec) in self._simulators.items():
            BaseEnv.__setstate__(built[place], {"runner": new_runner(), "spec": spec})
        return built

    def rebinder(self, policy: object) -> Callable[[list[Env]], Any]:
        """A function from `build()`'s layers to a `policy` that reads those in place of the user's."""
        if _is_model(policy) or not hasattr(policy, "__dict__"):
            return partial(_with_attributes, policy, {})
        held = {name: self.places[id(item)] for name, item in vars(policy).items() if id(item) in self.places}
        with contextlib.suppress(Exception):  # pickling can raise anything
            rest = _with_attributes(policy, dict.fromkeys(held, 0), [None])
            reachable = reached(rest, lambda item: id(item) in self.places or _is_model(item))
            models = [item for item in reachable if id(item) not in self.places]
            if len(models) < len(reachable):  # it holds a layer indirectly, as in a closure
                places = self.places | {id(model): -1 - index for index, model in enumerate(models)}
                return partial(_unpacked, pack(policy, places), models)
        return partial(_with_attributes, policy, held)


def _is_model(policy: object) -> bool:
    """Whether this is a Stable-Baselines3 model or policy, which does not read its environment to decide."""
    return hasattr(type(policy), "get_parameters") or hasattr(type(policy), "obs_to_tensor")


def _with_attributes(policy: object, held: dict[str, int], built: list[Env]) -> Any:
    """The policy, or a shallow copy whose attributes in `held` point to the layers at those places."""
    if held:
        policy = copy.copy(policy)
        vars(policy).update({name: built[place] for name, place in held.items()})
    return policy


def _unpacked(packed: bytes, models: list[object], built: list[Env]) -> Any:
    return unpack(packed, dict(enumerate(built)) | {-1 - index: model for index, model in enumerate(models)})
