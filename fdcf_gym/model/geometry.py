"""The area in which nodes are placed and move. Positions are complex numbers, x + jy, in metres."""

import math
from typing import NamedTuple

import numpy as np

from fdcf_gym.inputs.radio_map import RadioMap
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array

# Straight on, and then to the left and to the right by 15 degrees at a time.
TURNS = np.exp(1j * np.radians([0, *(side * angle for angle in range(15, 180, 15) for side in (1, -1)), 180]))


class Disc(NamedTuple):
    """A circular area, centred on the origin. UEs that reach its edge are reflected."""

    radius_m: float
    is_even_by_area: bool = True  # or else by radius

    def place(self, reach: Array, turn: Array) -> Array:
        """Positions, from two uniform numbers each."""
        reach = np.sqrt(reach) if self.is_even_by_area else reach
        return np.asarray(self.radius_m * reach * np.exp(2j * np.pi * turn))

    def way(self, start: Array, end: Array) -> Array:
        """The shortest displacement from `start` to `end`, as x + jy in metres."""
        return np.asarray(end - start)

    def travel(self, position: Array, heading: Array, distance_m: float) -> tuple[Array, Array]:
        """New positions and headings, after going straight on for this distance."""
        radius_m = self.radius_m
        if radius_m == 0:
            return position, heading
        straight = position + distance_m * heading
        if np.abs(straight).max(initial=0) < radius_m:  # as in nearly every step
            return straight, heading
        ahead = (position * heading.conj()).real
        half_chord = np.sqrt(
            np.maximum(ahead**2 + radius_m**2 - np.abs(position) ** 2, (1e-9 * radius_m) ** 2)
        )
        # In a disc, each reflection gives the same chord again, turned about the centre by one angle.
        entry = position - (ahead + half_chord) * heading
        reflections, along = np.divmod(ahead + half_chord + distance_m, 2 * half_chord)
        turn = np.exp(1j * reflections * np.angle((entry + 2 * half_chord * heading) * entry.conj()))
        return (entry + along * heading) * turn, heading * turn


class Square(NamedTuple):
    """A square area, centred on the origin. UEs that reach an edge are reflected."""

    side_m: float

    def place(self, across: Array, up: Array) -> Array:
        return np.asarray(self.side_m * (across - 0.5 + 1j * (up - 0.5)))

    def way(self, start: Array, end: Array) -> Array:
        return np.asarray(end - start)

    def travel(self, position: Array, heading: Array, distance_m: float) -> tuple[Array, Array]:
        straight = position + distance_m * heading
        (x, x_sign), (y, y_sign) = self._folded(straight.real), self._folded(straight.imag)
        return x + 1j * y, x_sign * heading.real + 1j * y_sign * heading.imag

    def _folded(self, coordinate: Array) -> tuple[Array, Array]:
        """A coordinate brought back into the square, and -1 where that turns its direction."""
        crossings = np.floor(coordinate / self.side_m + 0.5)
        sign = 1 - 2 * (crossings % 2)
        return sign * (coordinate - crossings * self.side_m), sign


class WrappedSquare(Square):
    """A square whose opposite edges are joined (wrap-around), so that no node is near an edge."""

    def way(self, start: Array, end: Array) -> Array:
        way = np.asarray(end - start)
        return self._folded(way.real)[0] + 1j * self._folded(way.imag)[0]

    def _folded(self, coordinate: Array) -> tuple[Array, Array]:
        return coordinate - self.side_m * np.floor(coordinate / self.side_m + 0.5), np.ones(())


class Streets(NamedTuple):
    """The open points of a radio map. A UE goes straight on, and turns only as far as it must."""

    radio_map: RadioMap

    def place(self, first: Array, second: Array) -> Array:
        open_points = self.radio_map.open_points
        return np.asarray(self.radio_map.points[open_points[(first * len(open_points)).astype(int)]])

    def way(self, start: Array, end: Array) -> Array:
        return np.asarray(end - start)

    def strides(self, distance_m: float) -> tuple[int, float]:
        """How many equal strides cover a distance, and their length, which is at most the points' spacing."""
        count = max(math.ceil(distance_m / self.radio_map.spacing_m - 1e-9), 1)
        return count, distance_m / count

    def travel(self, position: Array, heading: Array, distance_m: float) -> tuple[Array, Array]:
        count, stride_m = self.strides(distance_m)
        for _ in range(count):
            point, is_on_map = self.radio_map.nearest(
                position[..., None] + stride_m * heading[..., None] * TURNS
            )
            is_free = is_on_map & self.radio_map.is_open[point]
            heading = heading * TURNS[is_free.argmax(-1)]
            position = position + is_free.any(-1) * stride_m * heading
        return position, heading


def geometry_of(scenario: Scenario) -> Disc | Square | Streets:
    if scenario.radio_map:
        return Streets(scenario.radio_map)
    if scenario.placement == "square":
        return (WrappedSquare if scenario.wrap_around else Square)(scenario.side_m)
    return Disc(scenario.radius_m, scenario.placement == "area")
