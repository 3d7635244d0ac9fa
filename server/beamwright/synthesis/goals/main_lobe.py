"""The two meanings of "outside the main lobe": beyond a given angle, or beyond the first minimum."""

import math

import numpy as np

from beamwright.synthesis._typing import Flags, Floats
from beamwright.synthesis.goals.charts import AngularCoordinates, CircleChart, ShiftedCircleChart, shifted, tangents
from beamwright.synthesis.model.far_field import FarField

_RAYS = 180


class Cone:
    def __init__(self, beam: Floats, half_width_deg: float) -> None:
        self.beam = beam
        self.half_width = float(np.radians(half_width_deg))

    def outside(self, directions: Floats) -> Flags:
        x, y, z = (directions[..., axis] - self.beam[axis] for axis in range(3))
        return x * x + y * y + z * z >= (2 * math.sin(max(self.half_width - 1e-13, 0) / 2)) ** 2

    def edges_on_cut(self, chart: AngularCoordinates) -> Floats:
        """The visible directions at which a line's or a ring's side lobes start."""
        along = cut_tangent(chart, self.beam)
        edges = np.cos(self.half_width) * self.beam + np.sin(self.half_width) * np.array([along, -along])
        return edges[above_horizon(edges)]

    def rim(self, span_wl: float) -> AngularCoordinates:
        return CircleChart(self.beam, self.half_width, span_wl)


class ScannedCone(Cone):
    """A cone that was steered elsewhere, and kept its outline in sine space."""

    def __init__(self, original: Cone, beam: Floats) -> None:
        self.beam, self.half_width = beam, original.half_width
        self._original, self._shift = original, beam - original.beam

    def outside(self, directions: Floats) -> Flags:
        before = shifted(directions * [1, 1, 0], -self._shift)
        return self._original.outside(before) | ~above_horizon(before)

    def edges_on_cut(self, chart: AngularCoordinates) -> Floats:
        edges = shifted(self._original.edges_on_cut(chart), self._shift)
        return edges[above_horizon(edges)]

    def rim(self, span_wl: float) -> AngularCoordinates:
        return ShiftedCircleChart(self._original.beam, self.half_width, span_wl, self._shift)


def main_cone(chart: AngularCoordinates, beam: Floats, half_width_deg: float, scanned_from: Floats) -> Cone:
    """A ring's beam keeps its width in angle instead."""
    if chart.periodic or np.allclose(beam, scanned_from, rtol=0, atol=1e-12):
        return Cone(beam, half_width_deg)
    return ScannedCone(Cone(scanned_from, half_width_deg), beam)


def cut_tangent(chart: AngularCoordinates, direction: Floats) -> Floats:
    return tangents(direction)[1 if chart.periodic else 0]


def above_horizon(directions: Floats) -> Flags:
    return directions[..., 2] >= -1e-12


class FirstMinimum:
    """Walks outward from a lobe's summit along rays of the chart, each as far as the pattern falls."""

    def __init__(self, far_field: FarField, chart: AngularCoordinates, summit: Floats) -> None:
        self._chart = chart
        self._origin = chart.coordinates(summit)
        if chart.dimensions == 1:
            rays, step = np.array([[1.0], [-1.0]]), 1 / 64
        else:
            turn = 2 * np.pi * np.arange(_RAYS) / _RAYS
            rays, step = np.c_[np.cos(turn), np.sin(turn)], 1 / 16
        self._edges = np.full(len(rays), np.inf)  # in lobes
        walking = np.arange(len(rays))
        start, count = 1, round(2 / step)
        while len(walking):
            radii = step * np.arange(start, start + count + 1)
            coordinates = self._origin + rays[walking, None] * radii[:, None] * chart.lobe
            inside = chart.visible(coordinates) & (radii * chart.lobe[0] < np.pi if chart.periodic else True)
            powers = far_field.power_many(chart.directions(coordinates))
            rising = (powers[:, 1:] > powers[:, :-1] * (1 + 1e-7)) & inside[:, 1:]
            found = rising.any(axis=1)
            self._edges[walking[found]] = radii[rising[found].argmax(axis=1)]
            walking = walking[~found & inside[:, -1]]
            start, count = start + count, 2 * count

    def outside(self, directions: Floats) -> Flags:
        offsets = self._chart.offsets(self._chart.coordinates(directions), self._origin)
        if self._chart.dimensions == 1:
            return abs(offsets[..., 0]) >= self._edges[(offsets[..., 0] < 0).astype(int)]
        ray = np.floor(np.arctan2(offsets[..., 1], offsets[..., 0]) / (2 * np.pi) * _RAYS).astype(int)
        # The farther of the two neighbouring rays, so that no flank is ever counted.
        edges = np.maximum(self._edges, np.roll(self._edges, -1))
        return np.hypot(offsets[..., 0], offsets[..., 1]) >= edges[ray % _RAYS]
