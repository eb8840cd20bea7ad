"""`path_loss=`: a user's own function from distances in metres to losses in dB."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fdcf_gym.inputs.functions import checked_name_or_function, is_function, named_function
from fdcf_gym.support.copies import ByValue
from fdcf_gym.support.errors import UserError, warn
from fdcf_gym.support.files import digest
from fdcf_gym.support.types import Array

_NEAREST_M = 1.0  # so that a logarithm is finite for nodes at one place
_MAX_LOSS_DB = 400.0
_MOST_AT_10_M_DB = 130.0  # free space loses about 100 dB even at 300 GHz


def _urban_microcell_db(distance_m: Array) -> Array:
    """The urban microcell path loss at 2 GHz, as Demir, Björnson and Sanguinetti use it."""
    return np.asarray(30.5 + 36.7 * np.log10(np.maximum(distance_m, 10)))


BUILT_IN_PATH_LOSSES = {"umi": _urban_microcell_db}


@dataclass(frozen=True)
class PathLoss:
    """A named function from metres to losses in dB, whose results are checked at every call."""

    name: str
    function: Callable[[Array], object] = field(repr=False)

    def __reduce__(self) -> tuple[object, ...]:
        return PathLoss, (self.name, ByValue(self.function))

    @property
    def is_built_in(self) -> bool:
        return self.name in BUILT_IN_PATH_LOSSES

    @property
    def digest(self) -> str:
        """A checksum of its values at some distances. Equal ones do not show that two functions agree."""
        return digest(self(np.geomspace(_NEAREST_M, 2000, 50)).round(6).tobytes())

    def __call__(self, distance_m: Array) -> Array:
        if not distance_m.size:
            return distance_m
        distance_m = np.maximum(distance_m, _NEAREST_M)
        try:
            loss_db = np.broadcast_to(np.asarray(self.function(distance_m.copy()), float), distance_m.shape)
        except UserError:
            raise
        except Exception as error:
            raise UserError(
                f"path_loss {self.name} failed ({type(error).__name__}: {error}). It must take a NumPy array "
                "of distances in metres, and return losses in dB of the same shape."
            ) from error
        if not (loss_db >= 0).all():
            worst = np.argmin(loss_db >= 0)
            raise UserError(
                f"path_loss {self.name} gives {loss_db.flat[worst]:g} at {distance_m.flat[worst]:g} m. "
                "It must return a loss in dB, which is positive, and not a gain."
            )
        capped: Array = np.minimum(loss_db, _MAX_LOSS_DB)
        return capped


def find_path_loss(value: object) -> PathLoss:
    """The `PathLoss` for a value of `path_loss=`. A user's function is probed for wrong units."""
    if isinstance(value, PathLoss):
        return value
    if isinstance(value, str) and not is_function(value):
        name = str(checked_name_or_function("path_loss", value, tuple(BUILT_IN_PATH_LOSSES)))
        return PathLoss(name, BUILT_IN_PATH_LOSSES[name])
    named = named_function("path_loss", value)
    path_loss = PathLoss(str(named), named.function)
    near_db, far_db = path_loss(np.array([10.0, 1000.0]))
    if 0 < max(near_db, far_db) < 1:
        raise UserError(
            f"path_loss {path_loss.name} looks like a linear gain. Return a loss: -10 * log10(gain)."
        )
    if near_db > _MOST_AT_10_M_DB:
        warn(
            f"path_loss {path_loss.name} loses {near_db:.0f} dB over 10 m. It is given metres: if its "
            "formula is for kilometres, divide the distance by 1000."
        )
    return path_loss
