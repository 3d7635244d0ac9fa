"""Levels over the upper hemisphere, on a square grid of u and v."""

from collections.abc import Callable

import numpy as np

from beamwright.synthesis._typing import Floats
from beamwright.synthesis.goals.charts import SineChart


def uv_levels_db(levels_db: Callable[[Floats], Floats], points: int) -> Floats:
    """(v, u), with NaN beyond the horizon."""
    axis = np.linspace(-1, 1, points)
    chart = SineChart(np.ones(2))
    grid = np.stack(np.meshgrid(axis, axis), -1)
    visible = chart.visible(grid)
    levels = np.full((points, points), np.nan)
    if visible.any():
        levels[visible] = levels_db(chart.directions(grid[visible]))
    return levels
