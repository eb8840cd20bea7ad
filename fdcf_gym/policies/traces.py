"""What a Stable-Baselines3 model's attributes tell of the wrappers that it was trained under."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from fdcf_gym.tasks.spaces import TaskSpaces


class Traces:
    def __init__(self, attributes: Mapping[str, Any]) -> None:
        """From a model's `vars`, or the data in its `.zip`."""
        self.observation_space = attributes.get("observation_space")
        self.action_space = attributes.get("action_space")
        self.is_trained = bool(attributes.get("num_timesteps"))
        self._seen = attributes.get("_last_obs")  # `load(env=...)` clears it
        # An on-policy algorithm keeps the original only under VecNormalize; the others always do.
        tells = self.is_trained and "gae_lambda" in attributes
        self.had_vec_normalize = attributes.get("_last_original_obs") is not None if tells else None

    def saw_raw(self, spaces: TaskSpaces) -> bool | None:
        """None where it cannot be told."""
        if isinstance(self._seen, np.ndarray) and self._seen.shape[-1:] == (spaces.observed.size,):
            return spaces.looks_raw(self._seen)
        return None

    def warn_if_maybe_normalised(self, name: str) -> None:
        """For a model that will get raw observations."""
        if self._seen is None and self.had_vec_normalize:
            warnings.warn(
                f"{name} was trained under VecNormalize, and gets raw observations here. Unless that had "
                "norm_obs=False, its score is wrong: give fdcf_gym.compare (model, its_vec_normalize).",
                stacklevel=2,
            )
