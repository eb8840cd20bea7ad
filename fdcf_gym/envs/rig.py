"""A copy of a user's wrappers around new environments, so that playing it disturbs nothing of theirs."""

import pickle
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from fdcf_gym.envs.game import Game, Shell
from fdcf_gym.envs.settings import Settings
from fdcf_gym.envs.single import FDCellFreeEnv
from fdcf_gym.envs.vector import FDCellFreeVectorEnv
from fdcf_gym.policies.access import call_remote, inner_layers, is_remote, layers
from fdcf_gym.policies.source import Env
from fdcf_gym.support.copies import pack, unpack
from fdcf_gym.support.errors import UserError
from fdcf_gym.support.types import Array

# The libraries' wrappers that change neither observations nor actions. Some write files, so none is copied.
PASSIVE = frozenset(
    [
        "OrderEnforcing",
        "PassiveEnvChecker",
        "TimeLimit",
        "Autoreset",
        "Monitor",
        "VecMonitor",
        "VecCheckNan",
        "RecordEpisodeStatistics",
        "RecordVideo",
        "VecVideoRecorder",
        "HumanRendering",
        "RenderCollection",
        "NormalizeReward",
        "TransformReward",
        "ClipReward",
        "DictInfoToList",
    ]
)
_NOT_COPIED = ("class_attributes", "env_fns", "_cached_spec", "_saved_kwargs")


def library_name(layer: Env) -> str:
    """Of its class, unless that is a user's own."""
    kind = type(layer)
    return (
        kind.__name__ if kind.__module__.startswith(("gymnasium.", "stable_baselines3.", "fdcf_gym.")) else ""
    )


def remote_wrappers(layer: Env) -> set[str]:
    """The names of the wrappers in other processes, but for the passive ones."""
    names = {name for text in call_remote(layer, "__str__") for name in re.findall(r"<(\w+)", text)}
    return {name for name in names if name not in PASSIVE and not name.startswith("FDCellFree")}


def _new_shell(count: int | None, settings: Settings) -> Env:
    if count is None:
        return FDCellFreeEnv(**settings.keywords())
    return FDCellFreeVectorEnv(count, num_threads=1, **settings.keywords())


def _in_this_process(is_vec_env: bool, count: int, settings: Settings) -> Env:
    makers = [partial(_new_shell, None, settings)] * count
    if not is_vec_env:
        return gym.vector.SyncVectorEnv(makers)
    from stable_baselines3.common.vec_env import DummyVecEnv

    return DummyVecEnv(list(makers))


def _frozen(state: dict[str, Any]) -> dict[str, Any]:
    """Running statistics stay as training left them."""
    flags = ("training", "_update_running_mean") if "obs_rms" in state or "ret_rms" in state else ()
    return {
        name: False if name in flags else value for name, value in state.items() if name not in _NOT_COPIED
    }


class Rig:
    """Can be built many times, and in other processes."""

    def __init__(self, env: Env, settings: Settings, left_out: frozenset[str] = PASSIVE) -> None:
        found = layers(env)
        self.places = {id(layer): place for place, layer in enumerate(found)}
        self._makers: dict[int, Callable[[], Env]] = {}
        self._passed_on: dict[int, int] = {}
        states = {}
        for place, layer in enumerate(found):
            if isinstance(layer, Shell):
                self._makers[place] = partial(_new_shell, getattr(layer, "num_envs", None), settings)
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
                states[place] = type(layer), _frozen(vars(layer))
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


class Driver:
    """Steps a single environment, a Gymnasium vector or a `VecEnv` in one way, and has its games log."""

    def __init__(self, env: Env) -> None:
        self._env, self._is_vec_env = env, hasattr(env, "env_method")
        self.games: list[Game] = [layer.game for layer in layers(env) if isinstance(layer, Shell)]
        self.batch = sum(game.batch for game in self.games)
        self.is_single = not (self._is_vec_env or isinstance(env, gym.vector.VectorEnv))

    def reset(self, seed: int) -> Any:
        """Environment i gets seed + i."""
        for game in self.games:
            game.log = []
        if not self._is_vec_env:
            return self._env.reset(seed=seed)[0]
        self._env.seed(seed)
        return self._env.reset()

    def step(self, action: object) -> tuple[Any, bool]:
        """The observation, and whether an episode has ended."""
        observation, _, *ends, _ = self._env.step(action)
        return observation, bool(np.any(ends))

    def go_on(self, observation: object) -> Any:
        """After an episode's end, at which a `VecEnv` has reset by itself."""
        return observation if self._is_vec_env else self._env.reset()[0]


class AsRows:
    """A parallel environment as a single one, whose observation and action have a row for each UE."""

    def __init__(self, env: Env) -> None:
        self.env = env

    def _rows(self, observations: dict[str, Array]) -> Array:
        return np.stack([observations[agent] for agent in self.env.possible_agents])

    def reset(self, seed: int) -> tuple[Array, None]:
        return self._rows(self.env.reset(seed=seed)[0]), None

    def step(self, rows: Array) -> tuple[Array, None, bool, None]:
        actions = dict(zip(self.env.possible_agents, rows.reshape(-1, 1), strict=True))
        return self._rows(self.env.step(actions)[0]), None, not self.env.agents, None
