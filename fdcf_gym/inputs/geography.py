"""From latitude and longitude to metres."""

import numpy as np

from fdcf_gym.support.types import Array

_EQUATOR_M = 6_378_137.0  # WGS 84
_SQUARED_ECCENTRICITY = 0.00669437999014


def _upwards(degrees: Array) -> Array:
    """The unit vertical (..., 3) at each longitude + j·latitude, in Earth-centred axes."""
    longitude, latitude = np.radians(degrees.real), np.radians(degrees.imag)
    return np.stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)], -1
    )


def _from_earths_centre_m(degrees: Array) -> Array:
    """Earth-centred coordinates (n, 3) of points on the WGS 84 ellipsoid."""
    up = _upwards(degrees)
    radius_m = _EQUATOR_M / np.sqrt(1 - _SQUARED_ECCENTRICITY * up[:, 2:] ** 2)
    place_m: Array = radius_m * up * [1, 1, 1 - _SQUARED_ECCENTRICITY]
    return place_m


def to_metres(degrees: Array, around: Array) -> Array:
    """Positions as east + j·north of the mean of `around`. Both arguments are longitude + j·latitude."""
    x, y, z = _upwards(around).mean(0)
    turn, tilt = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
    east = np.array([-np.sin(turn), np.cos(turn), 0])
    north = np.array([-np.sin(tilt) * np.cos(turn), -np.sin(tilt) * np.sin(turn), np.cos(tilt)])
    offset_m = _from_earths_centre_m(degrees) - _from_earths_centre_m(around).mean(0)
    # Rounded to a micrometre, so that the checksum does not hang on the last bit of a machine's sine.
    position: Array = (offset_m @ (east + 1j * north)).round(6)
    return position


def distance_m(degrees: Array, other: complex) -> Array:
    """The straight-line distance from each point to `other`. Both are longitude + j·latitude."""
    offset_m = _from_earths_centre_m(degrees) - _from_earths_centre_m(np.array([other]))
    return np.asarray(np.linalg.norm(offset_m, axis=1))
