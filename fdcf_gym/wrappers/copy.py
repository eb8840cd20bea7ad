"""A copy of a user's whole environment, so that playing it disturbs nothing of theirs."""

import contextlib
import copy
import copyreg
from collections.abc import Callable
from functools import partial
from operator import call, getitem
from typing import Any

import gymnasium as gym

from fdcf_gym.envs.base import BaseEnv
from fdcf_gym.envs.runner import Runner
from fdcf_gym.envs.settings import Settings
from fdcf_gym.envs.viewer import Viewer
from fdcf_gym.policies.access import from_each, inner_layers, is_remote, layers, library_name, remote_wrappers
from fdcf_gym.policies.source import Env
from fdcf_gym.support.copies import Place, pack, reached, unpack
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


def _overrides(layer: Env) -> dict[str, Any]:
    """The attributes in which a layer's copy differs: its statistics are frozen, and it records nothing."""
    names, changed = vars(layer).keys(), dict[str, Any]()
    if names & {"obs_rms", "ret_rms", "return_rms"}:
        changed |= dict.fromkeys(names & {"training", "_update_running_mean"}, False)
    for kind in type(layer).__mro__:
        changed |= _MUTED.get(kind.__name__, {})
    if "class_attributes" in names:  # a VecEnvWrapper's, of which only the names are read
        changed["class_attributes"] = dict.fromkeys(layer.class_attributes)
    if isinstance(layer, BaseEnv) and vars(layer)["render_mode"] == "human":
        changed |= {"render_mode": None, "_viewer": Viewer(None)}
    return changed | dict.fromkeys(names & {"env_fns", "_cached_spec"})


def _update(layer: object, attributes: dict[str, Any]) -> None:
    vars(layer).update(attributes)


def _deep_copy(layer: Env, others: list[Env], copies: list[Env], links: dict[str, Env]) -> Env:
    """`deepcopy(layer)`, which refers to `copies` in place of the `others`, and has no monitor's file."""
    memo = dict(zip(map(id, others), copies, strict=True)) | {id(vars(layer).get("results_writer")): None}
    twin = copy.deepcopy(layer, memo)
    _update(twin, links)  # its class may drop these, or ignore the memo
    if reached(vars(twin), lambda item: any(item is original for original in layers(layer))):
        raise TypeError(f"the deepcopy of {type(layer).__name__} still refers to the original")
    return twin


class EnvCopy:
    """Every layer of an environment, copied around new simulators. It can be built in other processes.

    A layer's attributes are pickled, which copies closures too. Where that fails, `deepcopy` copies the layer
    in the way that its class defines. The simulators have the original's settings, after `change`.
    """

    def __init__(
        self, env: Env, change: Callable[[Settings], Settings], left_out: frozenset[str] = LEFT_OUT
    ) -> None:
        self.places: dict[int, int] = {}  # from a layer's id to its copy's index in `build()`
        self._originals: list[Env] = []
        self._runners: dict[int, Callable[[], Runner]] = {}  # by the original's id
        self._kept: dict[int, object] = {}  # what is not packed, by its key in the pickle

        def visit(layer: Env) -> None:
            self.places[id(layer)] = len(self._originals)
            if is_remote(layer):
                return visit(_in_this_process(layer, env))
            if isinstance(layer, BaseEnv):
                old = layer.runner
                self._runners[id(old)] = partial(Runner, change(layer.settings), old.batch, 1, old.engine)
                self._kept |= {id(part): part for part in (layer.spec, layer.settings, old.spaces) if part}
            elif not inner_layers(layer):
                raise UserError(f"{type(layer).__name__} is not an fdcf-gym environment. Leave it out.")
            if library_name(layer) not in left_out:
                self._originals.append(layer)
            for inner in inner_layers(layer):
                visit(inner)

        visit(env)
        self._keys = {key: key for key in self._runners | self._kept}
        self._packed = pack(self._originals, self._keys, self._reduce)
        self._runner_keys = [id(vars(layer).get("runner")) for layer in self._originals]

    def _reduce(self, layer: Env) -> Any:
        """How a layer is pickled, as `__reduce__` would say it; NotImplemented for any other object."""
        if id(layer) not in self.places:
            return NotImplemented
        if (stand_in := self._originals[self.places[id(layer)]]) is not layer:
            return getitem, ([stand_in], 0)
        state = vars(layer) | _overrides(layer)
        with contextlib.suppress(Exception):  # pickling can raise anything
            pack((type(layer), state), self._keys | self.places)
            return copyreg.__newobj__, (type(layer),), state, None, None, _update  # type: ignore[attr-defined]
        others = [item for item in reached(state, lambda item: id(item) in self.places) if item is not layer]
        links = {name: item for name, item in state.items() if any(item is other for other in others)}
        self._kept[id(layer)] = partial(_deep_copy, layer, others)
        return call, (Place(id(layer)), others, links)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_originals": []}

    def build(self) -> list[Env]:
        """The copy of each layer, by its place; the outermost is first."""
        runners = {key: new_runner() for key, new_runner in self._runners.items()}
        try:
            built: list[Env] = unpack(self._packed, self._kept | runners)
        except Exception as error:  # a user's way of copying can raise anything
            raise UserError(
                f"A wrapper or a subclass cannot be copied ({error}). Give it a __getstate__, or give the "
                "policy with an environment that has only what it needs: (policy, its_env)."
            ) from error
        for layer, key in zip(built, self._runner_keys, strict=True):
            _update(layer, _overrides(layer))
            if isinstance(layer, BaseEnv):
                BaseEnv.__setstate__(layer, {"runner": runners[key]})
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
                after_layers = enumerate(models, len(self._originals))
                places = self.places | {id(model): place for place, model in after_layers}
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
    return unpack(packed, dict(enumerate([*built, *models])))
