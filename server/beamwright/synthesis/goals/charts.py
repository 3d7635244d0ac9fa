"""Flat coordinates for the directions in which a pattern is judged, scaled so that lobes look alike."""

import math
from abc import ABC, abstractmethod

import numpy as np

from beamwright.synthesis._typing import Flags, Floats
from beamwright.synthesis.model.geometry import FLAT_WL, Kind, span_of

ZENITH = np.array([0.0, 0.0, 1.0])
_SMALLEST_EXTENT_WL = 0.5


def _square(coordinates: Floats) -> Floats:
    """Several times faster than summing over so short an axis."""
    first = coordinates[..., 0] ** 2
    return first if coordinates.shape[-1] == 1 else first + coordinates[..., 1] ** 2


class AngularCoordinates(ABC):
    lobe: Floats  # the width of an ordinary side lobe along each coordinate
    reach: float  # coordinates run from -reach to reach
    periodic = False

    @abstractmethod
    def directions(self, coordinates: Floats) -> Floats: ...

    @abstractmethod
    def coordinates(self, directions: Floats) -> Floats: ...

    @property
    def dimensions(self) -> int:
        return len(self.lobe)

    @property
    def lobe_count(self) -> float:
        return float(np.prod(2 * self.reach / self.lobe))

    def visible(self, coordinates: Floats) -> Flags:
        return (_square(coordinates) <= self.reach**2) | self.periodic

    def offsets(self, coordinates: Floats, origin: Floats) -> Floats:
        """The way from `origin` to `coordinates`, in lobes."""
        offsets = coordinates - origin
        return ((offsets + np.pi) % (2 * np.pi) - np.pi if self.periodic else offsets) / self.lobe

    def grid(self, per_lobe: float) -> tuple[Floats, Floats]:
        """Coordinates that cover the chart, and the step between them."""
        halves = np.ceil(per_lobe * self.reach / self.lobe).astype(int)
        axes = [np.arange(-half, half + (not self.periodic)) / half * self.reach for half in halves]
        return np.stack(np.meshgrid(*axes, indexing="ij"), -1), self.reach / halves


class SineChart(AngularCoordinates):
    """u for a line, or (u, v) for a flat array, in which steering only shifts the pattern."""

    reach = 1.0

    def __init__(self, extents_wl: Floats) -> None:
        self.lobe = 1 / np.maximum(extents_wl, _SMALLEST_EXTENT_WL)

    def directions(self, coordinates: Floats) -> Floats:
        vectors = np.zeros((*coordinates.shape[:-1], 3))
        for axis in range(self.dimensions):
            vectors[..., axis] = coordinates[..., axis]
        vectors[..., 2] = np.sqrt(np.maximum(1 - _square(coordinates), 0))
        return vectors

    def coordinates(self, directions: Floats) -> Floats:
        return directions[..., : self.dimensions]


class DomeChart(AngularCoordinates):
    """theta (cos phi, sin phi), for arrays with height: (u, v) would crowd their lobes at the horizon."""

    reach = np.pi / 2

    def __init__(self, span_wl: float) -> None:
        self.lobe = np.full(2, 1 / max(span_wl, _SMALLEST_EXTENT_WL))

    def directions(self, coordinates: Floats) -> Floats:
        theta = np.linalg.norm(coordinates, axis=-1, keepdims=True)
        return np.concatenate([coordinates * np.sinc(theta / np.pi), np.cos(theta)], -1)

    def coordinates(self, directions: Floats) -> Floats:
        theta = np.arctan2(np.linalg.norm(directions[..., :2], axis=-1, keepdims=True), directions[..., 2:])
        return directions[..., :2] / np.sinc(theta / np.pi)


class CircleChart(AngularCoordinates):
    """The angle around a cone: a ring's cut, the horizon, or the main lobe's rim."""

    reach = np.pi
    periodic = True

    def __init__(self, axis: Floats, half_angle: float, span_wl: float) -> None:
        self._centre = np.cos(half_angle) * axis
        self._frame = np.sin(half_angle) * tangents(axis)
        self.lobe = np.array([1 / max(span_wl * np.sin(half_angle), _SMALLEST_EXTENT_WL)])

    def directions(self, coordinates: Floats) -> Floats:
        return self._centre + np.cos(coordinates) * self._frame[0] + np.sin(coordinates) * self._frame[1]

    def coordinates(self, directions: Floats) -> Floats:
        return np.arctan2(directions @ self._frame[1], directions @ self._frame[0])[..., None]


class PatchChart(AngularCoordinates):
    """Angles from a centre along one or two tangents: an arc of a cut, or a cone's inside."""

    def __init__(self, centre: Floats, ways: Floats, half_angle: float, span_wl: float) -> None:
        self._centre, self._ways, self.reach = centre, ways, half_angle
        self.lobe = np.full(len(ways), 1 / span_wl)

    def directions(self, coordinates: Floats) -> Floats:
        angle = np.linalg.norm(coordinates, axis=-1, keepdims=True)
        return np.cos(angle) * self._centre + np.sinc(angle / np.pi) * (coordinates @ self._ways)

    def coordinates(self, directions: Floats) -> Floats:
        angle = np.arccos(np.clip(directions @ self._centre, -1, 1))[..., None]
        return directions @ self._ways.T / np.sinc(angle / np.pi)


def shifted(directions: Floats, shift: Floats) -> Floats:
    """Directions moved in sine space. Those that leave the sky get a z below the horizon."""
    across = directions[..., :2] + shift[:2]
    square = 1 - (across**2).sum(axis=-1, keepdims=True)
    return np.concatenate(
        [across, np.where((square >= 0) & (directions[..., 2:] >= -1e-12), np.sqrt(abs(square)), -1)], -1
    )


class ShiftedCircleChart(CircleChart):
    def __init__(self, axis: Floats, half_angle: float, span_wl: float, shift: Floats) -> None:
        super().__init__(axis, half_angle, span_wl)
        self._shift = shift

    def directions(self, coordinates: Floats) -> Floats:
        return shifted(super().directions(coordinates), self._shift)


def tangents(direction: Floats, phi: float = 0.0) -> Floats:
    """The ways of rising theta and rising phi. At the zenith, `phi` says which those are."""
    x, y, z = direction.tolist()
    if math.hypot(x, y) > 1e-7:
        phi = math.atan2(y, x)
    cos, sin = math.cos(phi), math.sin(phi)
    return np.array([[cos * z, sin * z, -sin * y - cos * x], [-sin, cos, 0.0]])


def horizon(points: Floats) -> CircleChart:
    return CircleChart(ZENITH, np.pi / 2, span_of(points))


def chart_for(kind: Kind, points: Floats) -> AngularCoordinates:
    if kind == "circular":
        return horizon(points)
    if kind == "linear":
        return SineChart(np.ptp(points[:, :1], axis=0))
    extents = np.ptp(points, axis=0)
    # Up to this height, the last step in (u, v) before the horizon moves no phase by more than 0.15 radians.
    nearly_flat = extents[2] <= np.sqrt(extents[:2].min()) / 16 + FLAT_WL
    return SineChart(extents[:2]) if nearly_flat else DomeChart(span_of(points))
