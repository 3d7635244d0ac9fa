"""The far field of weighted points: F(u) = sum of w_n exp(+j 2 pi r_n . u)."""

from functools import cached_property

import numpy as np

from beamwright.synthesis._typing import Complexes, Floats
from beamwright.synthesis.goals.quadrature import gauss
from beamwright.synthesis.model import sums
from beamwright.synthesis.model.elements import Element
from beamwright.synthesis.model.geometry import FLAT_WL, ArrayModel, centre_of
from beamwright.synthesis.model.gridded import Gridded

# Costs, in terms of a direct sum.
_FEW_TERMS = 30_000
_FEW_FOR_PAIRS = 500
_CELLS_PER_TERM = 10
_DIRECT_TERMS = 20_000_000
_TERMS_PER_FFT_CELL = 100
_CHUNK = 1 << 20


class FarField:
    def __init__(self, points: Floats, weights: Complexes, recentre: bool = True) -> None:
        on = weights != 0
        # Magnitudes do not depend on the origin, and small coordinates keep their precision.
        self.points = points[on] - centre_of(points[on]) * recentre
        self.weights = weights[on].astype(complex)
        self._axes = np.ascontiguousarray(self.points.T)
        self._parts = np.array([self.weights.real, self.weights.imag])
        extents = np.ptp(self.points, axis=0)
        self._spread = np.flatnonzero(extents > FLAT_WL)
        self._fft_cells = float(np.prod(3 * extents[self._spread] + 32))

    def field(self, directions: Floats) -> Complexes:
        """F for vectors on the last axis, by direct summation."""
        rows = np.ascontiguousarray(directions, float).reshape(-1, 3)
        return sums.field(self._axes, self._parts, rows).reshape(directions.shape[:-1])

    def power(self, directions: Floats) -> Floats:
        field = self.field(directions)
        return field.real**2 + field.imag**2

    def array_power(self, directions: Floats) -> Floats:
        """Without the magnitude that the elements share."""
        return self.power(directions)

    def power_many(self, directions: Floats) -> Floats:
        """The same by the cheapest way. A lattice's sum and a non-uniform FFT both have errors under -170 dB."""
        rows = directions.reshape(-1, 3)
        direct = len(rows) * len(self.points)
        if direct < _FEW_TERMS or len(rows) < 32 or not len(self._spread):
            return self.power(directions)
        by_fft = _DIRECT_TERMS + _TERMS_PER_FFT_CELL * (self._fft_cells + 10 * len(rows))
        if (grid := self._gridded) and len(rows) * grid.cells.size < _CELLS_PER_TERM * min(direct, by_fft):
            return grid.power(rows).reshape(directions.shape[:-1])
        if direct < by_fft:
            return self.power(directions)
        chunks = [self._transform(rows[start : start + _CHUNK]) for start in range(0, len(rows), _CHUNK)]
        return np.concatenate(chunks).reshape(directions.shape[:-1])

    def mean_power(self) -> float:
        grid = self._gridded if len(self.points) > _FEW_FOR_PAIRS else None
        return grid.mean_power() if grid else sums.mean_power(self._axes, self._parts)

    @cached_property
    def _gridded(self) -> Gridded | None:
        return Gridded.of(self.points, self.weights)

    def _transform(self, rows: Floats) -> Floats:
        import finufft

        transform = (finufft.nufft1d3, finufft.nufft2d3, finufft.nufft3d3)[len(self._spread) - 1]
        sources = [2 * np.pi * self._axes[axis] for axis in self._spread]
        targets = [np.ascontiguousarray(rows[:, axis]) for axis in self._spread]
        field = transform(*sources, self.weights, *targets, isign=1, eps=2e-9, upsampfac=1.25, nthreads=1)
        return field.real**2 + field.imag**2


class PatternedRadiator(FarField):
    """The same with element patterns. `field` stays the array factor; the powers include the elements."""

    def __init__(self, points: Floats, weights: Complexes, element: Element) -> None:
        super().__init__(points, weights)
        self._element, self._on = element, weights != 0
        self._plain = FarField(points, weights)

    def power(self, directions: Floats) -> Floats:
        return self.array_power(directions) * self._element.magnitude(directions) ** 2

    def power_many(self, directions: Floats) -> Floats:
        if self._element.differs:
            return self.power(directions)
        return self._plain.power_many(directions) * self._element.magnitude(directions) ** 2

    def array_power(self, directions: Floats) -> Floats:
        if not self._element.differs:
            return self._plain.power(directions)
        rows = directions.reshape(-1, 3)
        fields = [
            (np.exp(2j * np.pi * (block @ self.points.T)) * self._element.shapes(block)[:, self._on]) @ self.weights
            for block in np.array_split(rows, 1 + len(rows) * len(self.points) // 200_000)
        ]
        return (abs(np.concatenate(fields)) ** 2).reshape(directions.shape[:-1])

    def mean_power(self) -> float:
        """Gauss's rule on circles around the x axis, front and back apart, since a pattern may jump between."""
        along, around = np.ptp(self.points[:, 0]), np.linalg.norm(np.ptp(self.points[:, 1:], axis=0))
        tilts, tilt_shares = gauss(np.hypot(along, around) + self._element.detail_wl, (0, np.pi))
        turns, turn_shares = gauss(float(around) + self._element.detail_wl, (0, np.pi), (np.pi, 2 * np.pi))
        total = 0.0
        for chosen in np.array_split(np.arange(len(tilts)), 1 + len(tilts) * len(turns) // _CHUNK):
            cos, sin = np.cos(tilts[chosen])[:, None], np.sin(tilts[chosen])[:, None]
            directions = np.stack(np.broadcast_arrays(cos, sin * np.cos(turns), sin * np.sin(turns)), -1)
            powers, cross = self.power_many(directions), self._element.cross_power(directions)
            if cross.any():
                powers = powers + cross * self._plain.power_many(directions)
            total += float((sin[:, 0] * tilt_shares[chosen]) @ powers @ turn_shares)
        return total / (4 * np.pi)


def far_field_of(model: ArrayModel, weights: Complexes) -> FarField:
    if model.element is None:
        return FarField(model.points, weights)
    return PatternedRadiator(model.points, weights, model.element)
