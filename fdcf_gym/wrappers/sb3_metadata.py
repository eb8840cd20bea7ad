"""What a Stable-Baselines3 model's attributes tell of the wrappers that it was trained under."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from fdcf_gym.policies.access import layers, library_name, single_space, spaces_of
from fdcf_gym.policies.source import Env, Predictor
from fdcf_gym.support.errors import UserError
from fdcf_gym.tasks.spaces import TaskSpaces
from fdcf_gym.tasks.teams import Team, team_of
from fdcf_gym.wrappers.driver import has_masks
from fdcf_gym.wrappers.effects import Wrapping

_FIX = "Give compare the environment that it was trained on: (model, its_env)."


class Sb3Metadata:
    """The traces of training in a model: its spaces, its last observation, and its use of action masks."""

    def __init__(self, attributes: Mapping[str, Any]) -> None:
        """From a model's `vars`, or the data in its `.zip`."""
        self.observation_space = attributes.get("observation_space")
        self.action_space = attributes.get("action_space")
        self.is_trained = bool(attributes.get("num_timesteps"))
        self._seen: Any = attributes.get("_last_obs")  # `load(env=...)` clears it
        self.has_observation = self._seen is not None
        self._original: Any = attributes.get("_last_original_obs")  # from before VecNormalize
        # An on-policy algorithm keeps the original only under VecNormalize; the others always do.
        is_conclusive = self.is_trained and "gae_lambda" in attributes
        self.had_vec_normalize = self._original is not None if is_conclusive else None
        self.is_maskable = any(
            "Maskable" in kind.__name__ for kind in attributes.get("policy_class", object).__mro__
        )
        buffer = attributes.get("rollout_buffer")  # a saved model has none, and a loaded one an empty one
        self.had_masks = (
            not buffer.action_masks.all() if self.is_maskable and buffer and buffer.full else None
        )

    def saw_raw(self, spaces: TaskSpaces) -> bool | None:
        """Whether the model was trained on unchanged observations; None where that cannot be told."""
        if np.shape(self._seen)[-1:] != (spaces.observed.size,):
            return None
        if not spaces.looks_raw(seen := np.asarray(self._seen)):
            return False
        if _is_telling(spaces, seen):
            return True
        if np.shape(self._original) != seen.shape or not _is_telling(spaces, self._original):
            return None
        # Without VecNormalize, an off-policy model's "original" is merely the observation before the last.
        # So it is a sign of zeroing only where given gains keep the observation the same.
        is_fixed = spaces.scenario.own_drops or spaces.scenario.layout
        return not (self.had_vec_normalize or is_fixed) and spaces.looks_raw(self._original)

    def keep_newest_frame(self, size: int) -> None:
        """Cut stacked observations down to the newest, which has `size` entries."""
        self._seen, self._original = (
            np.reshape(stack, (len(stack), -1))[:, -size:] if isinstance(stack, np.ndarray) else stack
            for stack in (self._seen, self._original)
        )

    def saw_raw_rows(self, team: Team) -> bool:
        """Whether a model for one UE or AP was trained on unchanged rows. True where that cannot be told."""
        return not isinstance(self._seen, np.ndarray) or team.are_raw(self._seen)

    def warn_if_maybe_normalised(self, name: str, spaces: TaskSpaces) -> None:
        """Warn if a model that will get raw observations may have been trained on normalised ones."""
        if self.saw_raw(spaces) is not None:
            return
        if self.had_vec_normalize:
            warnings.warn(
                f"{name} was trained under VecNormalize, and gets raw observations here. Unless that had "
                "norm_obs=False, its score is wrong: give fdcf_gym.compare (model, its_vec_normalize).",
                stacklevel=2,
            )
        elif np.shape(self._seen)[-1:] == (spaces.observed.size,):
            warnings.warn(f"{name} may have been trained on normalised observations. {_FIX}", stacklevel=2)


def _is_telling(spaces: TaskSpaces, observation: Any) -> bool:
    """Whether it proves anything that this observation looks raw.

    Normalising turns what never changes, such as given gains, into zeros, and those can pass for raw.
    """
    return not (spaces.looks_raw(0 * observation) and spaces.looks_raw(-observation.round(2)))


class TrainedWrappedError(UserError):
    """A saved model was trained under wrappers, so it plays only through the same ones."""

    policy: Predictor
    metadata: Sb3Metadata


def check_as_trained(wrapping: Wrapping, name: str, metadata: Sb3Metadata) -> None:
    """Raise or warn if a model's metadata shows that it was trained under other wrappers than these."""
    env, fix = wrapping.env, _FIX
    observed, acted = single_space(env, "observation"), single_space(env, "action")
    if getattr(metadata.observation_space, "shape", None) != observed.shape or metadata.action_space != acted:
        raise UserError(
            f"{name} was trained on other spaces: another size or view, or other settings or wrappers. {fix}"
        )
    note, num_dl = getattr(metadata.observation_space, "fdcf", None), wrapping.spaces.scenario.num_dl
    # The shapes can agree, though no entry does.
    if note and note["scenario"]["num_dl"] != num_dl and not wrapping.spaces.form.fits_any_size:
        raise UserError(f"{name} was trained with num_dl={note['scenario']['num_dl']}, not {num_dl}. {fix}")
    if wrapping.only_stacks:
        metadata.keep_newest_frame(wrapping.spaces.observed.size)
    saw_raw, names = metadata.saw_raw(wrapping.spaces), wrapping.names
    normalises = bool(wrapping.normalisers) or "NormalizeObservation" in names
    if wrapping.changes_observations is False or (wrapping.only_stacks and not normalises):
        if saw_raw is False:
            raise UserError(
                f"{name} was trained on normalised or changed observations, but would get raw ones. {fix}"
            )
        if "VecNormalize" not in names:
            metadata.warn_if_maybe_normalised(name, wrapping.spaces)
    elif metadata.had_vec_normalize and not saw_raw and "VecNormalize" not in names:
        warnings.warn(f"{name} was trained under VecNormalize, but plays without it. {fix}", stacklevel=2)
    if saw_raw and normalises:
        raise UserError(f"{name} was trained on raw observations, but would get normalised ones. {fix}")
    if wrapping.normalisers and saw_raw is None and metadata.had_vec_normalize is False:
        raise UserError(f"{name} was trained without VecNormalize, but would play under it. {fix}")
    for layer in layers(env) if metadata.is_trained else ():
        # A Dict space has statistics for each key. Under two observations, it has seen only a reset.
        counted = getattr(vars(layer).get("obs_rms"), "count", np.inf)
        if counted < 2 * getattr(layer, "num_envs", 1):
            restore = "with VecNormalize.load" if layer in wrapping.normalisers else "by setting its obs_rms"
            raise UserError(
                f"{name} would play under a {type(layer).__name__} that has no statistics yet. "
                f"Restore those of its training {restore}."
            )
    if metadata.is_maskable and metadata.had_masks is not False and not has_masks(env):
        doubt = f"{name} takes action masks, but this environment has no action_masks(). {fix}"
        if metadata.had_masks:
            raise UserError(doubt)
        warnings.warn(f"{doubt} Unless it was trained without masks, its score is wrong.", stacklevel=2)


def check_rows_as_trained(env: Env, name: str, metadata: Sb3Metadata) -> None:
    """Raise or warn if a model for one UE or AP seems to have been trained on normalised observations."""
    fix = "Give compare an object whose predict normalises each row as in training, and then asks the model."
    saw_raw = metadata.saw_raw_rows(team_of(spaces_of(env)))
    if not saw_raw and library_name(env):
        raise UserError(f"{name} was trained on normalised observations, but would get raw ones. {fix}")
    if metadata.had_vec_normalize and not (saw_raw and metadata.has_observation):
        warnings.warn(
            f"{name} was trained under VecNormalize, which may have normalised. {fix}", stacklevel=2
        )


def through_wrappers(wrapping: Wrapping, name: str, refusal: TrainedWrappedError) -> Predictor:
    """The saved model that the bare environment refused, if these wrappers fit it. Otherwise raises."""
    if not has_masks(wrapping.env) if refusal.metadata.is_maskable else wrapping.is_plain:
        raise refusal
    check_as_trained(wrapping, name, refusal.metadata)
    return refusal.policy
