"""Levels over the upper hemisphere, on a square grid of u and v."""

import numpy as np

from beamwright.synthesis.arrays import Complexes, Floats
from beamwright.synthesis.geometry import Layout
from beamwright.synthesis.pattern.charts import SineChart
from beamwright.synthesis.pattern.metrics import Pattern


def uv_levels_db(layout: Layout, weights: Complexes, beam: Floats, points: int) -> Floats:
    """(v, u), with NaN beyond the horizon."""
    axis, chart = np.linspace(-1, 1, points), SineChart(np.ones(2))
    grid = np.stack(np.meshgrid(axis, axis), -1)
    visible, levels = chart.visible(grid), np.full((points, points), np.nan)
    if visible.any():
        levels[visible] = Pattern(layout, weights).levels_db(chart.directions(grid[visible]), beam)
    return levels
