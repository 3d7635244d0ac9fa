"""Directions for plotting and measuring."""

import numpy as np

from beamwright.synthesis import limits
from beamwright.synthesis._typing import Floats
from beamwright.synthesis.model.geometry import ArrayModel, span_of
from beamwright.synthesis.spec import Direction

_PER_LOBE = 12


def beam_cut(model: ArrayModel, beam: Direction, points: int | None, most: int) -> tuple[Floats, Floats]:
    """Thetas and phis of the cut through the beam; by default fine enough to show each lobe's top."""
    sweep_deg = 360 if model.kind == "circular" else 180
    if points is None:
        # Whole degrees are always among the samples.
        per_degree = max(int(np.ceil(np.radians(_PER_LOBE * span_of(model.points)))), 4)
        points = min(sweep_deg * per_degree + 1, most)
    if model.kind == "circular":
        return np.array([90.0]), np.linspace(0, 360, points)
    return np.linspace(-90, 90, points), np.array([beam.phi_deg])


def map_points(model: ArrayModel) -> int:
    half = int(np.ceil(_PER_LOBE * np.ptp(model.points, axis=0).max()))
    return int(np.clip(2 * half + 1, 401, limits.MAX_MAP_POINTS))
